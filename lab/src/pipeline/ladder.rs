//! A bitrate ladder: each frame's size and distortion at a range of bitrates. A rung is encoded on first use.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use hopcast_common::playout::{ReceivedFrame, Slot, StreamDescription};
use hopcast_common::video::{Codec, EncoderTarget};
use hopcast_common::{Bitrate, Name, millis, secs};
use hopcast_media::{Encoder, Error, Player, Result, metrics};

use super::{Clip, ClipReader};

/// The rungs run from 7.8 kb/s, where frames are little but their headers, to 128 Mb/s.
const MAX_BITRATE: Bitrate = Bitrate::mbps(128);
const RUNGS: usize = 8;

/// The ratio between rungs. It can be large because PSNR is nearly linear in the logarithm of the rate.
const RUNG_RATIO: f64 = 4.0;

/// The default latency, which bounds how far one frame may exceed its budget.
const VBV_DURATION: Duration = millis(200);

/// One frame in this many is also coded as a key frame, and stands for its neighbours.
const KEY_FRAME_INTERVAL: usize = 15;

/// Those key frames get this many times a predicted frame's bits.
const KEY_FRAME_COST: f64 = 3.0;

/// Frames coded before measuring starts, so that rate control has settled.
const MIN_WARM_UP_FRAMES: u64 = 20;

/// Where frames are small, a picture gains its detail over many of them. So the warm-up also lasts for this
/// many bits a pixel, up to a run's default warm-up.
const WARM_UP_BITS_PER_PIXEL: f64 = 2.0;
const MAX_WARM_UP: Duration = secs(5);

/// Keeps the logarithm of the error finite. This is 78 dB.
const MIN_MSE: f64 = 0.001;

/// The rate and distortion of one coded frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct RdPoint {
    pub bytes: f64,
    pub mse: f64,
}

/// One frame at one bitrate, as a predicted frame and as a key frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct CodingCosts {
    pub predicted: RdPoint,
    pub key: RdPoint,
}

struct Rung {
    predicted: Vec<RdPoint>,
    keys: Vec<RdPoint>,
}

/// An error is kept as text, so that every run that needs the rung can return it.
type Rungs = [OnceLock<Result<Rung, String>>; RUNGS];

pub(crate) struct Ladder {
    clip: Arc<Clip>,
    h264: Rungs,
    mpeg4: Rungs,
}

impl Ladder {
    pub(super) fn new(clip: Arc<Clip>) -> Self {
        Self { clip, h264: Rungs::default(), mpeg4: Rungs::default() }
    }

    /// Frame `number` as `codec` would code it at a steady `rate`, from the rungs on either side.
    pub(super) fn costs(&self, codec: Codec, rate: Bitrate, number: u64) -> Result<CodingCosts> {
        let level = (MAX_BITRATE / rate.max(Bitrate::bps(1))).log(RUNG_RATIO).clamp(0.0, (RUNGS - 1) as f64);
        let upper = self.on_rung(codec, level.floor() as usize, number)?;
        let lower = self.on_rung(codec, level.ceil() as usize, number)?;
        let blend = |upper: f64, lower: f64| upper * (lower / upper).powf(level.fract());
        let between = |upper: RdPoint, lower: RdPoint| RdPoint {
            bytes: blend(upper.bytes, lower.bytes),
            mse: blend(upper.mse, lower.mse),
        };
        Ok(CodingCosts {
            predicted: between(upper.predicted, lower.predicted),
            key: between(upper.key, lower.key),
        })
    }

    fn on_rung(&self, codec: Codec, level: usize, number: u64) -> Result<CodingCosts> {
        let rungs = if codec == Codec::Mpeg4 { &self.mpeg4 } else { &self.h264 };
        let rate = MAX_BITRATE * RUNG_RATIO.powi(-(level as i32));
        let rung =
            rungs[level].get_or_init(|| self.encode_rung(codec, rate).map_err(|error| error.to_string()));
        let rung = rung.as_ref().map_err(|error| Error::Unsupported(error.clone()))?;
        let index = self.clip.index(number);
        Ok(CodingCosts { predicted: rung.predicted[index], key: rung.keys[index / KEY_FRAME_INTERVAL] })
    }

    fn encode_rung(&self, codec: Codec, rate: Bitrate) -> Result<Rung> {
        let bits = WARM_UP_BITS_PER_PIXEL * f64::from(self.clip.format.width * self.clip.format.height);
        let time = Duration::from_secs_f64(bits / rate.as_bps() as f64).min(MAX_WARM_UP);
        let warm_up = self.clip.frames_in(time).max(MIN_WARM_UP_FRAMES);
        // Frame 0 is measured where the clip repeats, as a change of scene.
        let numbers = 0..warm_up + self.clip.len() as u64;
        let mut predicted = self.encode(codec, rate, false, numbers)?.split_off(warm_up as usize);
        predicted.rotate_right(self.clip.index(warm_up));
        let keys = self.encode(
            codec,
            rate * KEY_FRAME_COST,
            true,
            (0..self.clip.len() as u64).step_by(KEY_FRAME_INTERVAL),
        )?;
        Ok(Rung { predicted, keys })
    }

    /// Codes and decodes these frames as one stream.
    fn encode(
        &self,
        codec: Codec,
        bitrate: Bitrate,
        key: bool,
        numbers: impl Iterator<Item = u64>,
    ) -> Result<Vec<RdPoint>> {
        let mut encoder = Encoder::new(codec, self.clip.format, bitrate)?;
        let name: Name = "ladder".parse().expect("a valid name");
        let format = encoder.stream_format();
        let mut player = Player::new(&StreamDescription {
            source: name.clone(),
            name,
            format,
            latency: VBV_DURATION,
            sound: false,
        })?;
        let mut reader = ClipReader::default();
        let measure = |(number, in_clip): (u64, u64)| {
            let mut frame = reader.frame(&self.clip, in_clip)?;
            (frame.number, frame.timestamp) = (number, self.clip.timestamp(number));
            let coded =
                encoder.encode(&frame, EncoderTarget { bitrate, max_size: bitrate * VBV_DURATION, key })?;
            let (info, data, side_info) = (coded.info, coded.units.concat().into(), coded.side_info.clone());
            player.decode(&ReceivedFrame { info, data, complete: true, references_lost: 0, side_info });
            let shown = player.show(Slot { number, timestamp: frame.timestamp, on_time: true }).pop();
            let shown =
                shown.ok_or_else(|| Error::failed("decode the clip", "the decoder gave no picture"))?;
            let mse = metrics::luma_mse(&shown.picture, &frame.picture).max(MIN_MSE);
            Ok(RdPoint { bytes: coded.size().as_bytes().max(1) as f64, mse })
        };
        (0..).zip(numbers).map(measure).collect()
    }
}
