//! How much of its routes the lean copy may fill before the main one suffers for it.
//!
//! The two may share links, or only air, which no report shows. So it is found by trial: the lean copy
//! grows while the main one holds its rate, and shrinks when that falls.

use std::time::Duration;

use hopcast_common::{Instant, millis};

const PERIOD: Duration = millis(400);

/// The main copy may lose this share of its rate, which is about a quarter of a decibel.
const TOLERANCE: f64 = 0.05;

/// The lean copy's first and least shares of its own routes.
const FIRST_SHARE: f64 = 0.25;
const LEAST_SHARE: f64 = 0.06;

/// What a period multiplies the share by: if the main copy has all it wants, if it holds, and if it falls.
const LEAP: f64 = 1.5;
const GROWTH: f64 = 1.2;
const CUT: f64 = 0.6;

pub(crate) struct Allowance {
    /// The lean copy's share of its routes' capacity.
    pub share: f64,
    /// The share of its demand that the main copy has had in the last period.
    pub granted: f64,
    /// What that would be without the lean copy.
    unhindered: f64,
    period_ends: Instant,
    sum: f64,
    samples: f64,
}

impl Allowance {
    pub fn new(now: Instant) -> Self {
        Self {
            share: FIRST_SHARE,
            granted: 1.0,
            unhindered: 1.0,
            period_ends: now + PERIOD,
            sum: 0.0,
            samples: 0.0,
        }
    }

    /// Whether the main copy has all that it wants.
    pub fn is_ample(&self) -> bool {
        self.granted > 1.0 - TOLERANCE / 5.0
    }

    /// Falls to the least share. Says whether there was anything to give up.
    pub fn give_way(&mut self, now: Instant) -> bool {
        self.period_ends = now + 2 * PERIOD;
        std::mem::replace(&mut self.share, LEAST_SHARE) > LEAST_SHARE * LEAP
    }

    /// The main copy may now send this share of its demand.
    pub fn observe(&mut self, now: Instant, granted: f64) {
        (self.sum, self.samples) = (self.sum + granted.min(1.0), self.samples + 1.0);
        if now < self.period_ends {
            return;
        }
        self.granted = std::mem::take(&mut self.sum) / std::mem::take(&mut self.samples);
        self.period_ends = now + PERIOD;
        let fall = if self.share <= LEAST_SHARE { 0.5 * (self.unhindered - self.granted) } else { 0.0 };
        self.unhindered = (self.unhindered - fall).max(self.granted);
        let step = match self.granted >= self.unhindered * (1.0 - TOLERANCE) {
            true if self.is_ample() => LEAP,
            true => GROWTH,
            false => CUT,
        };
        self.share = (self.share * step).clamp(LEAST_SHARE, 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean share over a minute's second half, if the main copy gets `granted` for each share.
    fn settles_at(granted: impl Fn(f64) -> f64) -> f64 {
        let mut allowance = Allowance::new(Instant::ZERO);
        let shares = (0..600).map(|step| {
            allowance.observe(Instant::ZERO + millis(100 * step), granted(allowance.share));
            allowance.share
        });
        shares.collect::<Vec<_>>()[300..].iter().sum::<f64>() / 300.0
    }

    #[test]
    fn the_lean_copy_fills_its_routes_unless_that_costs_the_main_one() {
        assert_eq!(settles_at(|_| 1.0), 1.0);
        assert_eq!(settles_at(|_| 0.5), 1.0, "the main copy is short for reasons of its own");
        let rival = settles_at(|share| 0.8 * (1.0 - share / 4.0));
        assert!(rival > LEAST_SHARE * LEAP && rival / 4.0 < TOLERANCE, "{rival}");
    }
}
