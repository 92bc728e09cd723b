//! Views that come from files start together and keep to one clock, as a rig's cameras would.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use hopcast_common::secs;

use super::pace::FileClock;

/// How long a view that is ready waits for the others.
const PATIENCE: Duration = secs(2);

/// A clock that several streams may keep.
pub type SharedClock = Arc<Mutex<FileClock>>;

pub struct Rig {
    /// The views that are not ready yet; none once the rest have started without them.
    awaited: Mutex<usize>,
    started: Condvar,
    clock: SharedClock,
}

impl Rig {
    pub fn of(views: usize) -> Self {
        Self { awaited: Mutex::new(views), started: Condvar::new(), clock: SharedClock::default() }
    }

    /// Waits for the other views, and gives the clock to keep. One that comes too late gets its own.
    pub(super) fn join(&self) -> SharedClock {
        let mut awaited = self.awaited.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(others) = awaited.checked_sub(1) else { return SharedClock::default() };
        *awaited = others;
        let waited = self.started.wait_timeout_while(awaited, PATIENCE, |awaited| *awaited > 0);
        *waited.unwrap_or_else(PoisonError::into_inner).0 = 0;
        self.started.notify_all();
        self.clock.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn views_share_a_clock_unless_they_come_after_the_start() {
        let rig = Rig::of(2);
        let (first, second) = std::thread::scope(|scope| {
            let first = scope.spawn(|| rig.join());
            (rig.join(), first.join().unwrap())
        });
        assert!(Arc::ptr_eq(&first, &second));
        assert!(!Arc::ptr_eq(&first, &rig.join()));
    }
}
