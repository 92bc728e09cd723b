//! Where video comes from: files, stdin, cameras, network streams, or nothing at all.

mod colour;
mod demuxer;
mod file;
mod generated;
mod live;
mod marks;
mod orientation;
mod passthrough;
mod sound;
mod source;
mod spec;
mod timeline;

pub(crate) use demuxer::Demuxer;
pub use file::VideoFile;
pub use generated::Generated;
use hopcast_common::video::{MAX_DIMENSION, VideoFormat};
pub(crate) use live::capture_depth;
pub use live::{Camera, CameraMode, cameras};
pub(crate) use passthrough::Framing;
pub use sound::{SoundSpec, Soundtrack};
pub use source::{Captured, HangUp, Source, SourceFormat, SourceOptions};
pub use spec::{LiveSpec, SourceSpec};

use crate::libav;

/// `format` at another size, with the pixel aspect that keeps the picture's shape.
fn resized(format: VideoFormat, width: u32, height: u32) -> VideoFormat {
    let stretch = ffmpeg_next::Rational((format.width * height) as i32, (format.height * width) as i32);
    let aspect = (libav::rational(format.pixel_aspect) * stretch).reduce_with_limit(u16::MAX.into());
    let pixel_aspect = libav::fraction(aspect.unwrap_or_else(|nearest| nearest));
    VideoFormat { width, height, pixel_aspect: pixel_aspect.unwrap_or(format.pixel_aspect), ..format }
}

/// What is wrong with the size of `format`'s pictures, if anything.
fn size_problem(format: &VideoFormat) -> Option<String> {
    let VideoFormat { width, height, .. } = *format;
    (width.max(height) > MAX_DIMENSION)
        .then(|| format!("{width}x{height} is over {MAX_DIMENSION} pixels a side: scale it down first"))
}
