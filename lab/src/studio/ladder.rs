//! What a codec makes of a clip at a range of bitrates. Each rung is coded when it is first needed.

use std::sync::OnceLock;
use std::time::Duration;

use hopcast_common::playout::{ReceivedFrame, Slot, StreamDescription};
use hopcast_common::video::{Codec, FrameOrder};
use hopcast_common::{Bitrate, Name, millis};
use hopcast_media::{Encoder, Error, Player, Result, metrics};

use super::{Clip, Reel};

/// The rungs run from here to 128 Mb/s, through the usual limit of 2 Mb/s.
const LOWEST: Bitrate = Bitrate::bps(31_250);
const RUNGS: usize = 7;

/// From one rung to the next. PSNR is near enough linear in the logarithm of the rate for a wide step.
const STEP: f64 = 4.0;

/// The usual latency, which bounds how far one frame may exceed its share.
const BUFFER: Duration = millis(200);

/// One frame in this many is also coded as a key frame, and stands for its neighbours.
const KEY_SPACING: usize = 15;

/// Those key frames get this many times a predicted frame's bits.
const KEY_SHARES: f64 = 3.0;

/// Frames coded before measuring starts, so that rate control has settled.
const RUN_UP: u64 = 20;

/// An error of nothing has no logarithm. This is 78 dB.
const LEAST_MSE: f64 = 0.001;

/// What one coded frame costs, and what it is worth.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coded {
    pub bytes: f64,
    pub mse: f64,
}

/// One frame at one bitrate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Choices {
    pub predicted: Coded,
    pub key: Coded,
}

struct Rung {
    predicted: Vec<Coded>,
    keys: Vec<Coded>,
}

/// A failure is kept as text, because every run that needs the rung is to hear of it.
type Rungs = [OnceLock<Result<Rung, String>>; RUNGS];

#[derive(Default)]
pub(super) struct Ladder {
    h264: Rungs,
    mpeg4: Rungs,
}

impl Clip {
    /// Frame `number` as `codec` would code it at a steady `rate`, from the rungs on either side.
    pub(super) fn choices(&self, codec: Codec, rate: Bitrate, number: u64) -> Result<Choices> {
        let height = (rate / LOWEST).log(STEP).clamp(0.0, (RUNGS - 1) as f64);
        let below = self.on_rung(codec, height.floor() as usize, number)?;
        let above = self.on_rung(codec, height.ceil() as usize, number)?;
        let blend = |low: f64, high: f64| low * (high / low).powf(height.fract());
        let between = |low: Coded, high: Coded| Coded {
            bytes: blend(low.bytes, high.bytes),
            mse: blend(low.mse, high.mse),
        };
        Ok(Choices {
            predicted: between(below.predicted, above.predicted),
            key: between(below.key, above.key),
        })
    }

    fn on_rung(&self, codec: Codec, height: usize, number: u64) -> Result<Choices> {
        let rungs = if codec == Codec::Mpeg4 { &self.ladder.mpeg4 } else { &self.ladder.h264 };
        let rate = LOWEST * STEP.powi(height as i32);
        let rung =
            rungs[height].get_or_init(|| self.code_rung(codec, rate).map_err(|error| error.to_string()));
        let rung = rung.as_ref().map_err(|error| Error::Unsupported(error.clone()))?;
        let index = self.index(number);
        Ok(Choices { predicted: rung.predicted[index], key: rung.keys[index / KEY_SPACING] })
    }

    fn code_rung(&self, codec: Codec, rate: Bitrate) -> Result<Rung> {
        // Frame 0 is measured where the clip repeats, as a change of scene.
        let numbers = 0..RUN_UP + self.len() as u64;
        let mut predicted = self.code(codec, rate, false, numbers)?.split_off(RUN_UP as usize);
        predicted.rotate_right(self.index(RUN_UP));
        let keys = self.code(codec, rate * KEY_SHARES, true, (0..self.len() as u64).step_by(KEY_SPACING))?;
        Ok(Rung { predicted, keys })
    }

    /// Codes and decodes these frames as one stream.
    fn code(
        &self,
        codec: Codec,
        bitrate: Bitrate,
        key: bool,
        numbers: impl Iterator<Item = u64>,
    ) -> Result<Vec<Coded>> {
        let mut encoder = Encoder::new(codec, self.format, bitrate)?;
        let name: Name = "ladder".parse().expect("a valid name");
        let format = encoder.stream_format();
        let mut player = Player::new(&StreamDescription {
            source: name.clone(),
            name,
            format,
            latency: BUFFER,
            sound: false,
        })?;
        let mut reel = Reel::default();
        let measure = |(number, in_clip): (u64, u64)| {
            let mut frame = reel.frame(self, in_clip)?;
            (frame.number, frame.timestamp) = (number, self.timestamp(number));
            let coded = encoder.encode(&frame, FrameOrder { bitrate, max_size: bitrate * BUFFER, key })?;
            let (info, data, side_info) = (coded.info, coded.units.concat().into(), coded.side_info.clone());
            player.decode(&ReceivedFrame { info, data, complete: true, references_lost: 0, side_info });
            let shown = player.show(Slot { number, timestamp: frame.timestamp, on_time: true }).pop();
            let shown =
                shown.ok_or_else(|| Error::failed("decode the clip", "the decoder gave no picture"))?;
            let mse = metrics::luma_mse(&shown.picture, &frame.picture).max(LEAST_MSE);
            Ok(Coded { bytes: coded.size().as_bytes().max(1) as f64, mse })
        };
        (0..).zip(numbers).map(measure).collect()
    }
}
