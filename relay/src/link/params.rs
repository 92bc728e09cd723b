//! The link layer's parameters. "Swept" ones were chosen by sweeps in the lab.

use std::time::Duration;

use hopcast_common::{millis, params};

params! {
    /// The link layer's parameters, for the lab to sweep.
    #[doc(hidden)]
    pub struct LinkParams {
        /// The airtime that may wait in the driver. Linux's airtime queue limits allow 5 to 12 ms, and 6 and 12 score alike.
        driver_queue: Duration = millis(6),
        /// The same on a link that carries bulk and no stream, so that a whole burst makes one aggregate. Swept.
        bulk_driver_queue: Duration = millis(30),
        /// On a routed path the window covers this many RTTs, as BBR's does.
        window_gain: f64 = 2.0,
        /// The time constant of the capacity estimate. Swept.
        capacity_time_constant | capacity_memory: Duration = millis(400),
        /// A delay that every datagram has had for this long is standing delay: part of the path, and not a
        /// queue of ours.
        standing_window: Duration = millis(700),
        /// The minimum probe timeout. A radio's own retries take about this long.
        min_probe_timeout | least_probe_timeout: Duration = millis(15),
        /// A link that never stalls is suspect once silent for this share of the time that its packets have left.
        min_suspect_share | least_patience: f64 = 0.13,
        /// A link that recovers from its stalls is suspect after this. Swept: 115 to 200 ms score alike.
        max_suspect_timeout | most_patience: Duration = millis(160),
        /// The shortest silence that counts as a transient stall: about one fade at walking pace.
        min_stall | least_stall: Duration = millis(42),
        /// How far one transient stall moves the suspect timeout from its minimum to its maximum. Swept.
        stall_credit: f64 = 0.6,
        /// How long in use without a stall takes the suspect timeout from its maximum to its minimum. Swept.
        stall_credit_lifetime | stall_memory: Duration = millis(2500),
        /// The minimum interval between the probes of a stalled link that streams use. Swept: 10 to 30 ms
        /// score alike.
        probe_interval: Duration = millis(15),
        /// The time between the copies of an urgent packet. Swept: a shorter one costs video more than it gains.
        duplicate_interval: Duration = millis(25),
        /// The largest share of a link's capacity that those copies may take.
        duplicate_share: f64 = 0.01,
        /// The largest share of the reverse direction's capacity that acknowledgements may take.
        ack_share: f64 = 0.3,
        /// On a radio, their minimum interval as a share of the last arrival's queueing delay. Swept.
        ack_wait_share: f64 = 0.5,
        /// The minimum interval between acknowledgements, after the first two.
        ack_spacing: Duration = millis(4),
    }
}

impl LinkParams {
    /// For streams with `factor` times the default latency. On a slow, busy channel a stall is a queue, and each probe
    /// lengthens it. The suspect timeout grows less, as a dead link must still leave time for a detour.
    pub(super) fn stretched(self, factor: f64) -> Self {
        Self {
            min_probe_timeout: self.min_probe_timeout.mul_f64(factor),
            probe_interval: self.probe_interval.mul_f64(factor),
            max_suspect_timeout: self.max_suspect_timeout.mul_f64(factor.sqrt()),
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_scenario_can_name_a_parameter_by_its_alias() {
        let with = |name| {
            assert!(LinkParams::NAMES.contains(&name), "{name}");
            let mut params = LinkParams::default();
            params.set(name, 7.0);
            assert_ne!(params, LinkParams::default(), "{name}");
            params
        };
        for (alias, name) in [
            ("capacity_memory", "capacity_time_constant"),
            ("least_probe_timeout", "min_probe_timeout"),
            ("least_patience", "min_suspect_share"),
            ("most_patience", "max_suspect_timeout"),
            ("least_stall", "min_stall"),
            ("stall_memory", "stall_credit_lifetime"),
        ] {
            assert_eq!(with(alias), with(name));
        }
    }
}
