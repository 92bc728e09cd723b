//! The sender's half: what goes with each frame.

use bytes::Bytes;
use hopcast_common::video::{CodedFrame, StreamFormat};

use super::{SideInfo, sketch};
use crate::player::Decoder;
use crate::{Picture, Result, metrics};

/// The side information's share of the coded video. The rest of 1% is for carrying it.
const SHARE: f64 = 0.008;

/// What a large frame earns is spent over about this many frames.
const SPREAD: f64 = 4.0;

/// Decoding a frame again takes the sender time. Larger pictures than this are spared
/// that: their bitrates pay for sketches long enough to measure the coding error too.
const MAX_DECODED_PIXELS: u32 = 800 * 600;

/// Sketches of this length measure one frame to 0.9 dB, which is enough for damage, and to 0.4 dB.
const LONGEST_FOR_DAMAGE: usize = 48;
const LONGEST: usize = 240;

/// Makes each coded frame's side information.
pub(crate) struct Annotator {
    decoder: Option<Decoder>,
    /// Bytes earned and not yet spent.
    credit: f64,
}

impl Annotator {
    pub fn new(format: StreamFormat) -> Result<Self> {
        let small = format.video.width * format.video.height <= MAX_DECODED_PIXELS;
        Ok(Self { decoder: small.then(|| Decoder::new(format)).transpose()?, credit: 0.0 })
    }

    /// The side information for `frame`, which codes `source`. Every frame must come here, in order.
    pub fn annotate(&mut self, source: &Picture, frame: &CodedFrame) -> Bytes {
        let decoded = self.decoder.as_mut().and_then(|decoder| {
            decoder.push(&frame.units.concat(), Some(frame.info.number));
            decoder.pull().filter(|(number, _)| *number == frame.info.number).map(|(_, picture)| picture)
        });
        let longest = if decoded.is_some() { LONGEST_FOR_DAMAGE } else { LONGEST };
        let Some(len) = self.spend(frame, longest.min(source.height() as usize)) else { return Bytes::new() };
        SideInfo {
            coding_error: decoded.as_ref().map(|decoded| metrics::luma_mse(decoded, source)),
            sketch: sketch::sketch(decoded.as_ref().unwrap_or(source), frame.info.number, len),
        }
        .to_bytes()
    }

    /// How long a sketch can be afforded, if even the byte before it can.
    fn spend(&mut self, frame: &CodedFrame, longest: usize) -> Option<usize> {
        let most = (1 + longest) as f64;
        self.credit = (self.credit + SHARE * frame.size().as_bytes() as f64).min(most * SPREAD);
        let bytes = (self.credit / SPREAD).ceil().min(self.credit.floor());
        self.credit -= bytes;
        (bytes as usize).checked_sub(1)
    }
}
