//! Who watches a stream, and which of them its bitrate and its key frames follow.

use std::time::Duration;

use hopcast_common::wire::Request;
use hopcast_common::{Bitrate, Instant, secs};
use hopcast_relay::Node;
use hopcast_routing::Aid;

use super::{Phase, Sender};
use crate::audience::Audience;
use crate::standing::Standing;
use crate::{SenderConfig, SenderEvent};

/// A viewer that asked for the stream is forgotten after this much silence. It asks again every second.
const FORGET_AFTER: Duration = secs(5);

/// The bitrate waits for a viewer that can take this share of what the best one can: if there is room for
/// a second copy, if there is not, and within the lean copy.
const KEEPS_UP_AMID_PLENTY: f64 = 0.9;
const KEEPS_UP_AMID_SHORTAGE: f64 = 0.6;
const KEEPS_UP_WHEN_LEAN: f64 = 0.25;

/// A radio is slow beside one of this many times its rate.
const MUCH_FASTER: f64 = 4.0;

/// A route that carries this share of its slowest radio's rate is limited by that radio.
const RADIO_BOUND: f64 = 0.4;

impl Sender {
    /// Whether any viewer has answered.
    pub fn is_watched(&self) -> bool {
        self.everyone().any(|audience| audience.answered)
    }

    /// The viewers of both copies.
    pub(super) fn everyone(&self) -> impl Iterator<Item = &Audience> {
        self.audiences.iter().chain(self.lean.iter().flat_map(|lean| &lean.sender.audiences))
    }

    pub(super) fn hear_request(&mut self, now: Instant, Request { viewer, stream }: Request) {
        if stream != self.config.stream || self.phase != Phase::Streaming {
            return;
        }
        let lean = self.lean.iter_mut().flat_map(|lean| &mut lean.sender.audiences);
        if let Some(known) = self.audiences.iter_mut().chain(lean).find(|audience| audience.name == viewer) {
            return known.hear(now);
        }
        if self.everyone().count() >= SenderConfig::MAX_VIEWERS {
            return self.events.push_once(SenderEvent::TooManyViewers(viewer));
        }
        self.events.push(SenderEvent::Joined(viewer.clone()));
        let mut audience = Audience::new(viewer, (self.config.policy.planner)());
        audience.asked_at = Some(now);
        self.take_in(now, audience);
    }

    /// Adds a viewer, whose picture begins with a key frame.
    pub(super) fn take_in(&mut self, now: Instant, mut audience: Audience) {
        audience.standing = Standing::from_packet(self.stats.packets);
        audience.resent.clear();
        self.audiences.push(audience);
        if self.config.adaptive {
            self.gop.want_key();
        }
        (self.next_announcement, self.planned_at) = (now, None);
    }

    pub(super) fn forget_the_silent(&mut self, now: Instant) {
        let has_left =
            |audience: &mut Audience| audience.asked_at.is_some_and(|at| now.since(at) > FORGET_AFTER);
        for audience in self.audiences.extract_if(.., has_left) {
            self.events.push(SenderEvent::Left(audience.name));
        }
    }

    /// Decides, from routes that have just been planned, which viewers the bitrate does not wait for.
    pub(super) fn judge_viewers(&mut self, now: Instant, node: &Node) {
        let (demand, adapts) = (self.demand, self.has(Aid::Adaptation));
        let (mut best, mut widest) = (Bitrate::ZERO, Bitrate::ZERO);
        for audience in &mut self.audiences {
            let budget = audience.budget();
            (best, widest) = (best.max(budget.rate.min(demand.rate)), widest.max(budget.capacity));
            audience.standing.budget = budget;
        }
        for index in 0..self.audiences.len() {
            if self.audiences[index].standing.is_cut_off() && self.makes_key_frames() {
                self.ask_key_frame(now, index);
            }
            let is_reachable = !self.audiences[index].outlooks().is_empty();
            let hogs_air = self.lean_share.is_none() && self.has_slow_radio(node, &self.audiences[index]);
            let standing = &mut self.audiences[index].standing;
            let enough = match widest > demand.rate + standing.budget.rate {
                _ if self.lean_share.is_some() => KEEPS_UP_WHEN_LEAN,
                true => KEEPS_UP_AMID_PLENTY,
                false => KEEPS_UP_AMID_SHORTAGE,
            };
            let counts = adapts && is_reachable;
            let is_refused_key = standing.needs_key && !standing.is_cut_off() && !self.gop.is_broken();
            let lags = hogs_air || standing.budget.rate < best * enough;
            standing.judge(now, counts && lags, counts && is_refused_key);
        }
    }

    /// Whether a viewer is held below the demand by a radio much slower than another viewer's. All who
    /// share that air then measure as slow as it does, so only the radio's own rate tells them apart.
    pub(super) fn has_slow_radio(&self, node: &Node, audience: &Audience) -> bool {
        let is_bound =
            |&own: &Bitrate| own < self.demand.rate && audience.standing.budget.capacity > own * RADIO_BOUND;
        let Some(own) = audience.radio_rate(node).filter(is_bound) else { return false };
        self.audiences
            .iter()
            .filter_map(|other| other.radio_rate(node))
            .any(|other| other > own * MUCH_FASTER)
    }

    pub(super) fn makes_key_frames(&self) -> bool {
        self.config.adaptive && self.has(Aid::KeyOnDemand)
    }

    /// One viewer needs a key frame. Unless all do, it comes out of that viewer's ration.
    pub(super) fn ask_key_frame(&mut self, now: Instant, index: usize) {
        self.audiences[index].standing.needs_key = true;
        let would_not_mind =
            |audience: &Audience| audience.standing.needs_key || audience.outlooks().is_empty();
        if self.gop.is_broken()
            || self.audiences.iter().all(would_not_mind)
            || self.audiences[index].standing.claim_key(now)
        {
            self.gop.want_key();
        }
    }
}
