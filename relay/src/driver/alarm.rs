//! The host's clock, and a timer finer than tokio's, which rounds up to the millisecond.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use hopcast_common::Instant;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// Monotonic time from the moment that the driver started.
#[derive(Clone, Copy)]
pub struct Clock(std::time::Instant);

impl Clock {
    #[allow(clippy::disallowed_methods, reason = "the driver is where real time comes in")]
    pub fn start() -> Self {
        Self(std::time::Instant::now())
    }

    pub fn now(self) -> Instant {
        Instant::ZERO + self.0.elapsed()
    }
}

/// Wakes the driver's thread. Any thread can set it without waking that one.
pub struct Alarm {
    timer: TimerFd,
    clock: Clock,
    set_for: Option<Instant>,
}

impl Alarm {
    pub fn new(clock: Clock) -> io::Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        Ok(Self { timer, clock, set_for: None })
    }

    /// A descriptor that turns readable at each ring. Setting the alarm clears it, so it need not be read.
    pub fn bell(&self) -> io::Result<OwnedFd> {
        self.timer.as_fd().try_clone_to_owned()
    }

    /// Makes it ring no later than `at`.
    ///
    /// It is never put back: most packets postpone some time-out, and one early ring costs less
    /// than a system call for each of them.
    pub fn ring_by(&mut self, at: Instant) {
        if self.set_for.is_some_and(|set_for| set_for <= at) {
            return;
        }
        // A delay of zero would switch the timer off.
        let delay = at.since(self.clock.now()).max(Duration::from_nanos(1));
        match self.timer.set(Expiration::OneShot(delay.into()), TimerSetTimeFlags::empty()) {
            Ok(()) => self.set_for = Some(at),
            Err(error) => tracing::warn!("cannot set the node's timer: {error}"),
        }
    }

    /// Forgets a setting whose time has come, so that the next may be later.
    pub fn clear_if_rung(&mut self, now: Instant) {
        self.set_for.take_if(|set_for| *set_for <= now);
    }
}
