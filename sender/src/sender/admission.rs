//! Whether the next frame goes at all, and how large it may be.

use std::time::Duration;

use hopcast_common::video::{CodedFrame, FrameKind, FrameOrder, MAX_FRAME};
use hopcast_common::{Bitrate, Instant, millis};
use hopcast_relay::Node;
use hopcast_routing::Aid;

use super::{GRACE, Sender};
use crate::audience::Audience;
use crate::rate::Budget;

/// While a frame can arrive at all, it gets at least this share of the usual bits. Less looks no
/// better than a repeat.
const LEAST_SHARE: f64 = 0.2;

/// A key frame that mends the picture waits until this share of the room is free, lest it cause the next loss.
const KEY_FRAME_ROOM: f64 = 0.5;

/// Of already coded video, a frame that nothing depends on goes only while this share of the room is free.
const LUXURY_ROOM: f64 = 0.6;

/// Late reference frames are sent only if they leave this share of the capacity for working off their backlog.
const LEAST_GAIN: f64 = 0.15;

/// A forecast of lateness within this share of the latency is often wrong, while a skipped frame is surely missed.
const DOUBT: f64 = 0.2;

/// Encoders fall apart below about this.
const LEAST_BITRATE: Bitrate = Bitrate::kbps(16);

/// The buffer of an encoder that does not adapt, as live encoders are commonly set.
const FIXED_BUFFER: Duration = millis(200);

impl Sender {
    /// How to encode the next frame. `None` if it could not arrive in time: then call
    /// [`Sender::skip_frame`] instead of encoding it, so that no later frame depends on it.
    pub fn order(&mut self, now: Instant, node: &mut Node) -> Option<FrameOrder> {
        self.regroup(now, node);
        if self.plan(now, node).is_some_and(|budget| self.should_start_afresh(now, &budget)) {
            self.start_afresh(now);
        }
        let (budget, most, key) = (self.plan(now, node), self.config.max_bitrate, self.gop.is_key_due());
        let order = if self.has(Aid::Adaptation) {
            let budget = self.share_of(now, budget?);
            self.order_within(&budget.filter(|budget| self.has_room_to_encode(budget))?, key)
        } else {
            FrameOrder { bitrate: most, max_size: most * FIXED_BUFFER, key }
        };
        self.stats.bitrate_kbps = order.bitrate.as_kbps();
        Some(order)
    }

    fn order_within(&self, budget: &Budget, key: bool) -> FrameOrder {
        let usual = budget.steady_rate.min(budget.capacity).min(self.demand.rate) * self.efficiency;
        let least = (usual * LEAST_SHARE).max(LEAST_BITRATE);
        let smallest = least * self.demand.frame_interval.min(self.demand.latency);
        FrameOrder {
            bitrate: (budget.rate * self.efficiency).max(least).min(self.config.max_bitrate),
            max_size: (budget.room * self.efficiency).max(smallest).min(MAX_FRAME),
            key,
        }
    }

    fn has_room_to_encode(&self, budget: &Budget) -> bool {
        match self.gop.is_broken() {
            _ if self.fresh_start.is_pending() => true,
            true => budget.is_clear(KEY_FRAME_ROOM),
            false => budget.lateness <= self.demand.latency.mul_f64(DOUBT),
        }
    }

    fn should_start_afresh(&mut self, now: Instant, budget: &Budget) -> bool {
        self.has(Aid::Adaptation)
            && self.has(Aid::KeyOnDemand)
            && self.fresh_start.begins(
                now,
                budget.lateness,
                self.audiences.iter().flat_map(Audience::outlooks),
            )
    }

    fn start_afresh(&mut self, now: Instant) {
        self.audiences.iter_mut().for_each(|audience| audience.abandon(now));
        self.history.clear();
        self.gop.want_key();
        self.planned_at = None;
    }

    /// Whether already coded video should do without this frame. The frames that nothing depends on
    /// go first, then the rest of a GOP, and key frames last.
    pub(super) fn should_shed(&self, frame: &CodedFrame, budget: Option<Budget>) -> bool {
        let Some(budget) = budget else { return true };
        match frame.info.kind {
            FrameKind::I => !budget.is_clear(0.0),
            _ if self.gop.is_broken() => true,
            _ if frame.info.is_reference => {
                !budget.is_clear(KEY_FRAME_ROOM) && frame.size() > budget.room && !self.can_catch_up(&budget)
            }
            _ => !budget.is_clear(LUXURY_ROOM),
        }
    }

    /// Whether reference frames gain on their backlog fast enough, as they do behind a large key frame.
    /// A few late ones then cost less than the rest of the GOP would.
    fn can_catch_up(&self, budget: &Budget) -> bool {
        let gain = (budget.capacity - self.gop.upkeep) / budget.capacity;
        self.has(Aid::LatePackets) && gain > LEAST_GAIN && budget.lateness < GRACE.mul_f64(gain)
    }
}
