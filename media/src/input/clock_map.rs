//! How a source's timestamps, which start at zero and always rise, map to the clock that its sound is timed by.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// More than the pictures that are ever read ahead of their sound.
const MAX_SEGMENTS: usize = 128;

/// From the timestamp `from` on, the source's clock is `offset` nanoseconds ahead of the timestamps.
#[derive(Clone, Copy, Default)]
struct Segment {
    from: Duration,
    pass: u32,
    offset: i64,
}

/// A piecewise map, with a segment for each jump of the source's clock. The video thread writes it; clones share it.
#[derive(Clone, Default)]
pub(super) struct ClockMap(Arc<Mutex<VecDeque<Segment>>>);

impl ClockMap {
    /// The picture with this `timestamp` was at `nanos` in its source, in this `pass`, which a jump or a pause ends.
    pub fn record(&self, timestamp: Duration, pass: u32, nanos: i64) {
        let (mut segments, offset) = (self.lock(), nanos.saturating_sub(timestamp.as_nanos() as i64));
        if segments.back().is_none_or(|last| (last.pass, last.offset) != (pass, offset)) {
            if segments.len() == MAX_SEGMENTS {
                segments.pop_front();
            }
            segments.push_back(Segment { from: timestamp, pass, offset });
        }
    }

    /// The pass, and the source's time, at `timestamp`.
    pub fn source_time(&self, timestamp: Duration) -> (u32, i64) {
        let segments = self.lock();
        let segment = segments
            .iter()
            .rfind(|segment| segment.from <= timestamp)
            .or(segments.front())
            .copied()
            .unwrap_or_default();
        (segment.pass, segment.offset.saturating_add(timestamp.as_nanos() as i64))
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Segment>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
