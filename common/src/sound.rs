//! Coded sound as it passes between the codecs and the network: Opus, in stereo, in frames of one length.

use std::time::Duration;

use bytes::Bytes;

use crate::millis;

/// Samples a second, in each channel.
pub const SAMPLE_RATE: u32 = 48_000;

/// One Opus packet of a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SoundFrame {
    /// Its place in the stream. Frame 0 begins with the picture whose timestamp is zero.
    pub number: u32,
    /// The packet.
    pub data: Bytes,
}

impl SoundFrame {
    /// How long each lasts.
    pub const LENGTH: Duration = millis(20);

    /// A header with no content, which makes a decoder conceal one frame (RFC 7845, section 4.1).
    pub fn lost(number: u32) -> Self {
        Self { number, data: Bytes::from_static(&[0xfc]) }
    }

    /// The number of the frame that is playing at `timestamp`.
    pub fn number_at(timestamp: Duration) -> u32 {
        timestamp.div_duration_f64(Self::LENGTH) as u32
    }

    /// When it begins, on the clock of the pictures' timestamps.
    pub fn timestamp(&self) -> Duration {
        Self::LENGTH * self.number
    }
}
