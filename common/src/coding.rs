//! What a sender and an encoder of our own tell each other about each frame, beyond an [`EncoderTarget`].

use serde::Serialize;

use crate::Bitrate;
use crate::video::{CodedFrame, EncoderTarget, VideoFormat};

/// The most coded frames back that a frame is predicted from: the size of H.264's decoded picture buffer.
pub const MAX_REFERENCE_DISTANCE: u8 = 16;

/// How to code one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramePlan {
    /// Its rate, its size, and whether it is a key frame.
    pub target: EncoderTarget,
    /// The bitrate once any queue has drained, to choose the picture's size by. `None` if the stream does not adapt.
    pub steady_bitrate: Option<Bitrate>,
    /// How many coded frames back its reference is. Those in between are never predicted from again.
    pub reference_distance: u8,
}

/// A frame that is predicted from the one before, as the next will be from it.
impl From<EncoderTarget> for FramePlan {
    fn from(target: EncoderTarget) -> Self {
        Self { target, steady_bitrate: None, reference_distance: 1 }
    }
}

/// What an encoder made of a [`FramePlan`].
#[derive(Debug, Default)]
pub struct Encoded {
    /// `None` if it left the frame out.
    pub frame: Option<CodedFrame>,
    /// `None` from an encoder that follows only the plan's target.
    pub coding: Option<Coding>,
}

impl From<Option<CodedFrame>> for Encoded {
    fn from(frame: Option<CodedFrame>) -> Self {
        Self { frame, coding: None }
    }
}

/// How an encoder is coding now.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Coding {
    /// Of the coded pictures.
    pub width: u32,
    /// As `width`.
    pub height: u32,
    /// The frames a second that it codes.
    pub fps: f64,
    /// The greatest [`FramePlan::reference_distance`] that it can follow.
    #[serde(skip)]
    pub max_reference_distance: u8,
    /// The picture is too poor to be of use.
    #[serde(skip)]
    pub is_starved: bool,
    /// About how many times its bitrate a fair picture needs; 0 if it cannot tell.
    #[serde(skip)]
    pub fair_rate_factor: f64,
}

impl Coding {
    /// Every frame of `video` at its own size, with a useful picture.
    pub fn of(video: &VideoFormat, max_reference_distance: u8) -> Self {
        let (width, height, fps) = (video.width, video.height, video.frame_rate.as_f64());
        Self { width, height, fps, max_reference_distance, is_starved: false, fair_rate_factor: 0.0 }
    }
}
