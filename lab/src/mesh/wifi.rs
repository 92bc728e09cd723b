//! The settings of the 802.11 air.

use std::time::Duration;

use hopcast_common::{Bitrate, micros, millis};

use super::NodeIndex;
use super::error::{BadMesh, Checked, require};

/// An 802.11 air. Each radio is an interface that gives readings and obeys settings.
#[derive(Clone, Debug, PartialEq)]
pub struct Wifi {
    /// The timings and rates.
    pub standard: Standard,
    /// The rate of unicast frames for which neither node nor link names one. With none, each radio
    /// finds the best for each neighbour.
    pub rate: Option<Bitrate>,
    /// The rate of multicast frames; with none, the slowest.
    pub multicast_rate: Option<Bitrate>,
    /// Who hears whom, and how well.
    pub propagation: Propagation,
    /// How signals vary from moment to moment.
    pub fading: Option<Fading>,
    /// The weakest frame that a radio detects, in dBm.
    pub sensitivity_dbm: f64,
    /// What an overlap does to a frame.
    pub capture: Capture,
    /// Each access class has its own queue and timings. Otherwise plain DCF ignores the classes.
    pub edca: bool,
    /// Contention-free time for some links.
    pub hcca: Option<Hcca>,
}

impl Wifi {
    /// Plain DCF with rate control, and ns-3's sensitivity.
    pub fn new(standard: Standard, propagation: Propagation) -> Self {
        Self {
            standard,
            rate: None,
            multicast_rate: None,
            propagation,
            fading: None,
            sensitivity_dbm: -82.0,
            capture: Capture::Sinr,
            edca: false,
            hcca: None,
        }
    }

    pub(super) fn check(&self) -> Checked {
        self.check_rate(self.rate)?;
        self.check_rate(self.multicast_rate)?;
        require((-110.0..=0.0).contains(&self.sensitivity_dbm), "sensitivity must be from -110 to 0 dBm")?;
        match self.propagation {
            Propagation::Links => {}
            Propagation::Range(metres) => require(metres > 0.0, "the range must be above 0 m")?,
            Propagation::PathLoss(loss) => {
                require(
                    (loss.power_dbm - loss.first_metre_db).is_finite(),
                    "power and loss must be numbers",
                )?;
                require(
                    (1.0..=10.0).contains(&loss.exponent),
                    "the path loss exponent must be from 1 to 10",
                )?;
                require((0.0..=30.0).contains(&loss.shadowing_db), "shadowing must be from 0 to 30 dB")?;
            }
        }
        if let Some(fading) = self.fading {
            require((0.0..=1e6).contains(&fading.k_factor), "fading's K factor must be from 0 to a million")?;
            require(fading.coherence >= micros(1), "fading's coherence time must be at least 1us")?;
        }
        Ok(())
    }

    pub(super) fn check_rate(&self, rate: Option<Bitrate>) -> Checked {
        let Some(rate) = rate else { return Ok(()) };
        let rates = self.standard.rates();
        if rates.contains(&rate) {
            return Ok(());
        }
        let known: Vec<_> = rates.iter().map(|rate| rate.as_mbps().to_string()).collect();
        Err(BadMesh(format!(
            "these radios have no rate of {} Mb/s: use one of {}",
            rate.as_mbps(),
            known.join(", ")
        )))
    }
}

/// A physical layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standard {
    /// 802.11a: OFDM.
    A,
    /// 802.11b: DSSS and CCK, with the long preamble.
    B,
    /// 802.11g with no 802.11b stations about: OFDM and the short slot.
    G,
}

impl Standard {
    /// Its rates, slowest first.
    pub fn rates(self) -> &'static [Bitrate] {
        const fn all<const N: usize>(kbps: [u64; N]) -> [Bitrate; N] {
            let (mut rates, mut at) = ([Bitrate::ZERO; N], 0);
            while at < N {
                rates[at] = Bitrate::kbps(kbps[at]);
                at += 1;
            }
            rates
        }
        match self {
            Self::B => &const { all([1000, 2000, 5500, 11_000]) },
            Self::A | Self::G => &const { all([6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000]) },
        }
    }
}

/// Who hears whom, and how well.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Propagation {
    /// Only the ends of a link hear each other, at its signal, or else at one that follows its measured delivery.
    Links,
    /// Radios within this many metres hear each other at -50 dBm, and others not at all.
    Range(f64),
    /// Signals weaken with distance.
    PathLoss(PathLoss),
}

/// Log-distance path loss with log-normal shadowing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PathLoss {
    /// The power sent, with both antennas' gains, in dBm.
    pub power_dbm: f64,
    /// The loss over the first metre, in dB.
    pub first_metre_db: f64,
    /// 2 in free space, and up to about 4 among obstacles.
    pub exponent: f64,
    /// The standard deviation, in dB, of a further loss drawn once for each pair of nodes.
    pub shadowing_db: f64,
}

impl PathLoss {
    /// The signal at this distance, without shadowing.
    pub(crate) fn mean_dbm(&self, metres: f64) -> f64 {
        self.power_dbm - self.first_metre_db - 10.0 * self.exponent * metres.max(1.0).log10()
    }

    /// The distance at which that falls to `dbm`.
    pub(crate) fn range_m(&self, dbm: f64) -> f64 {
        10_f64.powf((self.power_dbm - self.first_metre_db - dbm) / (10.0 * self.exponent))
    }
}

impl Default for PathLoss {
    /// 100 mW at 2.4 GHz among some obstacles, which falls to -82 dBm at 117 m.
    fn default() -> Self {
        Self { power_dbm: 20.0, first_metre_db: 40.0, exponent: 3.0, shadowing_db: 0.0 }
    }
}

/// Rician block fading, the same in both directions of a pair.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fading {
    /// The direct path's power over the scattered paths'. 0 is Rayleigh fading.
    pub k_factor: f64,
    /// The coherence time: how long each gain holds.
    pub coherence: Duration,
}

impl Default for Fading {
    /// A fair line of sight, at walking pace.
    fn default() -> Self {
        Self { k_factor: 6.0, coherence: millis(40) }
    }
}

/// What an overlap does to the frame that a radio is receiving. The later frame is always lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capture {
    /// The overlapped part is decoded at its SINR.
    Sinr,
    /// Any overlap with a frame above the radio's sensitivity destroys it.
    None,
}

/// Contention-free time, granted as by HCCA's admission control.
#[derive(Clone, Debug, PartialEq)]
pub struct Hcca {
    /// Each reservation recurs once in this time.
    pub service_interval: Duration,
    /// Those of links that would interfere must fit in the interval together.
    pub reservations: Vec<Reservation>,
}

/// One link's transmission opportunity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reservation {
    /// The node that may send.
    pub from: NodeIndex,
    /// Its neighbour.
    pub to: NodeIndex,
    /// For how long in each service interval.
    pub txop: Duration,
}
