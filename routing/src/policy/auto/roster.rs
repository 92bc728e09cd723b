//! Which routes a stream is using. They change only for a reason, so that the stream does not flap.

use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Route, millis, secs};

use crate::{Aid, Situation, search};

const CANDIDATES: usize = 5;
const MAX_IN_USE: usize = 4;

/// How often to search again when no link has come or gone.
const SEARCH_INTERVAL: Duration = millis(500);

/// A shortage must last this long before another route is taken on: one fade is not a shortage.
const SHORTAGE_PATIENCE: Duration = millis(60);

/// A route is let go once the others can carry this many times the demand.
const AMPLE: f64 = 1.3;

/// A route that adds less than this share of the total is not worth its risk.
const WORTHWHILE: f64 = 0.08;

/// How long a new route runs before its effect on the total capacity is judged.
const TRIAL: Duration = millis(700);

/// How long a route that added nothing is left alone: at first, and at most.
const FIRST_REST: Duration = secs(3);
const LONGEST_REST: Duration = secs(48);

/// One route replaces another that suffices only if it needs at most this share of the transmissions.
const CHEAPER: f64 = 0.8;

#[derive(Default)]
pub(super) struct Roster {
    in_use: Vec<Route>,
    candidates: Vec<Route>,
    searched: Option<(Instant, u64)>,
    short_since: Option<Instant>,
    trial: Option<Trial>,
    rests: Vec<Rest>,
}

/// Whether two routes share air cannot be seen from their links. It shows when using both carries
/// no more than using one did.
struct Trial {
    ends: Instant,
    capacity_before: Bitrate,
    capacities: Vec<Bitrate>,
}

struct Rest {
    route: Route,
    until: Instant,
    length: Duration,
}

impl Roster {
    pub fn in_use(&self) -> &[Route] {
        &self.in_use
    }

    pub fn candidates(&self) -> &[Route] {
        &self.candidates
    }

    pub fn review(&mut self, situation: &Situation) {
        self.search(situation);
        self.drop_broken(situation);
        if self.in_use.is_empty() {
            self.trial = None;
            let last_resort = || search::best_or_suspect(situation.view, situation.from, situation.to);
            self.in_use.extend(self.first_choice(situation).or_else(last_resort));
        }
        self.judge_trial(situation);
        self.drop_spare(situation);
        self.cover_shortage(situation);
        self.prefer_cheaper(situation);
    }

    fn search(&mut self, &Situation { now, view, from, to, .. }: &Situation) {
        if self.searched.is_none_or(|(at, epoch)| epoch != view.epoch() || now.since(at) >= SEARCH_INTERVAL) {
            self.searched = Some((now, view.epoch()));
            self.candidates = search::diverse(view, from, to, CANDIDATES);
            self.rests.retain(|rest| now.since(rest.until) < LONGEST_REST);
        }
    }

    /// A suspect route is kept only while there is no other.
    fn drop_broken(&mut self, situation: &Situation) {
        let has_choice = !self.candidates.is_empty();
        self.in_use
            .retain(|route| situation.outlook(route).is_some_and(|outlook| !(outlook.suspect && has_choice)));
    }

    /// The cheapest route that suffices, or else the widest.
    fn first_choice(&self, situation: &Situation) -> Option<Route> {
        let capped =
            |route: &&Route| capacity(situation, std::slice::from_ref(route)).min(situation.demand.rate);
        self.candidates.iter().rev().max_by_key(capped).cloned()
    }

    fn judge_trial(&mut self, situation: &Situation) {
        let Some(trial) = &mut self.trial else { return };
        trial.capacities.push(capacity(situation, &self.in_use));
        if situation.now < trial.ends {
            return;
        }
        // The first half was spent finding the new level.
        let settled = &trial.capacities[trial.capacities.len() / 2..];
        let after = settled.iter().copied().sum::<Bitrate>() * (1.0 / settled.len() as f64);
        let gained = after > trial.capacity_before * (1.0 + WORTHWHILE);
        self.trial = None;
        if let Some((weakest, _)) = self.weakest(situation).filter(|_| !gained) {
            let route = self.in_use.remove(weakest);
            self.rest(situation.now, route);
        }
    }

    fn rest(&mut self, now: Instant, route: Route) {
        let before =
            self.rests.iter().position(|rest| rest.route == route).map(|at| self.rests.swap_remove(at));
        let length = before.map_or(FIRST_REST, |rest| (rest.length * 2).min(LONGEST_REST));
        self.rests.push(Rest { route, until: now + length, length });
    }

    /// The route in use that would be missed least, and the capacity of the others. None if it is alone.
    fn weakest(&self, situation: &Situation) -> Option<(usize, Bitrate)> {
        let without = |at| {
            let mut others = self.in_use.clone();
            others.remove(at);
            (at, capacity(situation, &others))
        };
        (0..self.in_use.len()).filter(|_| self.in_use.len() > 1).map(without).max_by_key(|&(_, left)| left)
    }

    fn drop_spare(&mut self, situation: &Situation) {
        let Some((weakest, left)) = self.weakest(situation) else { return };
        let adds_little = left > capacity(situation, &self.in_use) * (1.0 - WORTHWHILE / 2.0);
        if adds_little || left >= situation.demand.rate * AMPLE {
            self.in_use.remove(weakest);
        }
    }

    fn cover_shortage(&mut self, situation: &Situation) {
        let (now, have) = (situation.now, capacity(situation, &self.in_use));
        if have >= situation.demand.rate {
            self.short_since = None;
            return;
        }
        if now.since(*self.short_since.get_or_insert(now)) < SHORTAGE_PATIENCE {
            return;
        }
        // A trial in progress would be spoiled by a second change, so it makes way only for a clear remedy.
        let may_add = situation.demand.aids.has(Aid::Multipath) && self.in_use.len() < MAX_IN_USE;
        let kept = if may_add { self.in_use.as_slice() } else { &[] };
        let needed = if self.trial.is_some() || !may_add { 2.0 } else { 1.0 + WORTHWHILE };
        let best = self
            .candidates
            .iter()
            .filter(|route| !self.in_use.contains(route))
            .filter(|route| !self.rests.iter().any(|rest| rest.route == **route && now < rest.until))
            .map(|route| [kept, std::slice::from_ref(route)].concat())
            .map(|routes| (capacity(situation, &routes), routes))
            .max_by_key(|&(total, _)| total);
        if let Some((_, routes)) = best.filter(|&(total, _)| total > have * needed) {
            self.in_use = routes;
            self.short_since = None;
            self.trial = Some(Trial { ends: now + TRIAL, capacity_before: have, capacities: Vec::new() });
        }
    }

    fn prefer_cheaper(&mut self, situation: &Situation) {
        let ([current], Some(best)) = (self.in_use.as_slice(), self.candidates.first()) else { return };
        let transmissions = |route: &Route| -> f64 {
            route.hops(situation.from).filter_map(|hop| situation.view.link(hop)).map(|link| link.etx()).sum()
        };
        if transmissions(best) < transmissions(current) * CHEAPER
            && capacity(situation, std::slice::from_ref(best)) >= situation.demand.rate
        {
            self.in_use = vec![best.clone()];
        }
    }
}

/// What `routes` can carry together and in time.
fn capacity(situation: &Situation, routes: &[Route]) -> Bitrate {
    let in_time =
        situation.outlooks(routes).into_iter().filter(|outlook| outlook.transit < situation.demand.latency);
    in_time.map(|outlook| outlook.capacity).sum()
}
