//! What a scenario file says of radios, hosts and routed links that [`Mesh`](super::Mesh) has no field for.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use hopcast_common::{Bitrate, Size, millis};
use hopcast_media::Preference;
use hopcast_relay::LinkParams;
use hopcast_routing::PolicyParams;
use hopcast_sender::RateParams;

use super::ids::NodeIndex;
use super::wifi::PathLoss;

/// How often the Linux driver reads a radio.
const DRIVER_READING_INTERVAL: Duration = millis(500);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hardware {
    /// Makes the 802.11a of the mesh's air into 802.11n or ac.
    pub high_throughput: Option<HighThroughput>,
    pub radio: RadioRules,
    /// The time between a radio's readings; `None` if it gives none.
    pub reading_interval: Option<Duration>,
    /// The minimum and maximum delay between a host and its radio, each way.
    pub host_delay: [Duration; 2],
    /// By a link's index in the mesh's links: forth and back.
    pub timings: BTreeMap<usize, [Timing; 2]>,
    /// How long every encoder takes over a frame, in place of its camera's own figure.
    pub encode_time: Option<Duration>,
    /// What every encoder keeps when the bitrate is short; `None` for both its size and its frame rate.
    pub preference: Option<Preference>,
    /// The viewers that pass their video on to a network player, and so ask for key frames.
    pub network_outputs: BTreeSet<NodeIndex>,
    /// What every node's software is built with.
    pub params: Params,
}

impl Default for Hardware {
    fn default() -> Self {
        Self {
            high_throughput: None,
            radio: RadioRules::default(),
            reading_interval: Some(DRIVER_READING_INTERVAL),
            host_delay: [Duration::ZERO; 2],
            timings: BTreeMap::new(),
            encode_time: None,
            preference: Some(Preference::default()),
            network_outputs: BTreeSet::new(),
            params: Params::default(),
        }
    }
}

/// The settings of the 802.11 air beyond those of [`Wifi`](super::Wifi).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RadioRules {
    /// A unicast frame longer than this is preceded by RTS and CTS.
    pub rts_threshold: Option<Size>,
    /// The long retry limit: the attempts at a frame that follows a CTS.
    pub long_attempts: u8,
    /// The rate of RTS, CTS and ACK. With none, RTS and CTS use the slowest, and an ACK follows its frame.
    pub basic_rate: Option<Bitrate>,
    /// The weakest signal that makes the channel busy; with none, the sensitivity.
    pub carrier_sense_dbm: Option<f64>,
    /// How far a signal is sensed, where a range takes the place of path loss.
    pub carrier_sense_m: Option<f64>,
    /// Reception by thresholds, with no noise or error curves: a frame survives each later signal that is
    /// this much weaker.
    pub capture_db: Option<f64>,
    /// The other slope of a two-slope path loss. A signal is the weaker of the two.
    pub second_slope: Option<PathLoss>,
    /// The MAC departs from the standard where ns-2's does. `docs/radio-model.md` lists how.
    pub ns2_mac: bool,
    pub tdma: Option<Tdma>,
}

/// Reservations that follow the video: a slot in each cycle for every link that is carrying some.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tdma {
    pub slot: Duration,
    /// The share of each cycle that is left for contention.
    pub contention_share: f64,
}

impl Default for Tdma {
    /// At 2 Mb/s the slot holds two full datagrams, and one acknowledgement the other way.
    fn default() -> Self {
        Self { slot: millis(13), contention_share: 0.25 }
    }
}

impl Default for RadioRules {
    fn default() -> Self {
        Self {
            rts_threshold: None,
            // The standard's dot11LongRetryLimit.
            long_attempts: 4,
            basic_rate: None,
            carrier_sense_dbm: None,
            carrier_sense_m: None,
            capture_db: None,
            second_slope: None,
            ns2_mac: false,
            tdma: None,
        }
    }
}

/// The controllers' parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Params {
    pub link: LinkParams,
    pub rate: RateParams,
    pub policy: PolicyParams,
}

/// 802.11n or ac, with one spatial stream and the long guard interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HighThroughput {
    /// 802.11ac.
    pub very_high: bool,
    pub width_mhz: u16,
    /// The modulation and coding scheme of unicast frames; with none, Minstrel-HT chooses.
    pub mcs: Option<usize>,
}

impl HighThroughput {
    /// The rate of each MCS, slowest first.
    pub fn rates(self) -> Vec<Bitrate> {
        /// Data bits on each subcarrier of a symbol, in sixths.
        const SIXTHS: [u64; 10] = [3, 6, 9, 12, 18, 24, 27, 30, 36, 40];
        const SYMBOLS_PER_SECOND: u64 = 250_000;
        let (subcarriers, very_high_schemes) = match self.width_mhz {
            20 => (52, 9),
            40 => (108, 10),
            _ => (234, 10),
        };
        let schemes = &SIXTHS[..if self.very_high { very_high_schemes } else { 8 }];
        schemes.iter().map(|sixths| Bitrate::bps(subcarriers * sixths * SYMBOLS_PER_SECOND / 6)).collect()
    }
}

/// How one direction of a link times its deliveries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Timing {
    /// Jitter also delays the frames behind, so that none is reordered.
    pub in_order: bool,
    /// Frames are held, and delivered in one batch each time this interval ends.
    pub batch: Duration,
}
