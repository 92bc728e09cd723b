//! An encoder's behaviour, replayed from the ladder.
//!
//! The ladder says what each frame is like at a steady rate. After a key frame or a change of rate
//! the picture holds more or less detail than that, and each frame makes up part of the difference.

use bytes::Bytes;
use hopcast_common::Bitrate;
use hopcast_common::video::{Codec, CodedFrame, FrameInfo, FrameKind, FrameOrder};
use hopcast_media::Result;

use super::Label;
use crate::studio::Clip;
use crate::studio::film::Coder;

/// A picture's error falls as this power of the bits spent on it: 4.2 dB for each doubling.
const SLOPE: f64 = 1.4;

/// An overspend is made up over this many frames, from at most half of each, as the real encoder does.
const SETTLING_FRAMES: f64 = 10.0;
const MIN_SHARE: f64 = 0.5;

/// The part of a rise in the ordered rate that x264 follows in each frame: nine tenths in six. It follows a fall at once.
const RISE: f64 = 0.3;

/// The size of a key frame, as measured on the real encoders, given a frame's `share` and the `room` for one.
fn key_bytes(codec: Codec, share: f64, room: f64) -> f64 {
    if codec == Codec::Mpeg4 { room.min(4.0 * share) } else { 0.7 * room.min(3.0 * share) }
}

pub(crate) struct ReplayCoder {
    codec: Codec,
    /// The frame before, and the rate that it was coded at.
    last: Option<(u64, Bitrate)>,
    /// The bits that the picture is worth, over what it would be at a steady rate.
    detail: f64,
    overspent_bytes: f64,
}

impl ReplayCoder {
    pub fn new(codec: Codec) -> Self {
        Self { codec, last: None, detail: 1.0, overspent_bytes: 0.0 }
    }

    /// The part of `ordered` that is left after paying off key frames.
    fn affordable(&mut self, clip: &Clip, ordered: Bitrate) -> Bitrate {
        let share = share(clip, ordered);
        let repaid = (self.overspent_bytes / SETTLING_FRAMES).min(share * (1.0 - MIN_SHARE));
        self.overspent_bytes -= repaid;
        ordered * (1.0 - repaid / share)
    }
}

/// The bytes that one frame may take at `rate`.
fn share(clip: &Clip, rate: Bitrate) -> f64 {
    (rate * clip.format.frame_interval()).as_bytes().max(1) as f64
}

impl Coder for ReplayCoder {
    fn code(&mut self, clip: &Clip, number: u64, order: FrameOrder) -> Result<CodedFrame> {
        let mut rate = self.affordable(clip, order.bitrate);
        if let Some((_, before)) = self.last.filter(|_| self.codec != Codec::Mpeg4) {
            rate = rate.min(before + (rate - before) * RISE);
        }
        let choices = clip.choices(self.codec, rate, number)?;
        let (steady, room) = (choices.predicted, order.max_size.as_bytes().max(Label::LEN) as f64);
        // The size of a key frame as good as the steady picture.
        let worth = choices.key.bytes * (choices.key.mse / steady.mse).powf(SLOPE.recip());
        let before = self.last.replace((number, rate));
        let (kind, bytes) = match before {
            Some((_, old_rate)) if !order.key => {
                let old_mse = clip.choices(self.codec, old_rate, number)?.predicted.mse;
                self.detail *= (steady.mse / old_mse).powf(SLOPE.recip());
                let bytes = steady.bytes.min(room);
                let renewed = (steady.bytes / worth).min(1.0);
                self.detail += renewed * (bytes / steady.bytes - self.detail);
                (FrameKind::P, bytes)
            }
            _ => {
                let bytes = key_bytes(self.codec, share(clip, rate), room).min(2.0 * worth);
                self.detail = bytes / worth;
                self.overspent_bytes += (bytes - steady.bytes).max(0.0);
                (FrameKind::I, bytes)
            }
        };
        let label =
            Label { bytes: (bytes as u32).max(1), mse: (steady.mse * self.detail.powf(-SLOPE)) as f32 };
        Ok(CodedFrame {
            info: FrameInfo {
                number,
                display_offset: 0,
                timestamp: clip.timestamp(number),
                kind,
                is_reference: true,
            },
            units: label.slices(),
            distortion: clip.difference(before.map(|(number, _)| number), number),
            side_info: Bytes::new(),
        })
    }
}
