//! The route of fewest expected transmissions: alone, and with all that Andreopoulos et al. give this baseline.
//! That is the best modulation, packets queued by importance, and retry limits.

use hopcast_common::radio::RadioSettings;

use super::cross_layer::best_rate;
use super::plain::PLAIN;
use super::round_robin::{Shares, WeightedRoundRobin, evenly};
use crate::hop::{self, EnqueueContext, RadioFeature};
use crate::{Aid, Aids, PlanContext, Policy, PolicyParams, search};

const COMMON: Policy = Policy {
    source: "De Couto et al., A high-throughput path metric for multi-hop wireless routing",
    planner: || WeightedRoundRobin::boxed(least_etx),
    ..PLAIN
};

pub(super) static PLAIN_ETX: Policy = Policy {
    name: "plain-etx",
    code: 17,
    summary: "baseline: the route of fewest expected transmissions, and nothing else",
    ..COMMON
};

pub(super) static POLICY: Policy = Policy {
    name: "etx",
    code: 11,
    summary: "baseline: the route of fewest expected transmissions",
    queueing: hop::by_deadline_then_importance,
    radio,
    needs: &[RadioFeature::Rate, RadioFeature::RetryLimit],
    aids: Aids::NONE.with(Aid::Importance),
    ..COMMON
};

fn least_etx(context: &PlanContext) -> Shares {
    evenly(search::cheapest(context.view, context.from, context.to, |_, link| Some(link.etx())))
}

/// As many attempts as this link's bandwidth fits into an even share of the time left. Unlike
/// `cross-layer`, it takes no account of queues or of the links further on.
fn radio(context: &EnqueueContext) -> RadioSettings {
    let EnqueueContext { packet, now, capacity, .. } = *context;
    let hops = packet.routes.iter().map(|route| route.len()).max().unwrap_or(1);
    let fitting = packet.deadline().since(now).div_duration_f64(packet.size() / capacity) / hops as f64;
    RadioSettings {
        rate: context.signal_dbm.and_then(|signal| best_rate(&context.radio.rates, signal)),
        attempts: Some((fitting as u8).clamp(1, PolicyParams::default().max_attempts as u8)),
        ..RadioSettings::default()
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::link::LinkState;

    use super::*;
    use crate::testing::{PlanFixture, link, route};

    #[test]
    fn two_clean_hops_beat_one_that_takes_four_transmissions() {
        let lossy = LinkState { loss_out: 0.5, loss_in: 0.5, ..link(50) };
        let fixture =
            PlanFixture::new(&[("cam", "base", lossy), ("cam", "a", link(1)), ("a", "base", link(1))]);
        assert_eq!(least_etx(&fixture.context()), evenly([route("a-base")]));
    }
}
