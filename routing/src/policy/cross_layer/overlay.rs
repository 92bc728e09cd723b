//! What one node believes of the links between itself and one destination.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::route::Hop;
use hopcast_common::{Instant, NodeId, Route, millis, secs};

use super::choice::{Choice, Errand};
use super::leg::Leg;
use super::{MAX_ATTEMPTS, Scheme, paths};
use crate::View;
use crate::hop::Junction;

/// How long a list of paths stands: if links have come or gone since, and if not.
const CHANGED_LISTING: Duration = millis(250);
const SETTLED_LISTING: Duration = secs(5);

/// News is looked for this often. Between times, queues are followed by counting.
const NEWS_INTERVAL: Duration = millis(10);

/// A link that has stopped answering counts as holding packets up this much longer.
const SUSPECT_WAIT: f64 = 0.05;

#[derive(Default)]
pub(super) struct Overlay {
    pub routes: Vec<Route>,
    /// For each route, its links' places in `legs` and `beliefs`.
    paths: Vec<Vec<usize>>,
    legs: Vec<Leg>,
    beliefs: Vec<Belief>,
    listed: Option<(Instant, u64)>,
    informed: Option<Instant>,
}

#[derive(Clone)]
struct Belief {
    hop: Hop,
    /// The figures that its leg was made from.
    state: Option<LinkState>,
    /// When its queue will be empty, in seconds.
    clear_at: f64,
    measured_at: Option<Instant>,
}

impl Overlay {
    /// Chooses among the routes that are `allowed`, and counts the packet into the queues ahead of it.
    pub fn choose(
        &mut self,
        scheme: Scheme,
        junction: &Junction,
        allowed: impl Fn(&Route) -> bool,
    ) -> Option<Choice> {
        if self.informed.is_none_or(|at| junction.now.since(at) >= NEWS_INTERVAL) {
            self.inform(scheme, junction);
        }
        let now = junction.now.as_secs_f64();
        for (leg, belief) in self.legs.iter_mut().zip(&self.beliefs) {
            let stall = if belief.state.is_none_or(|link| link.suspect) { SUSPECT_WAIT } else { 0.0 };
            leg.wait = (belief.clear_at - now).max(0.0) + stall;
        }
        let errand = Errand {
            size: junction.size / FULL_DATAGRAM,
            time_left: junction.deadline.since(junction.now).as_secs_f64(),
            max_attempts: if junction.radio.sets_attempts { MAX_ATTEMPTS } else { 1 },
        };
        let mut paths =
            self.paths.iter().map(Vec::as_slice).enumerate().filter(|&(at, _)| allowed(&self.routes[at]));
        let choice = (scheme.rule)(&self.legs, &mut paths, errand)?;
        self.count(now, &choice, errand.size);
        Some(choice)
    }

    /// Equations 9, 11 and 24 to 26: each queue grows by the packet's mean transmissions there, times its
    /// chance of getting that far. It drains as time passes.
    fn count(&mut self, now: f64, choice: &Choice, size: f64) {
        let mut arrival = 1.0;
        for &at in &self.paths[choice.path] {
            let (mode, belief) = (self.legs[at].modes[0], &mut self.beliefs[at]);
            let once = (-mode.damage * size).exp();
            let crossing = 1.0 - (1.0 - once).powi(choice.attempts.into());
            belief.clear_at = belief.clear_at.max(now) + arrival * crossing / once * mode.time * size;
            arrival *= crossing;
        }
    }

    /// Lists the paths to `goal` again, if it is time.
    pub fn list(&mut self, now: Instant, view: &View, here: NodeId, goal: NodeId) {
        let is_fresh = |(at, epoch): (Instant, u64)| match epoch == view.epoch() {
            true => now.since(at) < SETTLED_LISTING,
            false => now.since(at) < CHANGED_LISTING && !self.routes.is_empty(),
        };
        if self.listed.is_some_and(is_fresh) {
            return;
        }
        (self.listed, self.informed) = (Some((now, view.epoch())), None);
        self.routes = paths::between(view, here, goal);
        let known = self.beliefs.drain(..).zip(self.legs.drain(..));
        let mut before: BTreeMap<_, _> = known.map(|(belief, leg)| (belief.hop, (belief, leg))).collect();
        let mut places = BTreeMap::new();
        let mut place = |hop| {
            *places.entry(hop).or_insert_with(|| {
                let unknown =
                    || (Belief { hop, state: None, clear_at: f64::MIN, measured_at: None }, Leg::default());
                let (belief, leg) = before.remove(&hop).unwrap_or_else(unknown);
                self.beliefs.push(belief);
                self.legs.push(leg);
                self.legs.len() - 1
            })
        };
        self.paths = self.routes.iter().map(|route| route.hops(here).map(&mut place).collect()).collect();
    }

    /// Takes in news of the links within the horizon, and no more than slow reports of those beyond.
    fn inform(&mut self, scheme: Scheme, &Junction { now, view, here, radio, .. }: &Junction) {
        self.informed = Some(now);
        for (leg, belief) in self.legs.iter_mut().zip(&mut self.beliefs) {
            let is_seen = (scheme.sees)(here, belief.hop);
            let state = if is_seen { view.link(belief.hop) } else { reported(view, belief.hop) };
            let basis =
                |link: LinkState| (link.radio.signal_dbm, link.capacity, link.loss_out, link.residual_loss);
            if leg.modes.is_empty() || state.is_some_and(|link| belief.state.map(basis) != Some(basis(link)))
            {
                *leg = Leg::new(&state.unwrap_or_default(), radio, !is_seen);
            }
            belief.state = state;
            let news = view.measured_at(belief.hop).filter(|&at| is_seen && Some(at) != belief.measured_at);
            if let Some((at, link)) = news.zip(state) {
                belief.clear_at = at.as_secs_f64() + link.backlog / FULL_DATAGRAM * leg.modes[0].service();
                belief.measured_at = news;
            }
        }
    }
}

/// A link as its near end last reported it to the whole mesh.
fn reported(view: &View, (from, to): Hop) -> Option<LinkState> {
    let link = view.report(from)?.links.iter().find(|link| link.to() == to)?;
    Some(LinkState { suspect: false, ..link.state() })
}
