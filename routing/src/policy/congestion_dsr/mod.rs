//! Moleme, Odhiambo and Kurien: DSR over a cache of links weighed by ETX, in which congested nodes
//! keep out of new routes, with the radio's rate set by the signal.

mod throughput;

use hopcast_common::radio::RadioSettings;

pub use self::throughput::rate_thresholds;
use super::dsr_etx::least_etx_in_cache;
use super::plain::PLAIN;
use super::round_robin::WeightedRoundRobin;
use crate::discovery::Flooding;
use crate::hop::{EnqueueContext, RadioFeature};
use crate::{Policy, PolicyParams};

pub(super) static POLICY: Policy = Policy {
    name: "congestion-dsr",
    code: 7,
    source: "Moleme, Odhiambo and Kurien, Cross-layer optimization for video streaming applications over IEEE 802.11 mesh networks",
    summary: "DSR by ETX round congested nodes; rate from the signal",
    discovery: Some(Flooding {
        withholds: |busy, queued| is_congested(busy, queued, &PolicyParams::default()),
        shuns_one_way_links: true,
        ..Flooding::BY_ETX
    }),
    planner: || WeightedRoundRobin::boxed(least_etx_in_cache),
    radio,
    needs: &[RadioFeature::Rate, RadioFeature::BusyTime],
    ..PLAIN
};

pub(super) fn is_congested(busy: f64, queued: usize, params: &PolicyParams) -> bool {
    busy > params.busy_threshold || queued as f64 >= params.queue_threshold
}

fn radio(context: &EnqueueContext) -> RadioSettings {
    let rate = context.signal_dbm.and_then(|signal| throughput::rate_at(&context.radio.rates, signal));
    RadioSettings { rate, ..RadioSettings::default() }
}
