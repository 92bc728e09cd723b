//! One radio: its MAC, its PHY's transmit and receive state, and its reorder buffers.

use std::collections::BTreeMap;

use hopcast_common::Instant;
use hopcast_common::radio::Purpose;

use super::context::{Context, Event};
use super::mac::Mac;
use super::phy::CF_END;
use super::ppdu::{Ppdu, PpduKind};
use super::receiver::{PhyReceiver, ReceiverConfig};
use super::reorder::{REORDER_TIMEOUT, ReorderBuffer};
use crate::air::{Environment, RadioIndex};

pub(super) struct Radio {
    index: RadioIndex,
    pub mac: Mac,
    pub receiver: PhyReceiver,
    pub transmitting: Option<Ppdu>,
    /// The purpose of its last PPDU, which a CF-End's airtime is counted as.
    last_purpose: Option<Purpose>,
    /// By sender, and the sender's queue.
    reorder_buffers: BTreeMap<(RadioIndex, usize), ReorderBuffer>,
}

impl Radio {
    pub fn new(now: Instant, index: RadioIndex) -> Self {
        Self {
            index,
            mac: Mac::new(now, index),
            receiver: PhyReceiver::default(),
            transmitting: None,
            last_purpose: None,
            reorder_buffers: BTreeMap::new(),
        }
    }

    pub fn start_transmitting(
        &mut self,
        now: Instant,
        cx: &mut Context,
        config: &ReceiverConfig,
        ppdu: Ppdu,
    ) {
        (self.transmitting, self.last_purpose) = (Some(ppdu), ppdu.purpose);
        self.receiver.abort_reception(config);
        self.mac.on_transmit(now, cx);
    }

    /// Tells the MAC if the carrier has changed. Most signals do not change it.
    #[inline]
    pub fn sense_carrier(&mut self, now: Instant, cx: &mut Context, config: &ReceiverConfig) {
        let busy = self.transmitting.is_some() || self.receiver.senses_carrier(config);
        if busy != self.mac.is_busy() {
            self.mac.set_busy(now, cx, busy);
        }
    }

    /// `response`, unless this radio may not send it. In that case the other end times out.
    pub fn respond(&self, now: Instant, cx: &mut Context, response: Ppdu) -> Option<Ppdu> {
        let (to, timeout) = match response.kind {
            PpduKind::Ack { to } if self.transmitting.is_some() => (to, response.duration),
            PpduKind::Cts { to } if !self.may_answer_rts(now, cx) => {
                (to, cx.response_timeout(response.duration) - cx.phy.sifs)
            }
            _ => return Some(response),
        };
        cx.events.schedule(now + timeout, (to, Event::ResponseTimeout));
        None
    }

    /// The standard asks only that the NAV be clear. ns-2 senses the carrier too.
    fn may_answer_rts(&self, now: Instant, cx: &Context) -> bool {
        let is_busy = if cx.rules.ns2_mac { self.mac.is_busy() } else { self.transmitting.is_some() };
        !is_busy && self.mac.exchange().is_none() && !self.mac.access.is_nav_set(now)
    }

    /// Leaves room for an ACK that this radio cannot know about, after a signal that it could not decode.
    pub fn start_eifs(&mut self, signal_end: Instant, cx: &Context) {
        let end = signal_end + cx.phy.eifs();
        if cx.rules.ns2_mac {
            // ns-2 keeps the EIFS in the NAV, so it holds back a CTS, and the DIFS follows it.
            self.mac.access.set_nav(end);
        } else {
            self.mac.access.defer_until(end - cx.phy.ifs(2));
        }
    }

    /// A CF-End, unless this radio is transmitting.
    pub fn cf_end(&self, now: Instant, cx: &Context) -> Option<Ppdu> {
        let (duration, purpose) = (cx.phy.airtime(CF_END, 0), self.last_purpose);
        self.transmitting.is_none().then_some(Ppdu {
            kind: PpduKind::CfEnd,
            mode: 0,
            duration,
            nav: now,
            purpose,
        })
    }

    /// Delivers to the host, in order, the MPDUs in flight from `sender` whose bits are set in `intact`.
    pub fn receive_mpdus(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        sender: &mut Self,
        intact: u64,
    ) {
        let Some(exchange) = sender.mac.exchange() else { return };
        let (from, to) = (sender.index, self.index);
        let buffer = self.reorder_buffers.entry((from, exchange.queue)).or_default();
        for (position, mpdu) in sender.mac.in_flight().enumerate() {
            if mpdu.to.is_none() {
                if env.fits(from, to, &mpdu.frame) {
                    env.deliver(now, from, to, &mpdu.frame);
                }
                return;
            }
            if position == 0 {
                buffer.skip_to(mpdu.sequence);
            }
            // A duplicate is acknowledged again, and dropped.
            if intact >> position & 1 == 1 && !std::mem::replace(&mut mpdu.delivered, true) {
                buffer.insert(now, mpdu.sequence, mpdu.frame.clone());
            }
        }
        std::iter::from_fn(|| buffer.pop()).for_each(|frame| env.deliver(now, from, to, &frame));
        if !buffer.is_empty() {
            cx.events.schedule(now + REORDER_TIMEOUT, (to, Event::ReorderTimeout));
        }
    }

    pub fn on_reorder_timeout(&mut self, now: Instant, env: &mut Environment) {
        for (&(from, _), buffer) in &mut self.reorder_buffers {
            buffer.time_out(now);
            std::iter::from_fn(|| buffer.pop()).for_each(|frame| env.deliver(now, from, self.index, &frame));
        }
    }
}
