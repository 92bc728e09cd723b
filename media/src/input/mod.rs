//! Where video comes from: files, stdin, cameras, network streams, or nothing at all.

mod cancel;
mod clock_map;
mod colour;
mod conform;
mod demuxer;
mod file;
mod frames;
mod generated;
mod live;
mod options;
mod orientation;
mod passthrough;
mod playlist;
mod size;
mod sound;
mod source;
mod spec;
mod timeline;

pub use self::colour::tags_of_colorimetry;
pub use cancel::CancelToken;
pub(crate) use demuxer::Demuxer;
pub use file::VideoFile;
pub use frames::{Captured, Parsed, SourceFormat};
pub use generated::Generated;
pub(crate) use live::capture_depth;
pub use live::{Camera, CameraMode, cameras};
pub use options::SourceOptions;
pub use passthrough::AccessUnitParser;
pub(crate) use passthrough::Framing;
pub use playlist::{FilePosition, Transport};
pub use sound::{SoundSpec, Soundtrack};
pub use source::{Reading, Source};
pub use spec::{LiveSpec, SourceSpec};
