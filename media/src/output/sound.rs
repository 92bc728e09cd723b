//! Puts a stream's sound on an output's clock, in the codec that the output can hold.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::sound::SoundFrame;
use hopcast_common::{Bitrate, Instant};

use crate::Result;
use crate::sound::{OpusDecoder, SoundCodec, SoundEncoder, Stereo, duration_of};

/// Generous, as the sound has been coded once already.
const AAC_BITRATE: Bitrate = Bitrate::kbps(128);

/// The most frames that wait for their pictures: ten seconds' worth. Beyond that, the oldest is written without
/// waiting.
const MAX_WAITING: usize = 500;

/// A packet of sound, and when it begins.
pub(crate) struct TimedSound {
    pub data: Bytes,
    pub pts: Instant,
    pub length: Duration,
}

/// One stream's sound.
pub(crate) struct SoundQueue {
    waiting: VecDeque<SoundFrame>,
    /// Anything earlier would overlap the stream before.
    start: Instant,
    aac: Option<AacTranscoder>,
}

impl SoundQueue {
    pub fn new(codec: SoundCodec, start: Instant) -> Result<Self> {
        let aac = (codec == SoundCodec::Aac).then(AacTranscoder::new).transpose()?;
        Ok(Self { waiting: VecDeque::new(), start, aac })
    }

    pub fn add(&mut self, frame: SoundFrame) {
        if self.waiting.len() > MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(frame);
    }

    /// The packets that begin before `until`, if that is given, where the stream's timestamp zero is at `origin`.
    pub fn take(&mut self, origin: Instant, until: Option<Instant>) -> Result<Vec<TimedSound>> {
        let mut packets = Vec::new();
        loop {
            let until = until.filter(|_| self.waiting.len() <= MAX_WAITING);
            let is_due =
                |frame: &mut SoundFrame| until.is_none_or(|until| origin + frame.timestamp() < until);
            let Some(frame) = self.waiting.pop_front_if(is_due) else { break };
            let opus =
                TimedSound { pts: origin + frame.timestamp(), data: frame.data, length: SoundFrame::LENGTH };
            packets.extend(match &mut self.aac {
                Some(aac) => aac.convert(&opus)?,
                None => Some(opus),
            });
        }
        packets.retain(|packet| packet.pts >= self.start);
        Ok(packets)
    }
}

struct AacTranscoder {
    decoder: OpusDecoder,
    encoder: SoundEncoder,
    samples: Vec<Stereo>,
}

impl AacTranscoder {
    fn new() -> Result<Self> {
        let encoder = SoundEncoder::new(SoundCodec::Aac, AAC_BITRATE)?;
        Ok(Self { decoder: OpusDecoder::new()?, encoder, samples: Vec::new() })
    }

    /// AAC's frames are the longer, so there is at most one for each of Opus's.
    fn convert(&mut self, opus: &TimedSound) -> Result<Option<TimedSound>> {
        let (length, first) = (SoundCodec::Aac.frame_samples(), opus.pts - duration_of(self.samples.len()));
        self.samples.extend(self.decoder.decode(&opus.data));
        if self.samples.len() < length {
            return Ok(None);
        }
        let data = self.encoder.encode(&self.samples[..length])?;
        self.samples.drain(..length);
        Ok(data.map(|data| TimedSound {
            data,
            pts: first - self.encoder.delay(),
            length: duration_of(length),
        }))
    }
}
