//! How a source is to be opened.

use hopcast_common::video::Fraction;

/// What to make of a source.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceOptions {
    /// Width and height to capture at or scale to.
    pub size: Option<(u32, u32)>,
    /// The frame rate to capture at or decimate to. Frames are never repeated to reach it.
    pub frame_rate: Option<Fraction>,
    /// Keep H.264 or H.265 as it is coded. Size and rate then only choose a camera's mode.
    pub passthrough: bool,
    /// Take 16-bit grey from a pipeline, unconverted. Only a [`DepthSource`](crate::depth::DepthSource) asks this.
    pub depth: bool,
    /// Start a file or a list again at its end.
    pub looping: bool,
    /// Ask a live source for its own sound too, for [`Source::soundtrack`](crate::Source::soundtrack).
    pub sound: bool,
}
