//! CUBIC's congestion window, as RFC 9438 gives it, in segments.

use std::time::Duration;

use hopcast_common::Instant;

const INITIAL_WINDOW: f64 = 10.0;
const C: f64 = 0.4;
const BETA: f64 = 0.7;

/// The increase for each round trip that matches Reno's mean rate, given `BETA`.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

pub(super) struct Cubic {
    window: f64,
    slow_start_threshold: f64,
    /// The window at which the curve levels out.
    plateau: f64,
    epoch: Option<Epoch>,
}

/// A spell of congestion avoidance.
struct Epoch {
    started: Instant,
    seconds_to_plateau: f64,
    reno_window: f64,
}

impl Cubic {
    pub fn new() -> Self {
        Self { window: INITIAL_WINDOW, slow_start_threshold: f64::INFINITY, plateau: 0.0, epoch: None }
    }

    pub fn segments(&self) -> usize {
        self.window as usize
    }

    pub fn grow(&mut self, now: Instant, acknowledged: usize, round_trip: Duration) {
        if self.window < self.slow_start_threshold {
            self.window += acknowledged as f64;
            return;
        }
        self.plateau = if self.epoch.is_none() { self.plateau.max(self.window) } else { self.plateau };
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            started: now,
            seconds_to_plateau: ((self.plateau - self.window) / C).cbrt(),
            reno_window: self.window,
        });
        let share = acknowledged as f64 / self.window;
        epoch.reno_window += share * if epoch.reno_window < self.plateau { ALPHA } else { 1.0 };
        let from_plateau = (now.since(epoch.started) + round_trip).as_secs_f64() - epoch.seconds_to_plateau;
        let target = (C * from_plateau.powi(3) + self.plateau).clamp(self.window, 1.5 * self.window);
        self.window = (self.window + (target - self.window) * share).max(epoch.reno_window);
    }

    /// Answers a loss.
    pub fn shrink(&mut self) {
        // Fast convergence: a flow whose share is falling gives up a little more.
        self.plateau = self.window * if self.window < self.plateau { (1.0 + BETA) / 2.0 } else { 1.0 };
        self.window = (self.window * BETA).max(2.0);
        self.slow_start_threshold = self.window;
        self.epoch = None;
    }

    /// Answers a time-out. Further ones for the same segment leave the threshold alone.
    pub fn collapse(&mut self) {
        if self.window > 1.0 {
            self.shrink();
        }
        (self.window, self.plateau) = (1.0, 0.0);
    }
}
