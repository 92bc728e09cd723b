//! Choosing the rate for one neighbour, after Linux's Minstrel: go by the expected throughput of
//! each rate, try a faster one now and then, and slow down over a frame's retries.

use std::time::Duration;

use hopcast_common::{Instant, Size, millis};

use super::phy::{Mode, Phy};

/// The frame by which rates are compared, how often another is sampled, and how soon results are
/// forgotten: Minstrel's 1200 bytes, one frame in ten, and a quarter every 100 ms.
const TYPICAL_FRAME: Size = Size::bytes(1200);
const SAMPLE_EVERY: u32 = 10;
const MEMORY: Duration = millis(350);

/// However old a rate's results are, one new attempt leaves them this much of their weight.
const LEAST_KEPT: f64 = 0.5;

pub(super) struct RateControl {
    records: Vec<Record>,
    frames: u32,
}

struct Record {
    /// The seconds that one attempt takes, contention included.
    cost: f64,
    attempts: f64,
    successes: f64,
    updated: Instant,
}

impl Record {
    fn throughput(&self) -> f64 {
        self.successes / self.attempts / self.cost
    }
}

impl RateControl {
    /// The first guess goes by the signal last heard from the neighbour; with none, it is the slowest rate.
    pub fn new(now: Instant, phy: &Phy, snr: Option<f64>) -> Self {
        let contention = phy.space(2 + phy.cw_min / 2);
        let record = |mode| Record {
            cost: (contention + phy.airtime(TYPICAL_FRAME, mode) + phy.ack_wait(mode)).as_secs_f64(),
            attempts: 1.0,
            successes: snr.map_or(f64::from(mode == 0), |snr| phy.survival(mode, snr)),
            updated: now,
        };
        Self { records: (0..phy.rates.len()).map(record).collect(), frames: 0 }
    }

    pub fn best(&self) -> Mode {
        let throughput = |mode: &Mode| self.records[*mode].throughput();
        (0..self.records.len()).rev().max_by(|a, b| throughput(a).total_cmp(&throughput(b))).unwrap_or(0)
    }

    /// The mode for a frame that has failed this many times.
    pub fn choose(&mut self, failures: u8) -> Mode {
        let best = self.best();
        if failures > 0 {
            return best.saturating_sub(usize::from(failures) / 2);
        }
        self.frames = self.frames.wrapping_add(1);
        if !self.frames.is_multiple_of(SAMPLE_EVERY) {
            return best;
        }
        let to_beat = self.records[best].throughput();
        (0..self.records.len())
            .filter(|mode| *mode != best && 1.0 / self.records[*mode].cost > to_beat)
            .min_by_key(|mode| self.records[*mode].updated)
            .unwrap_or(best)
    }

    pub fn learn(&mut self, now: Instant, mode: Mode, acknowledged: bool) {
        let record = &mut self.records[mode];
        let kept = (-now.since(record.updated).div_duration_f64(MEMORY)).exp().max(LEAST_KEPT);
        record.attempts = record.attempts * kept + 1.0;
        record.successes = record.successes * kept + f64::from(acknowledged);
        record.updated = now;
    }
}
