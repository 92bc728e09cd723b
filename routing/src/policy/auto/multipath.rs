//! Adds routes to a stream that fills those it has, and keeps them only if they add capacity.
//!
//! Whether two routes share air cannot be seen from their links. It shows when using both carries no
//! more than using one did, so each new route is on trial.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Route, millis, secs};

use crate::Situation;

const MAX_ROUTES: usize = 4;

/// A route that takes more than this share of the latency has no time left to queue or repair.
const LONGEST_TRANSIT: f64 = 0.65;

/// A route is let go once the others can carry this many times the demand.
const AMPLE: f64 = 1.3;

/// A route that adds less than this share of the total is not worth its risk.
const WORTHWHILE: f64 = 0.08;

/// If the other routes lost half this share of their capacity to a new one, they share air with it. It
/// must then add this much to the total, since a smaller gain may only mean that it is the better route alone.
const SHARED: f64 = 0.3;

/// A new route that carries this many times what the others do is the better.
const CLEARLY_BETTER: f64 = 1.5;

/// A route's own hops slow each other by less than this factor.
const STARVED: f64 = 5.0;

/// How long the routes run unchanged before their capacity is known well enough to compare with.
const BASELINE: Duration = millis(350);

/// A stream that fills its routes sends within this factor of their capacity.
const UPTAKE: f64 = 1.15;

/// How long a new route runs before its effect on the total capacity is judged.
const TRIAL: Duration = millis(700);

/// It ends early if the routes share air and a queue takes this share of the latency.
const HARMFUL_WAIT: f64 = 0.25;

/// How long a route that added nothing is left alone: at first, and at most.
const FIRST_BACKOFF: Duration = secs(4);
const LONGEST_BACKOFF: Duration = secs(48);

#[derive(Default)]
pub(super) struct Multipath {
    /// The routes as they were at the last review, and since when.
    known: (Vec<Route>, Instant),
    /// When the stream last left much of its routes' capacity unused.
    slack_at: Instant,
    trial: Option<Trial>,
    /// Until then the route in use is being measured with the air to itself.
    alone_until: Option<Instant>,
    /// The capacity of the routes at each review within the last [`BASELINE`], in all and without the newest.
    recent: VecDeque<(Instant, Bitrate, Bitrate)>,
    backoffs: Vec<Backoff>,
}

struct Trial {
    ends: Instant,
    capacity_before: Bitrate,
    /// Of each link of the new route.
    links_before: Vec<Bitrate>,
    /// How many more times it must pass if it shares air with the others: a gain is then easily imagined.
    repeats: u8,
}

impl Trial {
    /// Whether a fast link of the newest route has been slowed to the pace of the `older` routes. Radios get
    /// equal turns, so that is what sharing air with a slow link does.
    fn is_starved(&self, situation: &Situation, routes: &[Route], older: Bitrate) -> bool {
        let links = routes.last().map(|newest| link_capacities(situation, newest)).unwrap_or_default();
        links
            .iter()
            .zip(&self.links_before)
            .any(|(&now, &before)| now * STARVED < before && now < older * 2.0)
    }

    /// Whether the newest route is taking the others' air, and frames are queueing for it.
    fn is_harmful(&self, situation: &Situation, routes: &[Route]) -> bool {
        let Some((_, older)) = routes.split_last() else { return false };
        let longest_wait = situation.demand.latency.mul_f64(HARMFUL_WAIT);
        capacity(situation, older) < self.capacity_before * (1.0 - SHARED / 2.0)
            && situation.outlooks(routes).iter().any(|outlook| outlook.wait > longest_wait)
    }
}

struct Backoff {
    route: Route,
    until: Instant,
    length: Duration,
}

impl Multipath {
    pub fn review(&mut self, situation: &Situation, routes: &mut Vec<Route>, candidates: &[Route]) {
        if self.note_change(situation.now, routes) {
            self.trial = None;
        }
        self.measure(situation, routes);
        self.judge_trial(situation, routes);
        self.drop_spare(situation, routes);
        self.cover_shortage(situation, routes, candidates);
        self.note_change(situation.now, routes);
    }

    /// Whether the route in use should be left as it is for now.
    pub fn is_measuring(&self, now: Instant) -> bool {
        self.alone_until.is_some_and(|until| now < until)
    }

    fn note_change(&mut self, now: Instant, routes: &[Route]) -> bool {
        let has_changed = self.known.0 != routes;
        if has_changed {
            self.known = (routes.to_vec(), now);
        }
        has_changed
    }

    fn measure(&mut self, situation: &Situation, routes: &[Route]) {
        let older = routes.split_last().map_or(Bitrate::ZERO, |(_, older)| capacity(situation, older));
        self.recent.retain(|&(at, ..)| situation.now.since(at) < BASELINE);
        // A route that is barely used looks wider than it is, so only capacity that is being taken up counts.
        let (all, sent) = (capacity(situation, routes), situation.ledger.rate(situation.now));
        self.recent.push_back((situation.now, all.min(sent * UPTAKE), older));
        if sent * UPTAKE.powi(3) < all {
            self.slack_at = situation.now;
        }
    }

    /// The recent mean capacity of the routes: in all, and without the newest.
    fn mean_capacity(&self) -> (Bitrate, Bitrate) {
        let weight = 1.0 / self.recent.len().max(1) as f64;
        self.recent.iter().fold(Default::default(), |(all, older), sample| {
            (all + sample.1 * weight, older + sample.2 * weight)
        })
    }

    fn judge_trial(&mut self, situation: &Situation, routes: &mut Vec<Route>) {
        let is_harmful = self.trial.as_ref().is_some_and(|trial| trial.is_harmful(situation, routes));
        let Some(trial) = self.trial.take_if(|trial| is_harmful || trial.ends <= situation.now) else {
            return;
        };
        let (all, older) = self.mean_capacity();
        let shares_air = older < trial.capacity_before * (1.0 - SHARED / 2.0);
        let gained =
            !is_harmful && all > trial.capacity_before * (1.0 + if shares_air { SHARED } else { WORTHWHILE });
        // The older routes may be holding it back. So it goes on alone, and they must pass a trial in turn.
        let is_better = gained && capacity(situation, routes) > older * (1.0 + CLEARLY_BETTER);
        if is_better || trial.is_starved(situation, routes, older) {
            routes.drain(..routes.len() - 1);
            self.alone_until = Some(situation.now + 2 * TRIAL);
            return;
        }
        if let Some(repeats) = trial.repeats.checked_sub(1).filter(|_| gained && shares_air) {
            self.trial = Some(Trial { ends: situation.now + BASELINE, repeats, ..trial });
        }
        if let Some(newest) = routes.pop_if(|_| !gained) {
            self.back_off(situation.now, newest);
        }
    }

    fn back_off(&mut self, now: Instant, route: Route) {
        self.backoffs.retain(|backoff| now.since(backoff.until) < LONGEST_BACKOFF);
        let before = self.backoffs.extract_if(.., |backoff| backoff.route == route).next();
        let length = before.map_or(FIRST_BACKOFF, |backoff| (backoff.length * 3).min(LONGEST_BACKOFF));
        self.backoffs.push(Backoff { route, until: now + length, length });
    }

    fn drop_spare(&mut self, situation: &Situation, routes: &mut Vec<Route>) {
        let Some((weakest, left)) = weakest(situation, routes) else { return };
        let (now, ledger) = (situation.now, situation.ledger);
        let is_unused = now.since(self.known.1) > TRIAL
            && ledger.rate_by(now, &routes[weakest]) < ledger.rate(now) * (WORTHWHILE / 2.0);
        let adds_little = is_unused || left > capacity(situation, routes) * (1.0 - WORTHWHILE / 2.0);
        if adds_little || left >= situation.demand.rate * AMPLE {
            let route = routes.remove(weakest);
            self.trial = None;
            if adds_little {
                self.back_off(now, route);
            }
        }
    }

    fn cover_shortage(&mut self, situation: &Situation, routes: &mut Vec<Route>, candidates: &[Route]) {
        let (now, have) = (situation.now, capacity(situation, routes));
        let is_settled = self.trial.is_none()
            && !self.is_measuring(now)
            && now.since(self.known.1.max(self.slack_at)) >= BASELINE;
        if have >= situation.demand.rate || !is_settled || !(1..MAX_ROUTES).contains(&routes.len()) {
            return;
        }
        let is_barred = |route: &Route| self.backoffs.iter().any(|it| it.route == *route && now < it.until);
        let with = |route| [routes.as_slice(), std::slice::from_ref(route)].concat();
        let options =
            candidates.iter().filter(|route| !routes.contains(route) && !is_barred(route)).map(with);
        let best =
            options.map(|routes| (capacity(situation, &routes), routes)).max_by_key(|&(total, _)| total);
        if let Some((_, more)) = best.filter(|&(total, _)| total > have * (1.0 + WORTHWHILE)) {
            let capacity_before = self.mean_capacity().0.min(have * (1.0 + SHARED));
            let links_before = link_capacities(situation, &more[routes.len()]);
            self.trial = Some(Trial { ends: now + TRIAL, capacity_before, links_before, repeats: 4 });
            *routes = more;
        }
    }
}

/// The route that would be missed least, and the capacity of the others. None if it is alone.
fn weakest(situation: &Situation, routes: &[Route]) -> Option<(usize, Bitrate)> {
    let without = |at: usize| (at, capacity(situation, &[&routes[..at], &routes[at + 1..]].concat()));
    (0..routes.len()).filter(|_| routes.len() > 1).map(without).max_by_key(|&(_, left)| left)
}

fn link_capacities(situation: &Situation, route: &Route) -> Vec<Bitrate> {
    route.hops(situation.from).filter_map(|hop| Some(situation.view.link(hop)?.capacity)).collect()
}

/// What `routes` can carry together and in time.
fn capacity(situation: &Situation, routes: &[Route]) -> Bitrate {
    let in_time = situation
        .outlooks(routes)
        .into_iter()
        .filter(|outlook| outlook.transit < situation.demand.latency.mul_f64(LONGEST_TRANSIT));
    in_time.map(|outlook| outlook.timely_capacity(situation.demand)).sum()
}
