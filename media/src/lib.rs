//! Video sources, codecs, outputs and quality metrics, on GStreamer and FFmpeg.

mod align;
mod annexb;
pub mod compare;
mod encoder;
mod error;
mod input;
pub mod libav;
mod mend;
pub mod metrics;
mod picture;
pub mod pipeline;
mod player;
#[cfg(test)]
mod sample_stream;
mod score;
pub mod still;

pub use encoder::{Encoder, H264Encoder};
pub use error::{Error, Result};
pub use input::{Generated, VideoFile};
pub use picture::{Picture, Plane, SourceFrame};
pub use player::{Player, Shown};
pub use score::{FrameScore, Score, Scorer};
