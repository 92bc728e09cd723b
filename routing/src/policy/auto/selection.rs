//! Which routes a stream is using: the one that takes least airtime, and others beside it while they add
//! capacity.

use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::{Instant, Route, millis, secs};

use super::multipath::Multipath;
use crate::{Aid, PlanContext, PolicyParams, search};

const MAX_CANDIDATES: usize = 5;

/// How often to search again when no link has come or gone.
const SEARCH_INTERVAL: Duration = millis(250);

/// The hold-down after a change of route. It triples with each that follows within [`HOLD_DOWN_RESET`] of the
/// last's end.
const MIN_HOLD_DOWN: Duration = millis(300);
const MAX_HOLD_DOWN: Duration = secs(6);
const HOLD_DOWN_RESET: Duration = secs(1);

/// A route that costs this many times as much replaces a suspect one at once. That grows by one with each
/// step.
const INITIAL_TOLERANCE: f64 = 2.5;
const TOLERANCE_STEP: Duration = millis(25);

/// The latency for which the measured cost and the times above were chosen.
const DEFAULT_LATENCY: Duration = millis(200);

#[derive(Default)]
pub(super) struct Selection {
    in_use: Vec<Route>,
    candidates: Vec<Route>,
    searched: Option<(Instant, u64)>,
    /// When the last hold-down ends, and its length.
    hold_down: Option<(Instant, Duration)>,
    suspect_since: Option<Instant>,
    multipath: Multipath,
}

impl Selection {
    pub fn in_use(&self) -> &[Route] {
        &self.in_use
    }

    pub fn candidates(&self) -> &[Route] {
        &self.candidates
    }

    pub fn update(&mut self, context: &PlanContext, params: &PolicyParams) {
        self.search(context);
        let best =
            self.candidates.iter().min_by(|a, b| cost(context, a).total_cmp(&cost(context, b))).cloned();
        self.drop_broken(context, best.as_ref(), params);
        match (self.in_use.as_slice(), best) {
            ([], best) => {
                let last_resort = || search::best_if_all_recover(context.view, context.from, context.to);
                self.in_use.extend(best.or_else(last_resort));
            }
            _ if self.multipath.is_measuring(context.now) => {}
            ([current], Some(best)) if cost(context, &best) < cost(context, current) * params.hysteresis => {
                self.change_to(context.now, best)
            }
            _ => {}
        }
        if context.demand.aids.has(Aid::Multipath) {
            self.multipath.update(context, &mut self.in_use, &self.candidates);
        }
    }

    fn search(&mut self, context: &PlanContext) {
        let PlanContext { now, view: topology, from, to, .. } = *context;
        if self
            .searched
            .is_none_or(|(at, epoch)| epoch != topology.epoch() || now.since(at) >= SEARCH_INTERVAL)
        {
            self.searched = Some((now, topology.epoch()));
            self.candidates = search::diverse(topology, from, to, MAX_CANDIDATES);
            if airtime_weight(context) > 0.0 {
                let working = |_, link: &LinkState| search::expected_airtime(link).filter(|_| !link.suspect);
                let least_airtime = search::cheapest(topology, from, to, working);
                self.candidates.extend(least_airtime.filter(|route| !self.candidates.contains(route)));
            }
        }
    }

    /// Replaces a suspect route with one of about the same cost. The longer it is silent, the more the
    /// replacement may cost.
    fn drop_broken(&mut self, context: &PlanContext, best: Option<&Route>, params: &PolicyParams) {
        self.in_use.retain(|route| context.estimate(route).is_some());
        let is_suspect = |route: &Route| context.estimate(route).is_some_and(|estimate| estimate.suspect);
        self.suspect_since =
            self.in_use.iter().any(is_suspect).then(|| self.suspect_since.unwrap_or(context.now));
        let (Some(since), Some(best)) = (self.suspect_since, best) else { return };
        // A stream with time to spare waits for the route to recover. Relays' detours serve it meanwhile.
        let wait = context.demand.latency.saturating_sub(DEFAULT_LATENCY).mul_f64(params.outage_share);
        if context.now < since + wait {
            return;
        }
        let tolerance = INITIAL_TOLERANCE + context.now.since(since + wait).div_duration_f64(TOLERANCE_STEP);
        let has_others = !self.in_use.iter().all(is_suspect);
        // A route that cannot carry what is being sent would lose frames too.
        let overload =
            context.estimate(best).map_or(1.0, |it| context.ledger.rate(context.now) / it.capacity);
        let alternative = cost(context, best) * overload.max(1.0);
        self.in_use.retain(|route| {
            !is_suspect(route) || !(has_others || alternative < cost(context, route) * tolerance)
        });
    }

    /// Changes the route and starts a hold-down, unless the last is still running.
    fn change_to(&mut self, now: Instant, route: Route) {
        let length = match self.hold_down {
            Some((ends, _)) if now < ends => return,
            Some((ends, length)) if now < ends + HOLD_DOWN_RESET => (length * 3).min(MAX_HOLD_DOWN),
            _ => MIN_HOLD_DOWN,
        };
        (self.in_use, self.hold_down) = (vec![route], Some((now + length, length)));
    }
}

/// How far a route's cost is its airtime alone. Delay, stalls and queues count as they threaten the deadline.
fn airtime_weight(context: &PlanContext) -> f64 {
    (1.0 - DEFAULT_LATENCY.div_duration_f64(context.demand.latency)).max(0.0)
}

/// The cost of a packet on `route`, scaled by how far other streams hold this one below its demand on any link.
fn cost(context: &PlanContext, route: &Route) -> f64 {
    let PlanContext { now, view: topology, from, ledger: history, demand, .. } = *context;
    let (mut measured, mut airtime, mut shortfall) = (0.0, Some(0.0), 1.0_f64);
    for hop in route.hops(from) {
        let Some(link) = topology.link(hop) else { return f64::INFINITY };
        measured += search::link_cost(&link);
        airtime = airtime.zip(search::expected_airtime(&link)).map(|(so_far, more)| so_far + more);
        shortfall = shortfall.max(demand.rate.min(link.capacity) / history.share_of(now, from, hop, &link));
    }
    let weight = airtime.map_or(0.0, |_| airtime_weight(context));
    (measured * shortfall).powf(1.0 - weight) * airtime.unwrap_or(1.0).powf(weight)
}
