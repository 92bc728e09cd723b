//! The sound that goes with a source's pictures: its own, or a microphone's.

mod cues;
mod file;
mod framer;
mod microphone;
mod raw;
mod reader;
mod spec;
mod tap;
mod tee;

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hopcast_common::Bitrate;
use hopcast_common::sound::SoundFrame;

pub(super) use self::cues::{Cue, Cues};
use self::file::FileSound;
use self::framer::Framer;
use self::microphone::Microphone;
use self::reader::SoundReader;
pub use self::spec::SoundSpec;
pub(super) use self::tap::{Tap, TapReader};
use super::clock_map::ClockMap;
use crate::Result;
use crate::error::ResultExt;
use crate::sound::{SoundCodec, SoundEncoder};

/// Where a source's own sound comes from.
#[derive(Default)]
pub(super) enum OwnSound {
    #[default]
    None,
    Files(Cues),
    Live(TapReader),
    /// It has none, but its pictures are timed by the same clock as a microphone.
    Camera,
}

/// A source's sound, coded frame by frame on the clock of its pictures.
pub struct Soundtrack {
    coder: Arc<Mutex<Coder>>,
    /// How often the sound had been taken over when this was made, and how often it has been now.
    generation: u32,
    latest: Arc<AtomicU32>,
    bitrate: Bitrate,
}

struct Coder {
    reader: Box<dyn SoundReader>,
    /// How the pictures' timestamps map to the reader's clock. With none, sound is matched to them by real time.
    clock_map: Option<ClockMap>,
    pass: u32,
    framer: Framer,
    encoder: SoundEncoder,
}

impl Soundtrack {
    /// `None`, and a warning, if the source has no sound of its own to give.
    pub(super) fn open(
        spec: &SoundSpec,
        own: OwnSound,
        clock_map: ClockMap,
        bitrate: Bitrate,
    ) -> Result<Option<Self>> {
        fn boxed(reader: impl SoundReader + 'static) -> Box<dyn SoundReader> {
            Box::new(reader)
        }
        let clock_map = (*spec == SoundSpec::Source || matches!(own, OwnSound::Camera)).then_some(clock_map);
        let reader = match (spec, own) {
            (SoundSpec::Source, OwnSound::None) => Err("the source has no sound".to_owned()),
            (SoundSpec::Source, OwnSound::Files(cues)) => {
                FileSound::open(cues).map(boxed).map_err(|error| error.to_string())
            }
            (SoundSpec::Source, OwnSound::Live(tap_reader)) => {
                tap_reader.if_any().map(boxed).ok_or("the source has no sound".to_owned())
            }
            (SoundSpec::Source, OwnSound::Camera) => {
                Microphone::open(SoundSpec::Microphone(None)).map(boxed).map_err(|error| error.to_string())
            }
            _ => Ok(boxed(Microphone::open(spec.clone())?)),
        };
        let Ok(reader) = reader.inspect_err(|cause| tracing::warn!("{cause}; sending the video alone"))
        else {
            return Ok(None);
        };
        Self::of_reader(reader, clock_map, bitrate).map(Some)
    }

    fn of_reader(
        reader: Box<dyn SoundReader>,
        clock_map: Option<ClockMap>,
        bitrate: Bitrate,
    ) -> Result<Self> {
        let encoder = SoundEncoder::new(SoundCodec::Opus, bitrate)?;
        let coder = Coder { reader, clock_map, pass: 0, framer: Framer::default(), encoder };
        Ok(Self { coder: Arc::new(Mutex::new(coder)), generation: 0, latest: Arc::default(), bitrate })
    }

    /// Makes two of a track that is still unused, each to be read at its own pace. The second is coded at `bitrate`.
    #[doc(hidden)]
    pub fn split(self, bitrate: Bitrate) -> Result<(Self, Self)> {
        let coder = Arc::into_inner(self.coder).ok_or("it is in use").or_cannot("copy the sound")?;
        let Coder { reader, clock_map, .. } = coder.into_inner().unwrap_or_else(PoisonError::into_inner);
        let [first, second] = match reader.reopen() {
            Some(second) => [reader, second],
            None => tee::tee(reader)?,
        };
        Ok((
            Self::of_reader(first, clock_map.clone(), self.bitrate)?,
            Self::of_reader(second, clock_map, bitrate)?,
        ))
    }

    /// The same sound, for a stream that replaces another. Every earlier track of it gives no more frames.
    #[doc(hidden)]
    pub fn take_over(&self) -> Self {
        let generation = self.latest.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        Self { coder: self.coder.clone(), generation, latest: self.latest.clone(), bitrate: self.bitrate }
    }

    /// The rate at which it is coded.
    pub fn bitrate(&self) -> Bitrate {
        self.bitrate
    }

    /// Codes the coming frames at `bitrate`.
    #[doc(hidden)]
    pub fn set_bitrate(&mut self, bitrate: Bitrate) -> Result<()> {
        if std::mem::replace(&mut self.bitrate, bitrate) != bitrate {
            // FFmpeg's encoder takes a bitrate only as it opens.
            let encoder = SoundEncoder::new(SoundCodec::Opus, bitrate)?;
            self.coder.lock().unwrap_or_else(PoisonError::into_inner).encoder = encoder;
        }
        Ok(())
    }

    /// The frame that begins at the source's `timestamp`, which in real time is `begins`. `None` if the source
    /// has given nothing for it by `deadline`.
    pub fn frame(
        &mut self,
        number: u32,
        timestamp: Duration,
        begins: Instant,
        deadline: Instant,
    ) -> Result<Option<SoundFrame>> {
        let is_current = || self.latest.load(Ordering::Relaxed) == self.generation;
        if !is_current() {
            return Ok(None);
        }
        let mut coder = self.coder.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(coder.frame(number, timestamp, begins, deadline)?.filter(|_| is_current()))
    }
}

impl Coder {
    fn frame(
        &mut self,
        number: u32,
        timestamp: Duration,
        begins: Instant,
        deadline: Instant,
    ) -> Result<Option<SoundFrame>> {
        let (pass, nanos) = match &self.clock_map {
            Some(clock_map) => clock_map.source_time(timestamp),
            None => (0, raw::on_system_clock(begins)),
        };
        if std::mem::replace(&mut self.pass, pass) != pass {
            self.framer = Framer::default();
        }
        // Reading ahead by the encoder's delay lets a player start anywhere, with nothing to skip.
        let from = nanos + self.encoder.delay().as_nanos() as i64;
        let Some(samples) = self.framer.take(from, || self.reader.next(pass, deadline)) else {
            return Ok(None);
        };
        Ok(self.encoder.encode(&samples)?.map(|data| SoundFrame { number, data }))
    }
}
