//! The policies' parameters.
//!
//! The fields' names are keys in scenario files, so they must not change.

use std::time::Duration;

use hopcast_common::{params, secs};

params! {
    /// The policies' parameters, for the lab to sweep.
    #[doc(hidden)]
    pub struct PolicyParams {
        /// The packets that a drop-tail queue holds, as ns-2's interface queue does.
        queue_packets: f64 = INTERFACE_QUEUE as f64,
        /// The time between the floods of `mdr` and `dsr-etx` while their routes work; 0 for none. The paper gives none.
        refresh_interval: Duration = REFRESH_INTERVAL,
        /// `auto`: a route replaces the one in use only if it costs less than this share. Idle links look better
        /// than they would under load.
        hysteresis: f64 = 0.7,
        /// `auto`: the share of its latency, beyond 200 ms, for which a stream keeps a suspect route. 0.4 to 3 score alike.
        outage_share: f64 = 0.4,
        /// `mdr`: a packet is lost when this many attempts fail in a row. It is 802.11's limit for long frames.
        attempts: f64 = 4.0,
        /// `mdr`: the share of a link's capacity, and of the air, that a GOP is planned to fill.
        max_load: f64 = 0.8,
        /// `mdr`: the share of the latency for which a frame may wait on one link.
        max_wait: f64 = 0.5,
        /// `mdr`: a congested link looks free as soon as the stream has left it, so a capacity that has fallen
        /// doubles no faster than this.
        capacity_doubling_time: Duration = secs(5),
        /// `cross-layer`: more attempts, whatever the deadline allows, would only hold the radio for a neighbour that
        /// has gone.
        max_attempts: f64 = 12.0,
        /// `rx-aware`: the paper's ω, the weight of retries against queue length.
        retry_weight: f64 = 0.5,
        /// `congestion-dsr`: the paper's share of busy time above which a node keeps out of routes.
        busy_threshold: f64 = 0.3,
        /// `congestion-dsr`: the paper's queue length from which it does.
        queue_threshold: f64 = 50.0,
        /// `disjoint`: the interference range, over the longest link. The paper says only that it is the larger,
        /// and ran in ns-2, whose radio reaches 250 m and interferes to 550 m.
        interference_ratio: f64 = 2.2,
    }
}

/// The length of ns-2's interface queue, in which the papers' packets waited.
pub const INTERFACE_QUEUE: usize = 50;

pub(crate) const REFRESH_INTERVAL: Duration = secs(3);
