//! Adds routes to a stream that saturates those it has, and keeps them only if they add capacity.
//!
//! Unless radios report their channels, link reports do not show whether two routes share airtime. It shows when using both carries no more than
//! using one did, so each new route is measured in a trial.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Route, millis, secs};

use crate::PlanContext;

const MAX_ROUTES: usize = 4;

/// A route that takes more than this share of the latency has no time left to queue or retransmit.
const MAX_TRANSIT_SHARE: f64 = 0.65;

/// A route is released once the others can carry this many times the demand.
const RELEASE_MARGIN: f64 = 1.3;

/// A route that adds less than this share of the total is not worth its risk.
const MIN_GAIN: f64 = 0.08;

/// If the other routes lost half this share of their capacity to a new one, they share air with it. It must
/// then add this much to the total, since a smaller gain may only mean that it is the better route alone.
const MIN_GAIN_IF_SHARED: f64 = 0.3;

/// A new route that carries this many times what the others do is the better.
const TAKEOVER_RATIO: f64 = 1.5;

/// A route's own hops slow each other by less than this factor.
const STARVATION_RATIO: f64 = 5.0;

/// How long the routes run unchanged before their capacity is known well enough to compare with.
const BASELINE_WINDOW: Duration = millis(350);

/// A stream that fills its routes sends within this factor of their capacity.
const SATURATION_RATIO: f64 = 1.15;

/// How long a new route runs before its effect on the total capacity is judged.
const TRIAL_DURATION: Duration = millis(700);

/// It ends early if the routes share air and a queue takes this share of the latency.
const MAX_TRIAL_WAIT_SHARE: f64 = 0.25;

/// How long a route that added nothing is not tried again: at first, and at most.
const MIN_BACKOFF: Duration = secs(4);
const MAX_BACKOFF: Duration = secs(48);

#[derive(Default)]
pub(super) struct Multipath {
    /// The routes as they were at the last update, and since when.
    known: (Vec<Route>, Instant),
    /// When the stream last left much of its routes' capacity unused.
    app_limited_at: Instant,
    trial: Option<Trial>,
    /// Until then the route in use is being measured with the air to itself.
    alone_until: Option<Instant>,
    /// The capacity of the routes at each update within the last [`BASELINE_WINDOW`], in all and without the
    /// newest.
    recent: VecDeque<(Instant, Bitrate, Bitrate)>,
    backoffs: Vec<Backoff>,
}

struct Trial {
    ends: Instant,
    capacity_before: Bitrate,
    /// Of each link of the new route.
    links_before: Vec<Bitrate>,
    /// How many more times it must pass if it shares air with the others: noise then easily looks like a
    /// gain.
    repeats: u8,
}

impl Trial {
    /// Whether a fast link of the newest route has been slowed to the rate of the `older` routes. Radios get
    /// equal turns, so that is what sharing air with a slow link does.
    fn is_starved(&self, context: &PlanContext, routes: &[Route], older: Bitrate) -> bool {
        let links = routes.last().map(|newest| link_capacities(context, newest)).unwrap_or_default();
        links
            .iter()
            .zip(&self.links_before)
            .any(|(&now, &before)| now * STARVATION_RATIO < before && now < older * 2.0)
    }

    /// Whether the newest route is taking the others' airtime, and frames are queueing for it.
    fn is_harmful(&self, context: &PlanContext, routes: &[Route]) -> bool {
        let Some((_, older)) = routes.split_last() else { return false };
        let max_wait = context.demand.latency.mul_f64(MAX_TRIAL_WAIT_SHARE);
        capacity(context, older) < self.capacity_before * (1.0 - MIN_GAIN_IF_SHARED / 2.0)
            && context.estimates(routes).iter().any(|estimate| estimate.wait > max_wait)
    }
}

struct Backoff {
    route: Route,
    until: Instant,
    length: Duration,
}

impl Multipath {
    pub fn update(&mut self, context: &PlanContext, routes: &mut Vec<Route>, candidates: &[Route]) {
        if self.note_change(context.now, routes) {
            self.trial = None;
        }
        self.measure(context, routes);
        self.evaluate_trial(context, routes);
        self.drop_surplus(context, routes);
        self.start_trial(context, routes, candidates);
        self.note_change(context.now, routes);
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

    fn measure(&mut self, context: &PlanContext, routes: &[Route]) {
        let older = routes.split_last().map_or(Bitrate::ZERO, |(_, older)| capacity(context, older));
        self.recent.retain(|&(at, ..)| context.now.since(at) < BASELINE_WINDOW);
        // A route that is barely used overstates its capacity, so only capacity that is in use counts.
        let (all, sent) = (capacity(context, routes), context.ledger.rate(context.now));
        self.recent.push_back((context.now, all.min(sent * SATURATION_RATIO), older));
        if sent * SATURATION_RATIO.powi(3) < all {
            self.app_limited_at = context.now;
        }
    }

    /// The recent mean capacity of the routes: in all, and without the newest.
    fn mean_capacity(&self) -> (Bitrate, Bitrate) {
        let weight = 1.0 / self.recent.len().max(1) as f64;
        self.recent.iter().fold(Default::default(), |(all, older), sample| {
            (all + sample.1 * weight, older + sample.2 * weight)
        })
    }

    fn evaluate_trial(&mut self, context: &PlanContext, routes: &mut Vec<Route>) {
        let is_harmful = self.trial.as_ref().is_some_and(|trial| trial.is_harmful(context, routes));
        let Some(trial) = self.trial.take_if(|trial| is_harmful || trial.ends <= context.now) else {
            return;
        };
        let (all, older) = self.mean_capacity();
        let shares_air = older < trial.capacity_before * (1.0 - MIN_GAIN_IF_SHARED / 2.0);
        let gained = !is_harmful
            && all > trial.capacity_before * (1.0 + if shares_air { MIN_GAIN_IF_SHARED } else { MIN_GAIN });
        // The older routes may be holding it back. So it goes on alone, and they must pass a trial in turn.
        let is_better = gained && capacity(context, routes) > older * (1.0 + TAKEOVER_RATIO);
        if is_better || trial.is_starved(context, routes, older) {
            routes.drain(..routes.len() - 1);
            self.alone_until = Some(context.now + 2 * TRIAL_DURATION);
            return;
        }
        if let Some(repeats) = trial.repeats.checked_sub(1).filter(|_| gained && shares_air) {
            self.trial = Some(Trial { ends: context.now + BASELINE_WINDOW, repeats, ..trial });
        }
        if let Some(newest) = routes.pop_if(|_| !gained) {
            self.back_off(context.now, newest);
        }
    }

    fn back_off(&mut self, now: Instant, route: Route) {
        self.backoffs.retain(|backoff| now.since(backoff.until) < MAX_BACKOFF);
        let before = self.backoffs.extract_if(.., |backoff| backoff.route == route).next();
        let length = before.map_or(MIN_BACKOFF, |backoff| (backoff.length * 3).min(MAX_BACKOFF));
        self.backoffs.push(Backoff { route, until: now + length, length });
    }

    fn drop_surplus(&mut self, context: &PlanContext, routes: &mut Vec<Route>) {
        let Some((weakest, left)) = weakest(context, routes) else { return };
        let (now, history) = (context.now, context.ledger);
        let is_unused = now.since(self.known.1) > TRIAL_DURATION
            && history.rate_by(now, &routes[weakest]) < history.rate(now) * (MIN_GAIN / 2.0);
        let adds_little = is_unused || left > capacity(context, routes) * (1.0 - MIN_GAIN / 2.0);
        if adds_little || left >= context.demand.rate * RELEASE_MARGIN {
            let route = routes.remove(weakest);
            self.trial = None;
            if adds_little {
                self.back_off(now, route);
            }
        }
    }

    fn start_trial(&mut self, context: &PlanContext, routes: &mut Vec<Route>, candidates: &[Route]) {
        let (now, have) = (context.now, capacity(context, routes));
        let is_settled = self.trial.is_none()
            && !self.is_measuring(now)
            && now.since(self.known.1.max(self.app_limited_at)) >= BASELINE_WINDOW;
        if have >= context.demand.rate || !is_settled || !(1..MAX_ROUTES).contains(&routes.len()) {
            return;
        }
        let is_backed_off =
            |route: &Route| self.backoffs.iter().any(|it| it.route == *route && now < it.until);
        let with = |route| [routes.as_slice(), std::slice::from_ref(route)].concat();
        let options =
            candidates.iter().filter(|route| !routes.contains(route) && !is_backed_off(route)).map(with);
        let options = options.filter(|routes| !share_one_channel(context, routes));
        let best = options.map(|routes| (capacity(context, &routes), routes)).max_by_key(|&(total, _)| total);
        if let Some((_, more)) = best.filter(|&(total, _)| total > have * (1.0 + MIN_GAIN)) {
            let capacity_before = self.mean_capacity().0.min(have * (1.0 + MIN_GAIN_IF_SHARED));
            let links_before = link_capacities(context, &more[routes.len()]);
            self.trial =
                Some(Trial { ends: now + TRIAL_DURATION, capacity_before, links_before, repeats: 4 });
            *routes = more;
        }
    }
}

/// The route that adds least, and the capacity of the others. None if it is alone.
fn weakest(context: &PlanContext, routes: &[Route]) -> Option<(usize, Bitrate)> {
    let without = |at: usize| (at, capacity(context, &[&routes[..at], &routes[at + 1..]].concat()));
    (0..routes.len()).filter(|_| routes.len() > 1).map(without).max_by_key(|&(_, left)| left)
}

/// Whether the radios say that all these routes contend for one channel. They then share the air at both ends, and
/// together carry no more than the best does alone. Routes whose every link has reserved time do not contend.
pub(super) fn share_one_channel(context: &PlanContext, routes: &[Route]) -> bool {
    let hops = routes.iter().flat_map(|route| route.hops(context.from));
    let radios: Vec<_> = hops.filter_map(|hop| Some(context.view.link(hop)?.radio)).collect();
    radios.iter().any(|radio| radio.reserved.is_none())
        && radios.iter().all(|radio| radio.channel.is_some() && radio.channel == radios[0].channel)
}

fn link_capacities(context: &PlanContext, route: &Route) -> Vec<Bitrate> {
    route.hops(context.from).filter_map(|hop| Some(context.view.link(hop)?.capacity)).collect()
}

/// What `routes` can carry together and in time.
fn capacity(context: &PlanContext, routes: &[Route]) -> Bitrate {
    let in_time = context
        .estimates(routes)
        .into_iter()
        .filter(|estimate| estimate.transit < context.demand.latency.mul_f64(MAX_TRANSIT_SHARE));
    in_time.map(|estimate| estimate.usable_capacity(context.demand.timing())).sum()
}
