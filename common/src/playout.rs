//! What a receiver tells a player to do, and when.

use std::time::Duration;

use bytes::Bytes;

use crate::Name;
use crate::video::{FrameInfo, StreamFormat};

/// One step of playing one stream. Steps come at the moment they are to be taken.
#[derive(Clone, Debug, PartialEq)]
pub enum Playout {
    /// The stream begins. Always first.
    Start(StreamDescription),
    /// Give this frame to the decoder. Frames come in sending order, from a key frame on, each at most once.
    ///
    /// One may come after its own [`Playout::Show`], for the sake of the frames that depend on it.
    Decode(ReceivedFrame),
    /// A source frame's time has come: show it if it was decoded, else leave the screen as it is.
    ///
    /// Every number from the first one seen comes exactly once, in order. After an outage the
    /// numbers that were missed come in a burst.
    Show(Slot),
    /// The stream is over. Always last.
    End {
        /// How many frames the source had, counting from number 0.
        frames: u64,
    },
}

/// Who sends what.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamDescription {
    /// The sending node.
    pub source: Name,
    /// The stream's name there.
    pub name: Name,
    /// How to decode it.
    pub format: StreamFormat,
    /// The most that a frame may take from the source to the screen.
    pub latency: Duration,
}

/// As much of a frame as arrived.
#[derive(Clone, Debug, PartialEq)]
pub struct ReceivedFrame {
    /// Which frame it is.
    pub info: FrameInfo,
    /// Its units that arrived whole, joined in order.
    pub data: Bytes,
    /// Whether that is all of them.
    pub complete: bool,
    /// How many coded reference frames were lost outright between the frame decoded before and this one.
    pub references_lost: u32,
    /// What the encoder attached; empty if that was lost.
    pub side_info: Bytes,
}

/// A source frame's turn on the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    /// The frame, in sending order.
    pub number: u64,
    /// When the source shows it; interpolated if nothing of it arrived.
    pub timestamp: Duration,
    /// Whether it went to the decoder in time, whole or in part.
    pub on_time: bool,
}
