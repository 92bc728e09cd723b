//! A layer's viewers, and which of them its bitrate and its key frames follow.

use std::cmp::Reverse;
use std::ops::{Index, IndexMut};
use std::slice;

use hopcast_common::wire::ExtendedFeedback;
use hopcast_common::{Bitrate, Instant, NodeId};
use hopcast_relay::{Events, Node};
use hopcast_routing::{Aid, Demand};

use crate::budget::Budget;
use crate::gop::Gop;
use crate::itinerary::UsedRoute;
use crate::viewer::{LayerState, Viewer};
use crate::{RateParams, RouteShare, SenderConfig, SenderEvent};

/// A viewer lags if it can take less than this share of what the best one can: when there is capacity for a
/// second layer, when there is not, and within the low layer.
const LAG_THRESHOLD_WITH_HEADROOM: f64 = 0.9;
const LAG_THRESHOLD_WITHOUT_HEADROOM: f64 = 0.6;
const LAG_THRESHOLD_IN_LOW_LAYER: f64 = 0.25;

/// A radio is slow beside one of this many times its rate.
const SLOW_RADIO_RATIO: f64 = 4.0;

/// A route that carries this share of its slowest radio's rate is limited by that radio.
const RADIO_BOUND_SHARE: f64 = 0.4;

pub(crate) struct ViewerSet {
    viewers: Vec<Viewer>,
    params: RateParams,
    /// Whether the source can make a key frame on request.
    serves_key_requests: bool,
    /// In the low layer, the share of its routes' capacity that it may fill.
    low_layer_share: Option<f64>,
    /// `None` once the plan is out of date.
    planned_at: Option<Instant>,
}

impl ViewerSet {
    /// The viewers that `config` names.
    pub fn new(config: &SenderConfig) -> Self {
        let mut names = config.to.clone();
        names.sort();
        names.dedup();
        Self {
            viewers: names.into_iter().map(|name| Viewer::new(name, config.policy)).collect(),
            params: RateParams::default(),
            serves_key_requests: serves_key_requests(config),
            low_layer_share: None,
            planned_at: None,
        }
    }

    pub fn rate_params(&self) -> RateParams {
        self.params
    }

    pub fn set_rate_params(&mut self, params: RateParams) {
        self.params = params;
    }

    pub fn configure(&mut self, config: &SenderConfig) {
        self.serves_key_requests = serves_key_requests(config);
    }

    pub fn set_low_layer_share(&mut self, share: f64) {
        self.low_layer_share = Some(share);
    }

    pub fn is_low_layer(&self) -> bool {
        self.low_layer_share.is_some()
    }

    pub fn planned_at(&self) -> Option<Instant> {
        self.planned_at
    }

    pub fn is_empty(&self) -> bool {
        self.viewers.is_empty()
    }

    pub fn index_of(&self, id: NodeId) -> Option<usize> {
        self.iter().position(|viewer| viewer.id() == id)
    }

    pub fn iter(&self) -> slice::Iter<'_, Viewer> {
        self.viewers.iter()
    }

    pub fn iter_mut(&mut self) -> slice::IterMut<'_, Viewer> {
        self.viewers.iter_mut()
    }

    pub fn reachable(&self) -> impl Iterator<Item = &Viewer> {
        self.iter().filter(|viewer| viewer.is_reachable())
    }

    /// The viewers that do not lag. The bitrate and the FEC follow these only.
    pub fn followed(&self) -> impl Iterator<Item = &Viewer> {
        self.iter().filter(|viewer| !viewer.state().lags())
    }

    /// The viewer that sets the bitrate.
    pub fn slowest(&self) -> Option<&Viewer> {
        self.followed()
            .filter(|viewer| viewer.is_reachable())
            .min_by_key(|viewer| viewer.routes().budget().rate)
    }

    /// What suits every followed viewer that can be reached.
    pub fn budget(&self) -> Option<Budget> {
        let reachable = self.followed().filter(|viewer| viewer.is_reachable());
        let budget = reachable.map(|viewer| viewer.routes().budget()).reduce(Budget::min)?;
        Some(self.low_layer_share.map_or(budget, |share| budget.with_ceiling(budget.capacity * share)))
    }

    /// Adds a viewer that can use the packets from `first_packet` on.
    pub fn add(&mut self, mut viewer: Viewer, first_packet: u64) {
        viewer.join_layer(first_packet);
        self.viewers.push(viewer);
        self.planned_at = None;
    }

    pub fn remove(&mut self, leave: impl Fn(&Viewer) -> bool) -> Vec<Viewer> {
        let removed: Vec<_> = self.viewers.extract_if(.., |viewer| leave(viewer)).collect();
        if !removed.is_empty() {
            self.planned_at = None;
        }
        removed
    }

    /// Removes the viewers whose subscriptions have timed out.
    pub fn expire(&mut self, now: Instant, events: &mut Events<SenderEvent>) {
        for viewer in self.viewers.extract_if(.., |viewer| viewer.has_timed_out(now)) {
            events.push(SenderEvent::Left(viewer.name().clone()));
        }
    }

    /// Relays are about to drop all that is queued for the viewers.
    pub fn flush(&mut self, now: Instant) {
        self.iter_mut().for_each(|viewer| viewer.routes_mut().flush(now));
        self.planned_at = None;
    }

    /// Plans the routes to every viewer and decides which viewers lag, unless that is done for `now`.
    pub fn plan(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        gop: &mut Gop,
        events: &mut Events<SenderEvent>,
    ) {
        if self.planned_at.replace(now) == Some(now) {
            return;
        }
        for index in 0..self.viewers.len() {
            let outage = self.viewers[index].plan(now, node, demand, &self.params, events);
            // Whatever was in flight when the route failed has expired by now.
            if outage > demand.latency {
                self.request_recovery(now, index, gop);
            }
        }
        self.detect_lag(now, node, demand, gop);
    }

    fn detect_lag(&mut self, now: Instant, node: &Node, demand: &Demand, gop: &mut Gop) {
        let (mut best_rate, mut best_capacity) = (Bitrate::ZERO, Bitrate::ZERO);
        for viewer in &mut self.viewers {
            let budget = viewer.routes().budget();
            best_rate = best_rate.max(budget.rate.min(demand.rate));
            best_capacity = best_capacity.max(budget.capacity);
            viewer.state_mut().set_budget(budget);
        }
        for index in 0..self.viewers.len() {
            if self[index].state().is_suspended() && self.serves_key_requests {
                self.request_recovery(now, index, gop);
            }
            let (viewer, state) = (&self[index], self[index].state());
            let threshold = match best_capacity > demand.rate + state.budget().rate {
                _ if self.is_low_layer() => LAG_THRESHOLD_IN_LOW_LAYER,
                true => LAG_THRESHOLD_WITH_HEADROOM,
                false => LAG_THRESHOLD_WITHOUT_HEADROOM,
            };
            let lags = (!self.is_low_layer() && self.has_slow_radio(node, demand, viewer))
                || state.budget().rate < best_rate * threshold;
            let is_refused_key = state.needs_key() && !state.is_suspended() && !gop.is_recovering();
            let counts = demand.aids.has(Aid::Adaptation) && viewer.is_reachable();
            self[index].state_mut().update_lag(now, counts && lags, counts && is_refused_key);
        }
    }

    /// Whether `viewer` is held below the demand by a radio much slower than that of some viewer in this set.
    /// All stations on that channel then measure as slow as it does (802.11's rate anomaly), so only the
    /// radio's own rate tells them apart.
    pub fn has_slow_radio(&self, node: &Node, demand: &Demand, viewer: &Viewer) -> bool {
        let is_bound =
            |&own: &Bitrate| own < demand.rate && viewer.state().budget().capacity > own * RADIO_BOUND_SHARE;
        let Some(own) = viewer.routes().radio_rate(node).filter(is_bound) else { return false };
        self.iter()
            .filter_map(|other| other.routes().radio_rate(node))
            .any(|other| other > own * SLOW_RADIO_RATIO)
    }

    /// Notes a viewer's feedback, and requests recovery if its picture is damaged.
    pub fn on_feedback(&mut self, now: Instant, index: usize, extended: &ExtendedFeedback, gop: &mut Gop) {
        let ExtendedFeedback { feedback, ack, .. } = extended;
        self[index].on_feedback(now, extended);
        if self.is_low_layer() && feedback.damaged_since.is_some() && !feedback.intact {
            self[index].promotion_mut().restart(now);
        }
        let acknowledged = self[index].state().acknowledged().filter(|_| ack.is_some());
        let is_damaged =
            feedback.damaged_since.is_some_and(|number| gop.is_still_damaged(number, acknowledged));
        match is_damaged && self.serves_key_requests {
            true if feedback.intact => gop.request_key(),
            true => self.request_recovery(now, index, gop),
            false => {}
        }
    }

    /// One viewer's picture is damaged. Unless all are, mending it takes one of that viewer's tokens.
    fn request_recovery(&mut self, now: Instant, index: usize, gop: &mut Gop) {
        self[index].state_mut().set_needs_key();
        if gop.is_recovering()
            || self.reachable().all(|viewer| viewer.state().needs_key())
            || self[index].state_mut().take_key_frame_token(now)
        {
            let damaged = self.iter().enumerate().filter(|&(other, it)| other == index || it.is_reachable());
            let damaged = damaged.map(|(_, viewer)| viewer.state()).filter(|state| state.needs_key());
            gop.request_recovery(damaged.map(LayerState::acknowledged).min().flatten());
        }
    }

    /// The newest frame that every viewer in reach is known to have.
    pub fn acknowledged(&self) -> Option<u64> {
        self.reachable().map(|viewer| viewer.state().acknowledged()).min().flatten()
    }

    /// The largest share of the video that a followed viewer is missing, if every viewer says.
    pub fn missed(&self) -> Option<f64> {
        let all_say = self.iter().filter(|viewer| viewer.has_answered()).all(|viewer| viewer.acknowledges());
        let shares =
            self.followed().filter(|viewer| viewer.is_reachable()).filter_map(|it| it.state().missed());
        all_say.then(|| shares.fold(0.0, f64::max))
    }

    /// For each viewer that has the stream's description, the routes that have lately carried its video.
    pub fn routes_in_use(&self, node: &Node) -> Vec<Vec<UsedRoute>> {
        self.iter().filter(|viewer| viewer.is_described()).map(|viewer| viewer.routes_in_use(node)).collect()
    }

    /// Every route that has been used, most used first.
    pub fn route_shares(&self) -> Vec<RouteShare> {
        let mut shares: Vec<_> = self.iter().flat_map(|viewer| viewer.routes().shares()).collect();
        shares.sort_by_key(|route| Reverse(route.total_packets()));
        shares
    }
}

fn serves_key_requests(config: &SenderConfig) -> bool {
    config.adaptive && config.aids().has(Aid::KeyOnDemand)
}

impl Index<usize> for ViewerSet {
    type Output = Viewer;

    fn index(&self, index: usize) -> &Viewer {
        &self.viewers[index]
    }
}

impl IndexMut<usize> for ViewerSet {
    fn index_mut(&mut self, index: usize) -> &mut Viewer {
        &mut self.viewers[index]
    }
}
