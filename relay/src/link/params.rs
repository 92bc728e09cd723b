//! The link layer's parameters. "Swept" ones were chosen by sweeps in the lab.

use std::time::Duration;

use hopcast_common::{millis, params};

params! {
    /// The link layer's parameters, for the lab to sweep.
    #[doc(hidden)]
    pub struct LinkParams {
        /// The airtime that may wait in the driver. Linux's airtime queue limits allow 5 to 12 ms, and 6 and 12 score alike.
        driver_queue: Duration = millis(6),
        /// On a routed path the window covers this many round trips, as BBR's does.
        window_gain: f64 = 2.0,
        /// The time constant of the capacity estimate. Swept.
        capacity_memory: Duration = millis(400),
        /// A wait that every datagram has had for this long is part of the path, and not a queue of ours.
        standing_window: Duration = millis(700),
        /// The least probe timeout. A radio's own retries take about this long.
        least_probe_timeout: Duration = millis(15),
        /// A link that never stalls is suspect once silent for this share of the time that its packets have left.
        least_patience: f64 = 0.13,
        /// One whose stalls pass is suspect after this. Swept: 115 to 200 ms score alike.
        most_patience: Duration = millis(160),
        /// The shortest silence that counts as a stall that passed: about one fade at walking pace.
        least_stall: Duration = millis(42),
        /// The share of the way from the least patience to the most that one such stall earns. Swept.
        stall_credit: f64 = 0.6,
        /// How long in use without a stall cancels one that passed. Swept.
        stall_memory: Duration = millis(2500),
        /// The least time between the probes of a stalled link that streams use. Swept: 10 to 30 ms score alike.
        probe_interval: Duration = millis(15),
        /// The most of the way back that acknowledgements may take.
        ack_share: f64 = 0.3,
        /// On a radio they are at least this share apart of the time that the last arrival waited. Swept.
        ack_wait_share: f64 = 0.5,
        /// The least time between acknowledgements, after the first two.
        ack_spacing: Duration = millis(4),
    }
}
