//! Which file's sound goes with each pass of a playlist's pictures.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// More than the passes that are ever read ahead of their sound.
const MAX_CUES: usize = 128;

/// Where the sound of one pass begins.
#[derive(Clone)]
pub(in crate::input) struct Cue {
    pub path: PathBuf,
    /// The file's own clock in nanoseconds, unless it is the file's start.
    pub from: Option<i64>,
}

type Passes = VecDeque<(u32, Option<Cue>)>;

/// The video thread writes it; clones share it.
#[derive(Clone)]
pub(in crate::input) struct Cues {
    /// The source's file, unless it is a list.
    pub only_file: Option<PathBuf>,
    passes: Arc<Mutex<Passes>>,
}

impl Cues {
    pub fn new(only_file: Option<PathBuf>) -> Self {
        Self { only_file, passes: Arc::default() }
    }

    /// A pass with no `cue` is silent.
    pub fn add(&self, pass: u32, cue: Option<Cue>) {
        let mut passes = self.lock();
        if passes.len() == MAX_CUES {
            passes.pop_front();
        }
        passes.push_back((pass, cue));
    }

    pub fn of(&self, pass: u32) -> Option<Cue> {
        self.lock().iter().rfind(|(other, _)| *other == pass)?.1.clone()
    }

    fn lock(&self) -> MutexGuard<'_, Passes> {
        self.passes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
