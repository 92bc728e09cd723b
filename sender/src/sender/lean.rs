//! A second, leaner coding of the stream, for the viewers that cannot take the first.
//!
//! It is a sender of its own, under the same stream id and frame numbers. A viewer changes copies at a
//! key frame, and plays on as if nothing had happened.

use std::time::Duration;

use hopcast_common::{Instant, secs};
use hopcast_relay::Node;
use hopcast_routing::Aid;

use super::Sender;
use crate::allowance::Allowance;
use crate::audience::Audience;
use crate::{SenderConfig, SenderEvent};

/// A viewer goes back once its routes carry this share of the main copy's rate: if that is all that the
/// main copy wants, and if not.
const FIT_AMID_PLENTY: f64 = 1.05;
const FIT_AMID_SHORTAGE: f64 = 0.8;

/// A radio whose rate is this many times what a stream needs is not what holds it up.
const CLEARLY_FASTER: f64 = 2.0;

/// How long it must have been fit. Each return costs the others a key frame, so one that keeps failing
/// waits twice as long each time, until it has held for the longest wait.
const FIRST_PROBATION: Duration = secs(2);
const LONGEST_PROBATION: Duration = secs(64);

pub(super) struct Lean {
    pub sender: Sender,
    allowance: Allowance,
}

/// A viewer's way back to the main copy.
#[derive(Default)]
pub(crate) struct Probation {
    length: Duration,
    /// When it last changed copies or, in the lean one, was last unfit.
    since: Instant,
}

impl Probation {
    pub fn restart(&mut self, now: Instant) {
        self.since = now;
    }
}

impl Sender {
    /// The sender of the lean copy, while some viewer needs one. Give it each frame after this one has
    /// had it, in the same way, from an encoder of its own.
    pub fn lean_copy(&mut self) -> Option<&mut Self> {
        self.lean.as_mut().map(|lean| &mut lean.sender).filter(|lean| !lean.audiences.is_empty())
    }

    /// Moves viewers between the copies. This must come before either orders its next frame.
    pub(super) fn regroup(&mut self, now: Instant, node: &mut Node) {
        if !self.config.second_encoder || self.everyone().count() < 2 && self.lean_copy().is_none() {
            return;
        }
        self.plan(now, node);
        if let Some(mut lean) = self.lean.take_if(|lean| !lean.sender.audiences.is_empty()) {
            // Those that lag count too: it may be the lean copy that holds them up.
            let reachable = self.audiences.iter().filter(|audience| !audience.outlooks().is_empty());
            let rate = reachable.map(|audience| audience.standing.budget.rate - self.sound_rate()).min();
            lean.allowance.observe(now, rate.map_or(0.0, |rate| rate / self.demand.rate));
            lean.sender.lean_share = Some(lean.allowance.share);
            self.restore(now, node, &mut lean);
            self.lean = Some(lean);
        }
        self.thin_out(now, node);
    }

    /// Takes back the lean copy's viewers that have been fit for long enough.
    fn restore(&mut self, now: Instant, node: &mut Node, lean: &mut Lean) {
        let fit = if lean.allowance.is_ample() { FIT_AMID_PLENTY } else { FIT_AMID_SHORTAGE };
        let followed = self.audiences.iter().filter(|audience| !audience.standing.lags);
        let rate = followed.map(|audience| audience.standing.budget.capacity).min().unwrap_or_default();
        let needed = rate.min(self.demand.rate) * fit;
        let slowest = lean.sender.audiences.iter().filter_map(|audience| audience.radio_rate(node)).min();
        for audience in &mut lean.sender.audiences {
            // A link whose packets wait behind a slow neighbour's measures as slow as that one.
            let may_be_held_up = audience
                .radio_rate(node)
                .zip(slowest)
                .is_some_and(|(own, slowest)| slowest < needed && own > needed * CLEARLY_FASTER);
            if audience.outlooks().is_empty()
                || self.has_slow_radio(node, audience)
                || (audience.standing.budget.capacity < needed && !may_be_held_up)
            {
                audience.probation.restart(now);
            }
        }
        let has_served = |audience: &mut Audience| {
            self.audiences.is_empty() || now.since(audience.probation.since) > audience.probation.length
        };
        for mut audience in lean.sender.let_go(now, node, has_served) {
            audience.probation.restart(now);
            self.events.push(SenderEvent::Restored(audience.name.clone()));
            self.take_in(now, audience);
        }
    }

    /// One slow viewer makes all that share its air look slow. So the likeliest goes alone, or else the lean
    /// copy gives way, and the rest are judged afresh.
    fn thin_out(&mut self, now: Instant, node: &mut Node) {
        let reachable = || self.audiences.iter().filter(|audience| !audience.outlooks().is_empty());
        if reachable().all(|audience| audience.standing.is_thin()) {
            return;
        }
        let slowness = |audience: &&Audience| {
            let capacity = audience.standing.budget.capacity;
            (audience.radio_rate(node).unwrap_or(capacity).min(self.demand.rate * CLEARLY_FASTER), capacity)
        };
        let thinnest = reachable().filter(|audience| audience.standing.is_thin()).min_by_key(slowness);
        let Some(thinnest) = thinnest.map(|audience| audience.id) else { return };
        let lean = self.lean.as_mut().filter(|lean| !lean.sender.audiences.is_empty());
        if !lean.is_some_and(|lean| lean.allowance.give_way(now)) {
            for audience in self.let_go(now, node, |audience| audience.id == thinnest) {
                self.make_lean(now, audience);
            }
        }
        self.audiences.iter_mut().for_each(|audience| audience.standing.forgive());
    }

    /// Takes viewers out, with a last word of what they have been sent.
    fn let_go(
        &mut self,
        now: Instant,
        node: &mut Node,
        leaves: impl FnMut(&mut Audience) -> bool,
    ) -> Vec<Audience> {
        let mut leaving: Vec<_> = self.audiences.extract_if(.., leaves).collect();
        if !leaving.is_empty() {
            let farewell = self.announcement(now, node, Vec::new());
            super::dispatch(now, node, &self.demand, &mut leaving, farewell, 0);
            self.planned_at = None;
        }
        leaving
    }

    fn make_lean(&mut self, now: Instant, mut audience: Audience) {
        let Probation { length, since } = audience.probation;
        let length = if now.since(since) > LONGEST_PROBATION { Duration::ZERO } else { 2 * length };
        audience.probation =
            Probation { length: length.clamp(FIRST_PROBATION, LONGEST_PROBATION), since: now };
        self.events.push(SenderEvent::Thinned(audience.name.clone()));
        let lean = self.lean.get_or_insert_with(|| {
            // More routes would only take more of the air that the main copy needs.
            let aids = Some(self.config.aids().adjusted(&[], &[Aid::Multipath]));
            let config = SenderConfig {
                to: Vec::new(),
                offered: false,
                second_encoder: false,
                aids,
                ..self.config.clone()
            };
            Box::new(Lean { sender: Self::new(config, self.format), allowance: Allowance::new(now) })
        });
        if lean.sender.audiences.is_empty() {
            lean.allowance = Allowance::new(now);
        }
        lean.sender.lean_share = Some(lean.allowance.share);
        lean.sender.take_in(now, audience);
    }
}
