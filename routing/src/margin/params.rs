//! The margin model's parameters. "Swept" ones were chosen on the lab's drives out of range and within it.

use std::time::Duration;

use hopcast_common::{millis, secs};

pub(super) struct MarginParams {
    /// The weakest signal that 802.11 requires an OFDM receiver to hear at its slowest rate.
    pub sensitivity_dbm: f64,
    /// What is kept above that for fades. Swept: with Rician fading, frames begin to be spoiled about here.
    pub fade_allowance_db: f64,
    /// The path-loss exponent, between 2 in free space and 4 over flat ground.
    pub path_loss_exponent: f64,
    /// Less loss than this cannot be told from none in a few seconds of hellos.
    pub min_loss: f64,
    /// The time between samples: that between a radio's readings.
    pub sample_interval: Duration,
    /// How fast a trend is taken to change, in dB²/s³. Swept: 0.01 to 0.1 score alike.
    pub process_noise: f64,
    /// A sample's variance at first, in dB²: about that of Rician fading with K = 6.
    pub initial_noise: f64,
    /// Its least, for readings in whole decibels.
    pub min_noise: f64,
    /// The weight of one sample in that variance, which so remembers five seconds.
    pub noise_gain: f64,
    /// A trend's variance at first, in (dB/s)².
    pub initial_trend_variance: f64,
    /// A link is not warned of on fewer samples, since one deep fade would do it.
    pub min_samples: u32,
    /// A link that has had no sample for this long starts afresh.
    pub memory: Duration,
    /// A hop is failing if its margin would be gone within this: 3 s of notice, 1 s for the announcement, and the
    /// filter's lag. Swept.
    pub horizon: Duration,
    /// How long a failure must last before it is told, and a recovery. Swept.
    pub warning_delay: Duration,
    pub recovery_delay: Duration,
    /// The margin that a recovery needs, so that a hop near the limit is told of once. Swept.
    pub hysteresis_db: f64,
    /// A link with less than this share of a stream's demand is no alternative: it would halve the picture's width.
    pub min_alternative_share: f64,
}

pub(super) const PARAMS: MarginParams = MarginParams {
    sensitivity_dbm: -82.0,
    fade_allowance_db: 3.0,
    path_loss_exponent: 3.0,
    min_loss: 0.03,
    sample_interval: millis(500),
    process_noise: 0.03,
    initial_noise: 6.0,
    min_noise: 1.0,
    noise_gain: 0.1,
    initial_trend_variance: 0.25,
    min_samples: 5,
    memory: secs(5),
    horizon: millis(5500),
    warning_delay: millis(500),
    recovery_delay: secs(4),
    hysteresis_db: 3.0,
    min_alternative_share: 0.25,
};
