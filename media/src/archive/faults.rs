//! What is wrong with an archive. Each fault is told once, and so is its end.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A fault that has not recurred for this long is over.
const QUIET_TIME: Duration = Duration::from_secs(20);

/// Gives the operator a line, which may be a warning.
pub type Tell = Box<dyn Fn(String, bool) + Send + Sync>;

pub(super) struct Faults {
    tell: Tell,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// With when each last occurred, the latest last.
    current: Vec<(String, Instant)>,
    frames_lost: u64,
}

impl Faults {
    pub fn new(tell: Tell) -> Self {
        Self { tell, state: Mutex::default() }
    }

    pub fn tell(&self, text: String) {
        (self.tell)(text, false);
    }

    /// A fault has occurred, and cost this many frames.
    pub fn raise(&self, fault: &str, frames_lost: u64) {
        let mut state = self.state();
        let is_new = state.current.extract_if(.., |(known, _)| known == fault).count() == 0;
        state.current.push((fault.to_owned(), Instant::now()));
        state.frames_lost += frames_lost;
        drop(state);
        if is_new {
            (self.tell)(format!("{fault}; the live stream goes on"), true);
        }
    }

    /// Counts a frame that is useless because one before it was lost.
    pub fn lose_frame(&self) {
        self.state().frames_lost += 1;
    }

    /// A segment has been written.
    pub fn review(&self) {
        let mut state = self.state();
        let ended = state.current.extract_if(.., |(_, at)| at.elapsed() > QUIET_TIME).count();
        if ended > 0 && state.current.is_empty() {
            drop(state);
            self.tell("the archive is keeping every frame again".into());
        }
    }

    /// The latest fault that is not over, and the frames lost so far.
    pub fn summary(&self) -> (Option<String>, u64) {
        let state = self.state();
        (state.current.last().map(|(fault, _)| fault.clone()), state.frames_lost)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
