//! A viewer's state within its present layer: whether it lags, its key frame requests, and the frames that it
//! is sent. It is reset when the viewer changes layers.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{ExtendedFeedback, FrameAck, FrameHeader, Packet, Skipped, StreamMessage, Wire};
use hopcast_common::{Instant, millis, secs};

use crate::budget::Budget;

/// A viewer that has lagged this long is on a slow branch, and not in a fade.
const SLOW_AFTER: Duration = millis(400);
const MAX_LAG_TIME: Duration = millis(1500);

/// The token bucket for key frames that only this viewer needs.
const KEY_FRAME_BURST: u32 = 2;
const KEY_FRAME_INTERVAL: Duration = secs(5);

/// The share of its size budget that must be free for a viewer to be granted a key frame, and for a slow one
/// to be sent any other frame.
const MIN_FREE_SHARE: f64 = 0.5;

/// The `first_packet` of a viewer that can use nothing before the next key frame.
const SUSPENDED: u64 = u64::MAX;

/// What to do with a packet for one viewer.
pub(crate) enum Forwarding {
    Forward,
    /// Send a notice that the frame is skipped, in place of its first packet.
    SkipNotice(Skipped),
    Drop,
}

#[derive(Default)]
pub(crate) struct LayerState {
    budget: Budget,
    lags: bool,
    /// The time for which it has lagged or been refused a key frame, less half the time for which it has not.
    lag_time: Duration,
    updated_at: Option<Instant>,
    needs_key: bool,
    /// Its latest acknowledgement, unless it has since asked for a key frame.
    ack: Option<FrameAck>,
    key_frame_tokens: TokenBucket,
    first_packet: u64,
    /// The newest frame that was decided on, and whether it is withheld.
    last_decision: Option<(u64, bool)>,
    /// When each packet that was lately retransmitted should have arrived.
    retransmissions: BTreeMap<u64, Instant>,
}

impl LayerState {
    pub fn starting_at(first_packet: u64) -> Self {
        Self { first_packet, ..Self::default() }
    }

    /// What the viewer's routes could take when this layer last planned them.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
    }

    /// Whether the layer's bitrate ignores this viewer.
    pub fn lags(&self) -> bool {
        self.lags
    }

    /// Whether it has lagged for longer than a fade lasts.
    pub fn is_slow(&self) -> bool {
        self.lag_time > SLOW_AFTER
    }

    pub fn update_lag(&mut self, now: Instant, lags: bool, is_refused_key: bool) {
        let elapsed = now.since(self.updated_at.replace(now).unwrap_or(now));
        self.lags = lags;
        self.lag_time = if lags || is_refused_key {
            (self.lag_time + elapsed).min(MAX_LAG_TIME)
        } else {
            self.lag_time.saturating_sub(elapsed / 2)
        };
    }

    pub fn reset_lag_time(&mut self) {
        self.lag_time = Duration::ZERO;
    }

    /// The frame to recover from; `None` if only a key frame will do.
    pub fn acknowledged(&self) -> Option<u64> {
        self.ack.filter(|_| !self.is_suspended()).map(|ack| ack.frame)
    }

    /// The share of the video that it is missing. `None` if it has not said.
    pub fn missed(&self) -> Option<f64> {
        self.ack.map(|ack| ack.missed)
    }

    pub fn on_feedback(&mut self, ExtendedFeedback { feedback, ack, .. }: &ExtendedFeedback) {
        self.ack = match ack {
            None if feedback.damaged_since.is_some() => None,
            _ => self.ack.into_iter().chain(*ack).max_by_key(|ack| ack.frame),
        };
    }

    /// The next frame depends on nothing after frame `number`.
    pub fn on_recovery(&mut self, number: u64) {
        self.needs_key &= self.acknowledged() < Some(number);
    }

    /// Whether its picture is damaged, and neither a key frame nor a recovery frame has been sent since.
    pub fn needs_key(&self) -> bool {
        self.needs_key
    }

    pub fn set_needs_key(&mut self) {
        self.needs_key = true;
    }

    /// Takes a token for a key frame that the other viewers do not need, if it may have one now.
    pub fn take_key_frame_token(&mut self, now: Instant) -> bool {
        let is_granted = self.budget.has_free(MIN_FREE_SHARE) && self.key_frame_tokens.next_turn(now) <= now;
        if is_granted {
            self.key_frame_tokens.spend(now, KEY_FRAME_INTERVAL, KEY_FRAME_BURST);
        }
        is_granted
    }

    /// The first packet that it can use. Earlier ones were of another layer, or were withheld.
    pub fn first_packet(&self) -> u64 {
        self.first_packet
    }

    /// Whether frames are withheld until the next key frame.
    pub fn is_suspended(&self) -> bool {
        self.first_packet == SUSPENDED
    }

    /// A slow viewer is sent each key frame that fits its budget, and then as many frames as fit.
    pub fn forwarding(&mut self, packet: &Packet) -> Forwarding {
        self.needs_key &= packet.kind != Some(FrameKind::I);
        let is_filtered =
            self.is_slow() || self.is_suspended() || self.last_decision.is_some_and(|(_, withheld)| withheld);
        let message =
            (is_filtered && packet.kind.is_some()).then(|| StreamMessage::decode(packet.payload.clone()));
        let Some(Ok(StreamMessage::Fragment(fragment))) = message else { return Forwarding::Forward };
        let info = fragment.header.info;
        match self.last_decision {
            Some((number, true)) if number == info.number => Forwarding::Drop,
            Some((number, _)) if number >= info.number => Forwarding::Forward,
            _ => match self.withholds(&fragment.header) {
                true => Forwarding::SkipNotice(Skipped { number: info.number, timestamp: info.timestamp }),
                false => Forwarding::Forward,
            },
        }
    }

    fn withholds(&mut self, header: &FrameHeader) -> bool {
        let is_key = header.info.kind == FrameKind::I;
        let is_full = self.is_slow() && !self.budget.has_free(if is_key { 0.0 } else { MIN_FREE_SHARE });
        let withholds = is_full || (self.is_suspended() && !is_key);
        if withholds && header.info.is_reference {
            self.first_packet = SUSPENDED;
        } else if is_key {
            self.first_packet = header.first_packet;
        }
        self.last_decision = Some((header.info.number, withholds));
        withholds
    }

    /// When the last retransmission of packet `number` should have arrived.
    pub fn retransmission_expected(&self, number: u64) -> Option<Instant> {
        self.retransmissions.get(&number).copied()
    }

    pub fn record_retransmission(&mut self, number: u64, expected: Instant) {
        self.retransmissions.insert(number, expected);
    }

    pub fn expire_retransmissions(&mut self, now: Instant, max_age: Duration) {
        self.retransmissions.retain(|_, expected| now.since(*expected) < max_age);
    }
}
