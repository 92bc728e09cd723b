//! Converts between coded and link rates: the stream's demand on the mesh, and the encoder's target.

use std::time::Duration;

use hopcast_common::ewma::{Ewma, Lerp};
use hopcast_common::video::{CodedFrame, EncoderTarget, MAX_FRAME};
use hopcast_common::wire::Weight;
use hopcast_common::{Bitrate, Size, millis};
use hopcast_routing::Demand;

use crate::SenderConfig;
use crate::budget::Budget;

/// The share of a packet that is video, until frames have been sent.
const INITIAL_EFFICIENCY: f64 = 0.82;

/// Headers and parity raise the demand to at most twice the coded rate.
const MIN_EFFICIENCY: f64 = 0.5;

/// EWMA gains per frame. A precoded source's rate is averaged over a GOP or two.
const EFFICIENCY_GAIN: f64 = 0.15;
const SOURCE_RATE_GAIN: f64 = 0.02;

/// A frame that can arrive at all gets at least this share of the usual bits. Less looks no better than a
/// repeat.
const MIN_TARGET_SHARE: f64 = 0.2;

/// Encoders cannot hold a rate below about this.
const MIN_BITRATE: Bitrate = Bitrate::kbps(16);

/// Within this factor of that rate, a frame is little but headers.
const FLOOR_MARGIN: f64 = 2.0;

/// The VBV buffer of an encoder that does not adapt, as live encoders are commonly set.
const FIXED_BUFFER: Duration = millis(200);

pub(crate) struct EncoderControl {
    demand: Demand,
    max_bitrate: Bitrate,
    is_adaptive: bool,
    /// Coded bytes for each byte that a link carries.
    efficiency: Ewma<f64>,
    /// The last target bitrate or, for a precoded source, its mean rate.
    target_kbps: f64,
}

impl EncoderControl {
    pub fn new(config: &SenderConfig, frame_interval: Duration, gop: Option<u32>) -> Self {
        Self {
            demand: Demand {
                rate: config.max_bitrate * INITIAL_EFFICIENCY.recip(),
                weight: Weight::default(),
                latency: config.latency,
                frame_interval,
                gop,
                aids: config.aids(),
                policy: config.policy,
                tuning: config.tuning,
            },
            max_bitrate: config.max_bitrate,
            is_adaptive: config.adaptive,
            efficiency: Ewma::new(INITIAL_EFFICIENCY),
            target_kbps: 0.0,
        }
    }

    pub fn demand(&self) -> &Demand {
        &self.demand
    }

    pub fn set_weight(&mut self, weight: Weight) {
        self.demand.weight = weight;
    }

    pub fn target_kbps(&self) -> f64 {
        self.target_kbps
    }

    pub fn set_adaptive(&mut self, is_adaptive: bool) {
        self.is_adaptive = is_adaptive;
        self.update_demand();
    }

    pub fn set_share(&mut self, config: &SenderConfig) {
        (self.max_bitrate, self.demand.tuning) = (config.max_bitrate, config.tuning);
        self.update_demand();
    }

    /// A source that has given no frame for a second, and for three intervals, has no bitrate.
    pub fn on_silence(&mut self, span: Duration) {
        if span > millis(1000).max(self.demand.frame_interval * 3) {
            self.target_kbps = 0.0;
        }
    }

    fn update_demand(&mut self) {
        if self.is_adaptive {
            self.demand.rate = self.max_bitrate * self.efficiency.get().max(MIN_EFFICIENCY).recip();
        }
    }

    /// Whether the routes leave an encoder hardly more than its least bitrate.
    pub fn is_below_floor(&self, budget: &Budget) -> bool {
        self.coded_rate(budget.available(&self.demand))
            < (MIN_BITRATE * FLOOR_MARGIN).min(self.coded_rate(self.demand.rate))
    }

    /// The coded video that a link carries at `rate`.
    pub fn coded_rate(&self, rate: Bitrate) -> Bitrate {
        rate * self.efficiency.get()
    }

    /// What a link carries for `coded` video.
    pub fn size_on_link(&self, coded: Size) -> Size {
        coded * self.efficiency.get().recip()
    }

    /// The bitrate that `budget` allows once its queues are gone.
    pub fn steady_bitrate(&self, budget: &Budget) -> Bitrate {
        self.coded_rate(budget.available(&self.demand).min(self.demand.rate))
    }

    /// Sets the next frame's target to what fits `budget`.
    pub fn target_within(&mut self, budget: &Budget, key: bool) -> EncoderTarget {
        let efficiency = self.efficiency.get();
        let min_bitrate = (self.steady_bitrate(budget) * MIN_TARGET_SHARE).max(MIN_BITRATE);
        let min_size = min_bitrate * self.demand.frame_interval.min(self.demand.latency);
        let bitrate = (budget.rate * efficiency).max(min_bitrate).min(self.max_bitrate);
        self.target_kbps = bitrate.as_kbps();
        EncoderTarget { bitrate, max_size: (budget.size * efficiency).max(min_size).min(MAX_FRAME), key }
    }

    /// Sets the next frame's target to the maximum bitrate, whatever the routes can take.
    pub fn fixed_target(&mut self, key: bool) -> EncoderTarget {
        self.target_kbps = self.max_bitrate.as_kbps();
        EncoderTarget { bitrate: self.max_bitrate, max_size: self.max_bitrate * FIXED_BUFFER, key }
    }

    /// A precoded source demands whatever rate it has.
    pub fn on_precoded_frame(&mut self, frame: &CodedFrame) {
        let rate = frame.size() / self.demand.frame_interval * self.efficiency.get().recip();
        self.demand.rate = self.demand.rate.lerp(rate, SOURCE_RATE_GAIN);
        self.target_kbps = (self.demand.rate * self.efficiency.get()).as_kbps().round();
    }

    /// A frame of `coded` bytes took `on_link` bytes, with headers and parity.
    pub fn on_frame_sent(&mut self, coded: Size, on_link: Size) {
        // A frame far below its target is mostly headers, and says little about a full one.
        let target = Bitrate::bps((self.target_kbps * 1e3) as u64) * self.demand.frame_interval;
        self.efficiency.update(coded / on_link, EFFICIENCY_GAIN * (coded / target).min(1.0));
        self.update_demand();
    }
}
