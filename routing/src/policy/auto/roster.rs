//! Which routes a stream is using. They change only for a reason, so that the stream does not flap.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Route, millis, secs};

use crate::{Aid, Situation, search};

const CANDIDATES: usize = 5;
const MAX_IN_USE: usize = 4;

/// How often to search again when no link has come or gone.
const SEARCH_INTERVAL: Duration = millis(500);

/// A route that takes more than this share of the latency has no time left to queue or repair.
const LONGEST_TRANSIT: f64 = 0.65;

/// A shortage must last this long before another route is taken on: one fade is not a shortage.
const SHORTAGE_PATIENCE: Duration = millis(60);

/// Where every route is short, idle ones always look better than the one in use. So changes that
/// follow each other within `CALM` are made ever more slowly.
const CALM: Duration = secs(2);
const LONGEST_RESTRAINT: Duration = secs(6);

/// A route is let go once the others can carry this many times the demand.
const AMPLE: f64 = 1.3;

/// A route that adds less than this share of the total is not worth its risk.
const WORTHWHILE: f64 = 0.08;

/// If the other routes lost half this share of their capacity to a new one, they share air with it. It
/// must then add this much to the total, since a smaller gain may only mean that it is the better route alone.
const SHARED: f64 = 0.3;

/// How long the routes run unchanged before their capacity is known well enough to compare with.
const BASELINE: Duration = millis(350);

/// A stream that fills its routes sends within this factor of their capacity.
const UPTAKE: f64 = 1.15;

/// How long a new route runs before its effect on the total capacity is judged.
const TRIAL: Duration = millis(700);

/// How long a route that added nothing is left alone: at first, and at most.
const FIRST_REST: Duration = secs(4);
const LONGEST_REST: Duration = secs(48);

/// One route replaces another that suffices only if it needs at most this share of the transmissions.
const CHEAPER: f64 = 0.8;

#[derive(Default)]
pub(super) struct Roster {
    in_use: Vec<Route>,
    candidates: Vec<Route>,
    searched: Option<(Instant, u64)>,
    short_since: Option<Instant>,
    /// When the stream last left much of its routes' capacity unused.
    slack_at: Instant,
    /// When a shortage last changed the routes, and how long the next change must wait after it.
    restraint: (Instant, Duration),
    trial: Option<Trial>,
    /// The capacity of the routes in use at each review within the last [`BASELINE`], in all and without the newest.
    recent: VecDeque<(Instant, Bitrate, Bitrate)>,
    changed_at: Instant,
    rests: Vec<Rest>,
}

/// Whether two routes share air cannot be seen from their links. It shows when using both carries
/// no more than using one did.
struct Trial {
    ends: Instant,
    capacity_before: Bitrate,
    /// How many more times it must pass if it shares air with the others: a gain is then easily imagined.
    repeats: u8,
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
        let before = self.in_use.clone();
        self.search(situation);
        self.drop_broken(situation);
        if self.in_use.is_empty() {
            self.trial = None;
            let last_resort = || search::best_if_all_recover(situation.view, situation.from, situation.to);
            self.in_use.extend(self.first_choice(situation).or_else(last_resort));
        }
        self.measure(situation);
        self.judge_trial(situation);
        self.drop_spare(situation);
        self.cover_shortage(situation);
        self.prefer_cheaper(situation);
        if self.in_use != before {
            self.changed_at = situation.now;
        }
    }

    fn measure(&mut self, situation: &Situation) {
        let older = self.in_use.split_last().map_or(Bitrate::ZERO, |(_, older)| capacity(situation, older));
        self.recent.retain(|&(at, ..)| situation.now.since(at) < BASELINE);
        // A route that is barely used looks wider than it is, so only capacity that is being taken up counts.
        let (all, sent) = (capacity(situation, &self.in_use), situation.ledger.rate(situation.now));
        self.recent.push_back((situation.now, all.min(sent * UPTAKE), older));
        if sent * UPTAKE.powi(3) < all {
            self.slack_at = situation.now;
        }
    }

    /// The recent mean capacity of the routes in use: in all, and without the newest.
    fn mean_capacity(&self) -> (Bitrate, Bitrate) {
        let weight = 1.0 / self.recent.len().max(1) as f64;
        self.recent.iter().fold(Default::default(), |(all, older), sample| {
            (all + sample.1 * weight, older + sample.2 * weight)
        })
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

    /// The cheapest route, unless it is short and a dearer one is much wider.
    fn first_choice(&self, situation: &Situation) -> Option<Route> {
        let capped =
            |route: &Route| capacity(situation, std::slice::from_ref(route)).min(situation.demand.rate);
        let widest = self.candidates.iter().map(capped).max()?;
        self.candidates.iter().find(|route| capped(route) >= widest * 0.5).cloned()
    }

    fn judge_trial(&mut self, situation: &Situation) {
        let Some(trial) = self.trial.take_if(|trial| trial.ends <= situation.now) else { return };
        let (all, older) = self.mean_capacity();
        let shares_air = older < trial.capacity_before * (1.0 - SHARED / 2.0);
        let gained = all > trial.capacity_before * (1.0 + if shares_air { SHARED } else { WORTHWHILE });
        if let Some(repeats) = trial.repeats.checked_sub(1).filter(|_| gained && shares_air) {
            self.trial = Some(Trial { ends: situation.now + BASELINE, repeats, ..trial });
        }
        if let Some((weakest, _)) = self.weakest(situation).filter(|_| !gained) {
            let route = self.in_use.remove(weakest);
            self.rest(situation.now, route);
        }
    }

    fn rest(&mut self, now: Instant, route: Route) {
        let before =
            self.rests.iter().position(|rest| rest.route == route).map(|at| self.rests.swap_remove(at));
        let length = before.map_or(FIRST_REST, |rest| (rest.length * 3).min(LONGEST_REST));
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
        let (now, ledger) = (situation.now, situation.ledger);
        let is_unused = now.since(self.changed_at) > TRIAL
            && ledger.rate_by(now, &self.in_use[weakest]) < ledger.rate(now) * (WORTHWHILE / 2.0);
        let adds_little = is_unused || left > capacity(situation, &self.in_use) * (1.0 - WORTHWHILE / 2.0);
        if adds_little || left >= situation.demand.rate * AMPLE {
            let route = self.in_use.remove(weakest);
            self.trial = None;
            if adds_little {
                self.rest(now, route);
            }
        }
    }

    fn cover_shortage(&mut self, situation: &Situation) {
        let (now, have) = (situation.now, capacity(situation, &self.in_use));
        if have >= situation.demand.rate {
            self.short_since = None;
            return;
        }
        let (last_change, restraint) = self.restraint;
        if now.since(*self.short_since.get_or_insert(now)) < SHORTAGE_PATIENCE
            || now < last_change + restraint
        {
            return;
        }
        // A change that cannot be compared with anything is made only if it is clearly a remedy.
        let may_add = situation.demand.aids.has(Aid::Multipath) && self.in_use.len() < MAX_IN_USE;
        let is_settled =
            may_add && self.trial.is_none() && now.since(self.changed_at.max(self.slack_at)) >= BASELINE;
        let kept = if is_settled { self.in_use.as_slice() } else { &[] };
        let needed = if is_settled { 1.0 + WORTHWHILE } else { 2.0 };
        let best = self
            .candidates
            .iter()
            .filter(|route| !self.in_use.contains(route))
            .filter(|route| !self.is_resting(now, route))
            .map(|route| [kept, std::slice::from_ref(route)].concat())
            .map(|routes| (capacity(situation, &routes), routes))
            .max_by_key(|&(total, _)| total);
        if let Some((_, routes)) = best.filter(|&(total, _)| total > have * needed) {
            let left = std::mem::replace(&mut self.in_use, routes);
            left.into_iter().filter(|_| !is_settled).for_each(|route| self.rest(now, route));
            let is_restless = !is_settled && now.since(last_change) < restraint + CALM;
            self.restraint = (
                now,
                if is_restless { (restraint * 3).clamp(BASELINE, LONGEST_RESTRAINT) } else { Duration::ZERO },
            );
            self.short_since = None;
            let capacity_before = self.mean_capacity().0.min(have * (1.0 + SHARED));
            self.trial = is_settled.then_some(Trial { ends: now + TRIAL, capacity_before, repeats: 4 });
        }
    }

    /// Goes back to the best route after a detour, or on to a better one that has appeared.
    fn prefer_cheaper(&mut self, situation: &Situation) {
        let ([current], Some(best)) = (self.in_use.as_slice(), self.candidates.first()) else { return };
        let transmissions = |route: &Route| -> f64 {
            route
                .hops(situation.from)
                .filter_map(|hop| situation.view.link(hop))
                .map(|link| link.etx().powi(2) * search::faintness(&link))
                .sum()
        };
        let needed = capacity(situation, &self.in_use).min(situation.demand.rate);
        if transmissions(best) < transmissions(current) * CHEAPER
            && !self.is_resting(situation.now, best)
            && capacity(situation, std::slice::from_ref(best)) >= needed
        {
            self.in_use = vec![best.clone()];
        }
    }

    fn is_resting(&self, now: Instant, route: &Route) -> bool {
        self.rests.iter().any(|rest| rest.route == *route && now < rest.until)
    }
}

/// What `routes` can carry together and in time.
fn capacity(situation: &Situation, routes: &[Route]) -> Bitrate {
    let in_time = situation
        .outlooks(routes)
        .into_iter()
        .filter(|outlook| outlook.transit < situation.demand.latency.mul_f64(LONGEST_TRANSIT));
    in_time.map(|outlook| outlook.timely_capacity(situation.demand)).sum()
}
