//! How a source's timestamps, which start at zero and always rise, fall on the clock that its sound is timed by.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// More than the pictures that are ever read ahead of their sound.
const MAX_MARKS: usize = 128;

/// From the timestamp `from` on, the source's clock is `offset` nanoseconds ahead of the timestamps.
#[derive(Clone, Copy, Default)]
struct Mark {
    from: Duration,
    lap: u32,
    offset: i64,
}

/// A mark for each jump of the source's clock. The pictures' thread writes them; clones share them.
#[derive(Clone, Default)]
pub(super) struct Marks(Arc<Mutex<VecDeque<Mark>>>);

impl Marks {
    /// The picture with this `timestamp` was at `nanos` in its source, after `lap` earlier passes through it.
    pub fn note(&self, timestamp: Duration, lap: u32, nanos: i64) {
        let (mut marks, offset) = (self.lock(), nanos.saturating_sub(timestamp.as_nanos() as i64));
        if marks.back().is_none_or(|last| (last.lap, last.offset) != (lap, offset)) {
            if marks.len() == MAX_MARKS {
                marks.pop_front();
            }
            marks.push_back(Mark { from: timestamp, lap, offset });
        }
    }

    /// The lap, and the source's time, at `timestamp`.
    pub fn locate(&self, timestamp: Duration) -> (u32, i64) {
        let marks = self.lock();
        let mark =
            marks.iter().rfind(|mark| mark.from <= timestamp).or(marks.front()).copied().unwrap_or_default();
        (mark.lap, mark.offset.saturating_add(timestamp.as_nanos() as i64))
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Mark>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
