//! One link's margin in dB, its trend, and the time until it is gone.

use std::f64::consts::LN_10;
use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::link::LinkState;
use hopcast_common::wire::HopMargin;

use super::params::PARAMS;

/// One noisy sample of a link's margin.
pub(super) fn sample(link: &LinkState) -> f64 {
    let above_sensitivity = match link.radio.signal_dbm {
        Some(signal) => (signal - PARAMS.sensitivity_dbm).min(margin_for_loss(link.residual_loss)),
        // Range costs hellos both ways. Collisions at one end cost them one way, and the radio's retries mend those.
        None => margin_for_loss(link.loss_out.min(link.loss_in).max(link.residual_loss).max(PARAMS.min_loss)),
    };
    above_sensitivity - PARAMS.fade_allowance_db
}

/// Whether a link with no signal loses too little for its `margin` to be more than a lower bound.
pub(super) fn is_lower_bound(link: &LinkState, margin: &HopMargin) -> bool {
    const TOLERANCE_DB: f64 = 1.0;
    link.radio.signal_dbm.is_none() && margin.db > sample(&LinkState::default()) - TOLERANCE_DB
}

/// The margin at which Rayleigh fading loses this share of frames: loss = 1 − exp(−10^(−margin / 10)).
fn margin_for_loss(loss: f64) -> f64 {
    -10.0 * (-(-loss.min(0.99)).ln_1p()).log10()
}

/// The decibels for a tenfold distance.
const DB_PER_DECADE: f64 = 10.0 * PARAMS.path_loss_exponent;

/// The share by which a link's length grows each second, if its fall is due to that.
fn recession(margin: &HopMargin) -> f64 {
    (-margin.trend).max(0.0) * LN_10 / DB_PER_DECADE
}

/// The margin at the horizon, or now if it is rising. The ends are taken to part at a steady speed, so a fall slows.
pub(super) fn forecast(margin: &HopMargin) -> f64 {
    margin.db - DB_PER_DECADE * (1.0 + recession(margin) * PARAMS.horizon.as_secs_f64()).log10()
}

/// When the margin would be gone, by the same model.
pub(super) fn time_to_failure(margin: &HopMargin) -> Option<Duration> {
    if margin.db <= 0.0 {
        return Some(Duration::ZERO);
    }
    Duration::try_from_secs_f64((10f64.powf(margin.db / DB_PER_DECADE) - 1.0) / recession(margin)).ok()
}

/// A Kalman filter of a level and its slope, which learns the samples' noise from its innovations.
pub(super) struct TrendFilter {
    level: f64,
    slope: f64,
    level_variance: f64,
    covariance: f64,
    slope_variance: f64,
    noise: f64,
    samples: u32,
    sampled_at: Instant,
}

impl TrendFilter {
    pub fn new(at: Instant, sample: f64) -> Self {
        Self {
            level: sample,
            slope: 0.0,
            level_variance: PARAMS.initial_noise,
            covariance: 0.0,
            slope_variance: PARAMS.initial_trend_variance,
            noise: PARAMS.initial_noise,
            samples: 1,
            sampled_at: at,
        }
    }

    /// Takes a sample, unless it is no newer than the last.
    pub fn update(&mut self, at: Instant, sample: f64) {
        if at <= self.sampled_at {
            return;
        }
        self.predict(at.since(self.sampled_at).as_secs_f64());
        let (innovation, variance) = (sample - self.level, self.level_variance + self.noise);
        let (level_gain, slope_gain) = (self.level_variance / variance, self.covariance / variance);
        self.level += level_gain * innovation;
        self.slope += slope_gain * innovation;
        self.slope_variance -= slope_gain * self.covariance;
        self.covariance *= 1.0 - level_gain;
        self.level_variance *= 1.0 - level_gain;
        self.noise *= 1.0 + PARAMS.noise_gain * (innovation.powi(2) / variance - 1.0);
        self.noise = self.noise.max(PARAMS.min_noise);
        (self.samples, self.sampled_at) = (self.samples.saturating_add(1), at);
    }

    fn predict(&mut self, seconds: f64) {
        let drift = PARAMS.process_noise * seconds;
        self.level += self.slope * seconds;
        self.level_variance +=
            seconds * (2.0 * self.covariance + seconds * (self.slope_variance + drift / 3.0));
        self.covariance += seconds * (self.slope_variance + drift / 2.0);
        self.slope_variance += drift;
    }

    pub fn margin(&self) -> HopMargin {
        HopMargin { db: self.level, trend: self.slope, ..HopMargin::default() }
    }

    pub fn is_settled(&self) -> bool {
        self.samples >= PARAMS.min_samples
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        now.since(self.sampled_at) > PARAMS.memory
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;

    #[test]
    fn a_margin_comes_from_the_signal_or_else_from_the_loss() {
        let margin = |signal_dbm, loss_out, loss_in, residual_loss| {
            let mut link = LinkState { loss_out, loss_in, residual_loss, ..LinkState::default() };
            link.radio.signal_dbm = signal_dbm;
            sample(&link).round()
        };
        assert_eq!([margin(Some(-60.0), 0.5, 0.5, 0.0), margin(Some(-60.0), 0.5, 0.5, 0.5)], [19.0, -1.0]);
        assert_eq!([margin(None, 0.0, 0.0, 0.0), margin(None, 0.6, 0.1, 0.0)], [12.0, 7.0]);
        assert_eq!(margin(None, 1.0, 1.0, 1.0), -10.0);
    }

    #[test]
    fn the_time_to_failure_of_a_steady_drive_errs_a_little_early() {
        // The margin is gone at 100 m, which at 4 m/s from 20 m is after 20 s.
        let at = |step: u64| {
            (Instant::ZERO + millis(500 * step), 30.0 * (100.0 / (20.0 + 2.0 * step as f64)).log10())
        };
        let mut filter = TrendFilter::new(at(0).0, at(0).1);
        (1..=30).map(at).for_each(|(at, sample)| filter.update(at, sample));
        let left = time_to_failure(&filter.margin()).unwrap().as_secs_f64();
        assert!((3.5..=5.0).contains(&left), "{left}");
        assert_eq!(time_to_failure(&HopMargin { db: 5.0, trend: 0.1, ..HopMargin::default() }), None);
    }
}
