//! Which routes a stream is using: the one that takes the least air, and others beside it while they add capacity.

use std::time::Duration;

use hopcast_common::{Instant, Route, millis, secs};

use super::multipath::Multipath;
use crate::{Aid, Situation, search};

const CANDIDATES: usize = 5;

/// How often to search again when no link has come or gone.
const SEARCH_INTERVAL: Duration = millis(250);

/// A route replaces the one in use only if it costs less than this share. Links that are idle look
/// better than they would under load.
const HYSTERESIS: f64 = 0.7;

/// The hold-down after such a change. It triples with each that follows within [`CALM`] of the last's end.
const FIRST_HOLD_DOWN: Duration = millis(300);
const LONGEST_HOLD_DOWN: Duration = secs(6);
const CALM: Duration = secs(1);

/// A route that costs this many times as much replaces a suspect one at once. That grows by one with each step.
const FIRST_TOLERANCE: f64 = 2.5;
const TOLERANCE_STEP: Duration = millis(25);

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

    pub fn review(&mut self, situation: &Situation) {
        self.search(situation);
        let best =
            self.candidates.iter().min_by(|a, b| cost(situation, a).total_cmp(&cost(situation, b))).cloned();
        self.drop_broken(situation, best.as_ref());
        match (self.in_use.as_slice(), best) {
            ([], best) => {
                let last_resort =
                    || search::best_if_all_recover(situation.view, situation.from, situation.to);
                self.in_use.extend(best.or_else(last_resort));
            }
            _ if self.multipath.is_measuring(situation.now) => {}
            ([current], Some(best)) if cost(situation, &best) < cost(situation, current) * HYSTERESIS => {
                self.change_to(situation.now, best)
            }
            _ => {}
        }
        if situation.demand.aids.has(Aid::Multipath) {
            self.multipath.review(situation, &mut self.in_use, &self.candidates);
        }
    }

    fn search(&mut self, &Situation { now, view, from, to, .. }: &Situation) {
        if self.searched.is_none_or(|(at, epoch)| epoch != view.epoch() || now.since(at) >= SEARCH_INTERVAL) {
            self.searched = Some((now, view.epoch()));
            self.candidates = search::diverse(view, from, to, CANDIDATES);
        }
    }

    /// A suspect route is given up for one that is about as good. The longer it is silent, the worse that may be.
    fn drop_broken(&mut self, situation: &Situation, best: Option<&Route>) {
        self.in_use.retain(|route| situation.outlook(route).is_some());
        let is_suspect = |route: &Route| situation.outlook(route).is_some_and(|outlook| outlook.suspect);
        self.suspect_since =
            self.in_use.iter().any(is_suspect).then(|| self.suspect_since.unwrap_or(situation.now));
        let (Some(since), Some(best)) = (self.suspect_since, best) else { return };
        let tolerance = FIRST_TOLERANCE + situation.now.since(since).div_duration_f64(TOLERANCE_STEP);
        let has_others = !self.in_use.iter().all(is_suspect);
        // A route that cannot carry what is being sent would spoil frames of its own.
        let overload =
            situation.outlook(best).map_or(1.0, |it| situation.ledger.rate(situation.now) / it.capacity);
        let alternative = cost(situation, best) * overload.max(1.0);
        self.in_use.retain(|route| {
            !is_suspect(route) || !(has_others || alternative < cost(situation, route) * tolerance)
        });
    }

    /// Changes the route and starts a hold-down, unless the last is still running.
    fn change_to(&mut self, now: Instant, route: Route) {
        let length = match self.hold_down {
            Some((ends, _)) if now < ends => return,
            Some((ends, length)) if now < ends + CALM => (length * 3).min(LONGEST_HOLD_DOWN),
            _ => FIRST_HOLD_DOWN,
        };
        (self.in_use, self.hold_down) = (vec![route], Some((now + length, length)));
    }
}

/// The airtime of a packet on `route`, raised by as much as other streams keep of some link from this one.
fn cost(situation: &Situation, route: &Route) -> f64 {
    let Situation { now, view, from, ledger, demand, .. } = *situation;
    let (mut airtime, mut shortfall) = (0.0, 1.0_f64);
    for hop in route.hops(from) {
        let Some(link) = view.link(hop) else { return f64::INFINITY };
        airtime += search::crossing_cost(&link);
        shortfall = shortfall.max(demand.rate.min(link.capacity) / ledger.share_of(now, from, hop, &link));
    }
    airtime * shortfall
}
