//! DSR with ETX. It has the floods, the link figures and the queue of `mdr`, and none of its planning.

use super::plain::PLAIN;
use super::round_robin::{Shares, WeightedRoundRobin, evenly};
use crate::discovery::Flooding;
use crate::params::REFRESH_INTERVAL;
use crate::{PlanContext, Policy, search};

pub(super) static POLICY: Policy = Policy {
    name: "dsr-etx",
    code: 16,
    source: "De Couto et al., A high-throughput path metric for multi-hop wireless routing",
    summary: "baseline: the least ETX in a cache of links found on demand",
    discovery: Some(FLOODING),
    planner: || WeightedRoundRobin::boxed(least_etx_in_cache),
    ..PLAIN
};

pub(super) const FLOODING: Flooding = Flooding { refresh: Some(REFRESH_INTERVAL), ..Flooding::BY_ETX };

/// As in De Couto's DSR, the figures of links in use come back to the source between floods.
pub(super) fn least_etx_in_cache(
    &PlanContext { found, view: topology, from, to, .. }: &PlanContext,
) -> Shares {
    evenly(search::cheapest(&found.chart, from, to, |hop, link| {
        Some(topology.updated(hop).unwrap_or(*link).etx())
    }))
}
