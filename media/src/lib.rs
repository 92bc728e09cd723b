//! Video sources, codecs, outputs and quality metrics, on GStreamer and FFmpeg.

mod error;
pub mod metrics;
mod picture;
pub mod pipeline;

pub use error::{Error, Result};
pub use picture::{Picture, Plane, SourceFrame};
