//! Video sources, codecs, outputs and quality metrics, on GStreamer and FFmpeg.

mod align;
mod annexb;
#[doc(hidden)]
pub mod archive;
pub mod compare;
mod compat;
mod conceal;
pub mod depth;
mod encoder;
mod error;
mod estimate;
pub mod evalvid;
#[doc(hidden)]
pub mod fmp4;
mod frame_decoder;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod input;
pub mod libav;
pub mod metrics;
mod output;
mod picture;
pub mod pipeline;
mod playback;
mod player;
#[cfg(test)]
mod sample_stream;
mod score;
mod sound;
pub mod still;

#[allow(deprecated)]
pub use compat::{HangUp, Tally};
pub use encoder::{Encoder, H264Encoder, Preference};
pub use error::{Error, Result};
pub use input::{
    Camera, CameraMode, CancelToken, Captured, Generated, LiveSpec, SoundSpec, Soundtrack, Source,
    SourceFormat, SourceOptions, SourceSpec, VideoFile, cameras,
};
pub use output::{Address, BadOutput, Output, OutputOptions, OutputSpec, Protocol, has_display, y4m_header};
pub use picture::{Picture, Plane, SourceFrame};
pub use playback::{OutputReport, Playback, PlaybackReport, PlayoutStats, Reference, StreamQuality};
pub use player::{Player, Shown};
pub use score::{Estimate, FrameScore, Score, Scorer};
#[doc(hidden)]
pub use {
    encoder::{BitrateProperty, ElementSpec},
    frame_decoder::{FrameDecoder, is_h264_idr},
    input::{AccessUnitParser, FilePosition, Parsed, Reading, Transport, tags_of_colorimetry},
    output::{CodedStream, TimedFrame, next_free_name},
    picture::ColourTags,
};
