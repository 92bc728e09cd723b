//! The interface for reading sound from a file, a microphone or a live source.

use std::collections::VecDeque;
use std::time::Instant;

use crate::sound::{Stereo, duration_of};

/// Gives sound at 48 kHz, timed on its own clock.
pub(super) trait SoundReader: Send {
    /// The next chunk, if there is one by `deadline`. `pass` changes whenever files jump or pause.
    fn next(&mut self, pass: u32, deadline: Instant) -> Option<Chunk>;

    /// A second reader of the same sound, if that can be read twice.
    fn reopen(&self) -> Option<Box<dyn SoundReader>> {
        None
    }
}

/// Samples, and the time of the first in nanoseconds.
#[derive(Clone, Default)]
pub(in crate::input) struct Chunk {
    pub nanos: i64,
    pub samples: VecDeque<Stereo>,
}

impl Chunk {
    /// A sample so far ahead that all before it is a gap.
    pub fn endless_silence() -> Self {
        Self { nanos: i64::MAX / 2, samples: [(0, 0)].into() }
    }

    pub fn take(&mut self, max: usize) -> impl Iterator<Item = Stereo> {
        let count = max.min(self.samples.len());
        self.nanos += duration_of(count).as_nanos() as i64;
        self.samples.drain(..count)
    }
}
