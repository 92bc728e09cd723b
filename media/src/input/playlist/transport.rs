//! The transport controls of files that are playing: pause, resume, seek and next.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::{Error, Result};

/// Controls a [`Source`](crate::Source) of files from any thread. Clones control the same source.
#[derive(Clone)]
pub struct Transport {
    files: Arc<[PathBuf]>,
    is_list: bool,
    looping: bool,
    state: Arc<Mutex<State>>,
}

/// Where a source of files is. It reads a few frames ahead of what is sent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FilePosition {
    /// The file's place in [`Transport::files`].
    pub index: usize,
    /// From the file's first frame.
    pub time: Duration,
    /// How long the file plays, if its container says.
    pub length: Option<Duration>,
    /// Whether it is paused.
    pub is_paused: bool,
}

struct State {
    position: FilePosition,
    /// The position is one that was asked for, and the player has yet to go there.
    must_jump: bool,
}

impl Transport {
    pub(super) fn new(files: Arc<[PathBuf]>, is_list: bool, looping: bool) -> Self {
        let position = FilePosition { index: 0, time: Duration::ZERO, length: None, is_paused: false };
        Self { files, is_list, looping, state: Arc::new(Mutex::new(State { position, must_jump: false })) }
    }

    /// The files, in playing order.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Whether they are a folder's or an M3U list's.
    pub fn is_list(&self) -> bool {
        self.is_list
    }

    /// Where it is, or has been asked to go.
    pub fn position(&self) -> FilePosition {
        self.state().position.clone()
    }

    /// Pauses or resumes. While paused, the source repeats its last picture. Coded video just stops.
    pub fn set_paused(&self, is_paused: bool) {
        self.state().position.is_paused = is_paused;
    }

    /// Goes to `time` in the file that is playing. Coded video goes to the key frame before it.
    pub fn seek(&self, time: Duration) -> Result<()> {
        let mut state = self.state();
        if let Some(length) = state.position.length.filter(|&length| time >= length) {
            let problem = format!("it ends at {:.1}s: seek to an earlier time", length.as_secs_f64());
            return Err(Error::file(&self.files[state.position.index], problem));
        }
        (state.position.time, state.must_jump) = (time, true);
        Ok(())
    }

    /// Goes to the start of the next file.
    pub fn next(&self) -> Result<()> {
        let mut state = self.state();
        let index = state.position.index;
        let next =
            self.index_after(index).ok_or_else(|| Error::file(&self.files[index], "no file follows it"))?;
        state.position = FilePosition { index: next, time: Duration::ZERO, length: None, ..state.position };
        state.must_jump = true;
        Ok(())
    }

    pub(super) fn index_after(&self, index: usize) -> Option<usize> {
        (self.looping || index + 1 < self.files.len()).then(|| (index + 1) % self.files.len())
    }

    /// The file and the time that the player is to go to.
    pub(super) fn take_jump(&self) -> Option<(usize, Duration)> {
        let mut state = self.state();
        std::mem::take(&mut state.must_jump).then(|| (state.position.index, state.position.time))
    }

    pub(super) fn report(&self, index: usize, time: Duration, length: Option<Duration>) {
        let mut state = self.state();
        if !state.must_jump {
            state.position = FilePosition { index, time, length, ..state.position };
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
