//! The route of fewest expected transmissions, with all that Andreopoulos et al. give this baseline:
//! link state, the best modulation, packets queued by importance, and retry limits.

use hopcast_common::radio::RadioSettings;

use super::Policy;
use super::cross_layer::{MAX_ATTEMPTS, best_rate};
use super::rota::{Rota, Shares, evenly};
use crate::hop::{self, Crossing, Need};
use crate::{Aid, Aids, Situation, search};

pub(super) static POLICY: Policy = Policy {
    name: "etx",
    code: 11,
    source: "De Couto et al., A high-throughput path metric for multi-hop wireless routing",
    summary: "baseline: the route of fewest expected transmissions",
    planner: || Rota::of(least_etx),
    queueing: hop::by_deadline_then_worth,
    radio,
    needs: &[Need::Rate, Need::RetryLimit],
    aids: Aids::NONE.with(Aid::Importance),
    ..Policy::PLAIN
};

fn least_etx(situation: &Situation) -> Shares {
    evenly(search::cheapest(situation.view, situation.from, situation.to, |_, link| Some(link.etx())))
}

/// As many attempts as this link's bandwidth fits into an even share of the time left. Unlike
/// `cross-layer`, it takes no account of queues or of the links further on.
fn radio(crossing: &Crossing) -> RadioSettings {
    let Crossing { packet, now, capacity, .. } = *crossing;
    let hops = packet.routes.iter().map(|route| route.len()).max().unwrap_or(1);
    let fitting = packet.deadline().since(now).div_duration_f64(packet.size() / capacity) / hops as f64;
    RadioSettings {
        rate: crossing.signal_dbm.and_then(|signal| best_rate(&crossing.radio.rates, signal)),
        attempts: Some((fitting as u8).clamp(1, MAX_ATTEMPTS)),
        ..RadioSettings::default()
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::link::LinkState;

    use super::*;
    use crate::testing::{Scene, link, route};

    #[test]
    fn two_clean_hops_beat_one_that_takes_four_transmissions() {
        let lossy = LinkState { loss_out: 0.5, loss_in: 0.5, ..link(50) };
        let scene = Scene::new(&[("cam", "base", lossy), ("cam", "a", link(1)), ("a", "base", link(1))]);
        assert_eq!(least_etx(&scene.situation()), evenly([route("a-base")]));
    }
}
