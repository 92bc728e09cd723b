//! One radio's transmit MAC: queueing, contention, frame exchanges, retries and TXOPs.
//!
//! It knows no other radio. It is told when the carrier changes, and returns the PPDUs to transmit.

use std::time::Duration;

use hopcast_common::radio::RadioReading;
use hopcast_common::{Instant, millis};
use smallvec::SmallVec;

use super::access::{AccessMethod, ChannelAccess, Mpdu};
use super::context::{Context, Event};
use super::exchange::{Exchange, Handshake};
use super::hcca::HccaSchedule;
use super::phy::{CF_END, RTS};
use super::ppdu::{Ppdu, PpduKind};
use super::rate_control::{RateControl, RetryDecision};
use super::receiver::DETECTION_TIME;
use crate::air::counters::RadioCounters;
use crate::air::{Environment, Frame, LossCause, RadioIndex};

/// An MPDU that block acks report missing is retransmitted until it is this old, as in ns-3.
const MPDU_LIFETIME: Duration = millis(500);

pub(super) struct Mac {
    radio: RadioIndex,
    pub access: ChannelAccess,
    pub counters: RadioCounters,
    rate_control: RateControl,
    /// When the first back-off of a queue that holds frames ends.
    backoff_timer: Option<Instant>,
    exchange: Option<Exchange>,
    /// Since when the radio has been transmitting or sensing a carrier.
    busy_since: Option<Instant>,
}

impl Mac {
    pub fn new(now: Instant, radio: RadioIndex) -> Self {
        Self {
            radio,
            access: ChannelAccess::new(now),
            counters: RadioCounters::new(now),
            rate_control: RateControl::default(),
            backoff_timer: None,
            exchange: None,
            busy_since: None,
        }
    }

    /// The exchange in progress.
    pub fn exchange(&self) -> Option<Exchange> {
        self.exchange
    }

    /// The MPDUs of the exchange in progress.
    pub fn in_flight(&mut self) -> impl Iterator<Item = &mut Mpdu> {
        let mpdus = self.exchange.map(|it| self.access.queues[it.queue].mpdus.iter_mut().take(it.frames));
        mpdus.into_iter().flatten()
    }

    pub fn enqueue(&mut self, now: Instant, cx: &mut Context, env: &mut Environment, frame: Frame) {
        let to = frame.to.and_then(|node| env.co_channel_radio(self.radio, node));
        match to {
            None if frame.to.is_some() => return env.record_loss(&frame, LossCause::AttemptsSpent),
            Some(to) if !env.fits(self.radio, to, &frame) => {
                return env.record_loss(&frame, LossCause::TooLarge);
            }
            _ => {}
        }
        let method = cx.access_method(self.radio, to, &frame);
        let index = self.access.queue_for(now, &cx.phy, method);
        let limit_is_per_station = cx.phy.high_throughput.is_some();
        let mpdus = &self.access.queues[index].mpdus;
        if mpdus.is_empty() {
            self.access.on_first_frame(now, &cx.phy, index, cx.rules.ns2_mac, &mut cx.rng);
        } else if mpdus.len() >= cx.queue_frames
            && (!limit_is_per_station || mpdus.iter().filter(|mpdu| mpdu.to == to).count() >= cx.queue_frames)
        {
            return env.record_loss(&frame, LossCause::QueueFull);
        }
        let sequence = self.access.queues[index].next_sequence(to);
        let mpdus = &mut self.access.queues[index].mpdus;
        // A higher black-burst priority overtakes lower ones, but not the MPDUs in flight.
        let in_flight = self.exchange.filter(|it| it.queue == index).map_or(0, |it| it.frames);
        let position = mpdus.partition_point(|mpdu| {
            method != AccessMethod::BlackBurst
                || mpdu.frame.settings.black_burst >= frame.settings.black_burst
        });
        mpdus.insert(
            position.max(in_flight).min(mpdus.len()),
            Mpdu { frame, to, sequence, enqueued_at: now, attempts: 0, delivered: false },
        );
        self.arm_backoff_timer(now, cx);
    }

    /// Drops the queued frames. The head of each queue may be on the air or due, so it is left to fail.
    pub fn flush(&mut self, env: &mut Environment) {
        let in_flight = self.exchange.map_or(1, |exchange| exchange.frames);
        for queue in &mut self.access.queues {
            for mpdu in queue.mpdus.drain(queue.mpdus.len().min(in_flight)..) {
                env.record_loss(&mpdu.frame, LossCause::AttemptsSpent);
            }
        }
    }

    /// Reads the counters and resets them.
    pub fn read_counters(&mut self, now: Instant, env: &Environment) -> RadioReading {
        if let Some(since) = &mut self.busy_since {
            self.counters.busy += now.since(std::mem::replace(since, now));
        }
        let queued = self.access.queues.iter().map(|queue| queue.mpdus.len()).sum();
        self.counters.read(now, env, self.radio, queued)
    }
}

/// Contention.
impl Mac {
    pub fn is_busy(&self) -> bool {
        self.busy_since.is_some()
    }

    /// Takes the state of the carrier, which is also busy while this radio transmits.
    pub fn set_busy(&mut self, now: Instant, cx: &mut Context, busy: bool) {
        if busy {
            self.busy_since.get_or_insert(now);
        } else if let Some(since) = self.busy_since.take() {
            self.counters.busy += now.since(since);
        }
        self.update_backoff(now, cx);
    }

    pub fn on_transmit(&mut self, now: Instant, cx: &mut Context) {
        self.backoff_timer = None;
        self.set_busy(now, cx, true);
    }

    /// Back-offs count down only while the carrier is idle and no exchange is in progress.
    fn update_backoff(&mut self, now: Instant, cx: &mut Context) {
        let idle = !self.is_busy() && self.exchange.is_none();
        if idle && !self.access.is_counting() {
            self.access.resume(now);
            self.arm_backoff_timer(now, cx);
        } else if !idle && self.access.is_counting() {
            // A back-off that ends before the signal can be detected still ends, which causes a collision.
            self.backoff_timer.take_if(|end| *end > now + DETECTION_TIME);
            self.access.freeze(self.backoff_timer.unwrap_or(now), &cx.phy);
        }
    }

    fn arm_backoff_timer(&mut self, now: Instant, cx: &mut Context) {
        if !self.access.is_counting() {
            return;
        }
        let end = self.access.backoff_ends(&cx.phy).map(|(_, end)| end.max(now)).min();
        if let Some(end) = end.filter(|end| Some(*end) != self.backoff_timer) {
            cx.events.schedule(end, (self.radio, Event::BackoffExpired));
        }
        self.backoff_timer = end;
    }

    /// Starts an exchange from the highest of the queues whose back-off has ended. The others have had an
    /// internal collision, and back off again.
    pub fn on_backoff_expired(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
    ) -> Option<Ppdu> {
        self.backoff_timer.take_if(|end| *end == now)?;
        let ready = self.access.backoff_ends(&cx.phy).filter(|(_, end)| *end <= now);
        let ready: SmallVec<[usize; 4]> = ready.map(|(queue, _)| queue).collect();
        let winner = ready.iter().copied().max_by_key(|queue| self.access.queues[*queue].method);
        let exchange =
            winner.map(|queue| self.plan(now, cx, env, queue, now + self.access.queues[queue].txop_limit));
        let Some(exchange) = exchange.filter(|exchange| self.hcca_allows(now, cx, env, *exchange)) else {
            self.arm_backoff_timer(now, cx);
            return None;
        };
        self.exchange = Some(exchange);
        self.update_backoff(now, cx);
        for loser in ready.into_iter().filter(|queue| *queue != exchange.queue) {
            self.access.queues[loser].back_off(&mut cx.rng, true);
        }
        let queue = &self.access.queues[exchange.queue];
        let frame = &queue.mpdus.front()?.frame;
        match frame.settings.black_burst.filter(|_| queue.method == AccessMethod::BlackBurst) {
            Some(priority) => {
                // Each step of priority outlasts the sensing that follows a shorter burst.
                let duration = cx.phy.ifs(1) * (u32::from(priority) + 1);
                Some(Ppdu {
                    kind: PpduKind::BlackBurst,
                    mode: 0,
                    duration,
                    nav: now,
                    purpose: frame.purpose(),
                })
            }
            None => self.start_attempt(now, cx),
        }
    }

    /// Whether reservations let the exchange start now. If not, its queue defers until they do, or drops a
    /// frame that can never fit.
    fn hcca_allows(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        exchange: Exchange,
    ) -> bool {
        let Some(hcca) = &cx.hcca else { return true };
        let queue = &mut self.access.queues[exchange.queue];
        match hcca.earliest_start(now, self.radio, queue.method, exchange.time_left(&cx.phy)) {
            Some(start) if start == now => return true,
            Some(start) => queue.defer(&mut cx.rng, start),
            None => {
                if let Some(mpdu) = queue.mpdus.pop_front().filter(|mpdu| !mpdu.delivered) {
                    env.record_loss(&mpdu.frame, LossCause::TooLarge);
                }
            }
        }
        false
    }

    /// After a black burst: transmits, unless another radio's burst is still on the air.
    pub fn end_burst_sensing(&mut self, now: Instant, cx: &mut Context) -> Option<Ppdu> {
        if self.busy_since.is_some_and(|since| since + DETECTION_TIME <= now) {
            self.exchange = None;
            self.update_backoff(now, cx);
            return None;
        }
        self.start_attempt(now, cx)
    }
}

/// Frame exchanges.
impl Mac {
    fn plan(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &Environment,
        queue: usize,
        txop_end: Instant,
    ) -> Exchange {
        let queues = &mut self.access.queues;
        let mode = self.rate_control.choose(now, cx, env, self.radio, &queues[queue], &self.counters);
        Exchange::longest(now, cx, queues, queue, mode, txop_end)
    }

    /// The first PPDU of the exchange in progress. A radio's retry counts include unanswered RTS frames.
    fn start_attempt(&mut self, now: Instant, cx: &Context) -> Option<Ppdu> {
        self.in_flight().for_each(|mpdu| mpdu.attempts = mpdu.attempts.saturating_add(1));
        self.next_ppdu(now, cx)
    }

    /// The RTS of the exchange in progress if that is still to be answered, and otherwise its data.
    fn next_ppdu(&mut self, now: Instant, cx: &Context) -> Option<Ppdu> {
        let (phy, exchange, first) = (&cx.phy, self.exchange?, self.in_flight().next()?);
        let (kind, mode, duration) = match (exchange.handshake, first.to) {
            (Handshake::Pending, Some(to)) => {
                (PpduKind::Rts { to }, phy.handshake_mode(), phy.airtime(RTS, phy.handshake_mode()))
            }
            (_, to) => (PpduKind::Data { to }, exchange.mode, exchange.airtime),
        };
        let protects_txop = phy.high_throughput.is_some() && first.to.is_some();
        let nav = (now + exchange.time_left(phy)).max(if protects_txop { exchange.txop_end } else { now });
        Some(Ppdu { kind, mode, duration, nav, purpose: first.frame.purpose() })
    }

    pub fn on_cts(&mut self, now: Instant, cx: &mut Context) {
        let Some(exchange) = &mut self.exchange else { return };
        exchange.handshake = Handshake::Done;
        self.access.queues[exchange.queue].rts_failures = 0;
        cx.events.schedule(now + cx.phy.sifs, (self.radio, Event::SendData));
    }

    /// The data that follows a CTS, or the previous exchange of a TXOP.
    pub fn send_data(&mut self, now: Instant, cx: &mut Context) -> Option<Ppdu> {
        let exchange = self.exchange?;
        if exchange.handshake == Handshake::None {
            return self.start_attempt(now, cx);
        }
        // ns-2 senses the channel even after a CTS, and starts again if it is busy.
        if cx.rules.ns2_mac && (self.is_busy() || self.access.is_nav_set(now)) {
            self.exchange = None;
            self.access.queues[exchange.queue].back_off(&mut cx.rng, true);
            self.update_backoff(now, cx);
            return None;
        }
        self.next_ppdu(now, cx)
    }

    /// Ends the exchange in progress. Each of its MPDUs is acknowledged, dropped, or kept for a retry.
    pub fn end_exchange(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        acknowledged: bool,
    ) {
        let Some(exchange) = self.exchange.take() else { return };
        let queue = &mut self.access.queues[exchange.queue];
        let RetryDecision { retry, reported_mode } =
            self.rate_control.on_tx_status(now, cx, queue, exchange, acknowledged);
        let (to, is_ht) = (queue.mpdus[0].to, cx.phy.high_throughput.is_some());
        let mut remaining = exchange.frames;
        queue.mpdus.retain(|mpdu| {
            let Some(rest) = remaining.checked_sub(1) else { return true };
            remaining = rest;
            let arrived = acknowledged && mpdu.delivered;
            let expired = is_ht && now.since(mpdu.enqueued_at) > MPDU_LIFETIME;
            let keep = !arrived && !expired && (retry || acknowledged);
            if let Some(to) = to.filter(|_| !keep) {
                self.counters.on_tx_status(now, to, cx.phy.rates[reported_mode], mpdu.attempts, arrived);
                if !mpdu.delivered {
                    env.record_loss(&mpdu.frame, LossCause::AttemptsSpent);
                }
            }
            keep
        });
        match exchange.handshake {
            _ if !retry => (queue.failures, queue.rts_failures) = (0, 0),
            Handshake::Pending => queue.rts_failures += 1,
            _ => queue.failures += 1,
        }
        if !retry && is_ht {
            queue.yield_station(to);
        }
        queue.back_off(&mut cx.rng, retry);
        if acknowledged {
            self.continue_txop(now, cx, env, exchange);
        }
        self.update_backoff(now, cx);
    }

    /// Schedules the queue's next exchange if it fits in the TXOP, and otherwise a CF-End if that does.
    fn continue_txop(&mut self, now: Instant, cx: &mut Context, env: &Environment, last: Exchange) {
        let (start, queue) = (now + cx.phy.sifs, &self.access.queues[last.queue]);
        if start >= last.txop_end {
            return;
        }
        let (method, is_empty) = (queue.method, queue.mpdus.is_empty());
        let next = (!is_empty).then(|| self.plan(start, cx, env, last.queue, last.txop_end));
        let fits = |next: &Exchange| {
            let allows = |hcca: &HccaSchedule| {
                hcca.earliest_start(start, self.radio, method, next.duration) == Some(start)
            };
            start + next.duration <= last.txop_end && cx.hcca.as_ref().is_none_or(allows)
        };
        if let Some(next) = next.filter(fits) {
            // Only the first exchange of a TXOP has an RTS.
            self.exchange = Some(Exchange { handshake: Handshake::None, ..next });
            cx.events.schedule(start, (self.radio, Event::SendData));
        } else if cx.phy.high_throughput.is_some() && start + cx.phy.airtime(CF_END, 0) < last.txop_end {
            cx.events.schedule(start, (self.radio, Event::SendCfEnd));
        }
    }
}
