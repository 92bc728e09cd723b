//! One node's estimates of the links between itself and one destination.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::route::Hop;
use hopcast_common::{Instant, NodeId, Route, millis, secs};

use super::choice::{Choice, PacketSpec};
use super::link_model::LinkModel;
use super::paths;
use super::scheme::Scheme;
use crate::Topology;
use crate::hop::ForwardingContext;

/// How long a list of paths is valid: if links have come or gone since, and if not.
const PATHS_TTL_AFTER_CHANGE: Duration = millis(250);
const PATHS_TTL: Duration = secs(5);

/// How often link-state updates are read. In between, queues are tracked by counting packets.
const UPDATE_INTERVAL: Duration = millis(10);

/// A link that has stopped answering counts as holding packets up this much longer.
const SUSPECT_WAIT: f64 = 0.05;

#[derive(Default)]
pub(super) struct Overlay {
    pub routes: Vec<Route>,
    pub max_attempts: u8,
    /// For each route, its links' indices in `models` and `tracked`.
    paths: Vec<Vec<usize>>,
    models: Vec<LinkModel>,
    tracked: Vec<TrackedLink>,
    listed: Option<(Instant, u64)>,
    updated_at: Option<Instant>,
}

#[derive(Clone)]
struct TrackedLink {
    hop: Hop,
    /// The figures that its model was made from.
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
        context: &ForwardingContext,
        allowed: impl Fn(&Route) -> bool,
    ) -> Option<Choice> {
        if self.updated_at.is_none_or(|at| context.now.since(at) >= UPDATE_INTERVAL) {
            self.apply_updates(scheme, context);
        }
        let now = context.now.as_secs_f64();
        for (model, tracked) in self.models.iter_mut().zip(&self.tracked) {
            let stall = if tracked.state.is_none_or(|link| link.suspect) { SUSPECT_WAIT } else { 0.0 };
            model.wait = (tracked.clear_at - now).max(0.0) + stall;
        }
        let spec = PacketSpec {
            size: context.size / FULL_DATAGRAM,
            time_left: context.deadline.since(context.now).as_secs_f64(),
            max_attempts: if context.radio.sets_attempts { self.max_attempts } else { 1 },
        };
        let mut paths =
            self.paths.iter().map(Vec::as_slice).enumerate().filter(|&(at, _)| allowed(&self.routes[at]));
        let choice = (scheme.rule)(&self.models, &mut paths, spec)?;
        self.count(now, &choice, spec.size);
        Some(choice)
    }

    /// Equations 9, 11 and 24 to 26: each queue grows by the packet's mean transmissions there, times its
    /// chance of getting that far. It drains as time passes.
    fn count(&mut self, now: f64, choice: &Choice, size: f64) {
        let mut arrival = 1.0;
        for &at in &self.paths[choice.path] {
            let (mode, tracked) = (self.models[at].modes[0], &mut self.tracked[at]);
            let once = (-mode.error_exponent * size).exp();
            let delivered = 1.0 - (1.0 - once).powi(choice.attempts.into());
            tracked.clear_at = tracked.clear_at.max(now) + arrival * delivered / once * mode.time * size;
            arrival *= delivered;
        }
    }

    /// Lists the paths to `destination` again, if it is time.
    pub fn list(&mut self, now: Instant, topology: &Topology, here: NodeId, destination: NodeId) {
        let is_fresh = |(at, epoch): (Instant, u64)| match epoch == topology.epoch() {
            true => now.since(at) < PATHS_TTL,
            false => now.since(at) < PATHS_TTL_AFTER_CHANGE && !self.routes.is_empty(),
        };
        if self.listed.is_some_and(is_fresh) {
            return;
        }
        (self.listed, self.updated_at) = (Some((now, topology.epoch())), None);
        self.routes = paths::between(topology, here, destination);
        let known = self.tracked.drain(..).zip(self.models.drain(..));
        let mut before: BTreeMap<_, _> =
            known.map(|(tracked, model)| (tracked.hop, (tracked, model))).collect();
        let mut places = BTreeMap::new();
        let mut place = |hop| {
            *places.entry(hop).or_insert_with(|| {
                let unknown = || {
                    (
                        TrackedLink { hop, state: None, clear_at: f64::MIN, measured_at: None },
                        LinkModel::default(),
                    )
                };
                let (tracked, model) = before.remove(&hop).unwrap_or_else(unknown);
                self.tracked.push(tracked);
                self.models.push(model);
                self.models.len() - 1
            })
        };
        self.paths = self.routes.iter().map(|route| route.hops(here).map(&mut place).collect()).collect();
    }

    /// Reads the updates of the links within the horizon, and only the periodic reports of those beyond.
    fn apply_updates(
        &mut self,
        scheme: Scheme,
        &ForwardingContext { now, view: topology, here, radio, .. }: &ForwardingContext,
    ) {
        self.updated_at = Some(now);
        for (model, tracked) in self.models.iter_mut().zip(&mut self.tracked) {
            let is_seen = (scheme.sees)(here, tracked.hop);
            let state = if is_seen { topology.link(tracked.hop) } else { reported(topology, tracked.hop) };
            let basis =
                |link: LinkState| (link.radio.signal_dbm, link.capacity, link.loss_out, link.residual_loss);
            if model.modes.is_empty()
                || state.is_some_and(|link| tracked.state.map(basis) != Some(basis(link)))
            {
                *model = LinkModel::new(&state.unwrap_or_default(), radio, !is_seen);
            }
            tracked.state = state;
            let update =
                topology.measured_at(tracked.hop).filter(|&at| is_seen && Some(at) != tracked.measured_at);
            if let Some((at, link)) = update.zip(state) {
                tracked.clear_at = at.as_secs_f64() + link.backlog / FULL_DATAGRAM * model.modes[0].service();
                tracked.measured_at = update;
            }
        }
    }
}

/// A link as its near end last reported it to the whole mesh.
fn reported(topology: &Topology, (from, to): Hop) -> Option<LinkState> {
    let link = topology.report(from)?.links.iter().find(|link| link.to() == to)?;
    Some(LinkState { suspect: false, ..link.state() })
}
