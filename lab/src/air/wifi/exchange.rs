//! A frame exchange: one MPDU or an A-MPDU, and its acknowledgement.

use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Instant, Size, micros};

use super::access::{AccessMethod, TxQueue};
use super::context::Context;
use super::phy::{ACK, BLOCK_ACK, LINK_HEADERS, Mode, Phy, QOS_FIELD};

/// The delimiter and mean padding of an MPDU in an A-MPDU.
const DELIMITER: Size = Size::bytes(6);

/// The limits of an A-MPDU: what a block ack covers, what a receiver buffers and what a preamble can announce.
const MAX_AMPDU_FRAMES: usize = 64;
const MAX_AMPDU_SIZE: Size = Size::bytes(65_535);
const MAX_AMPDU_DURATION: Duration = micros(5484);

/// How far an exchange's RTS and CTS have got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handshake {
    None,
    Pending,
    Done,
}

/// One attempt at the first MPDUs of a transmit queue.
#[derive(Clone, Copy)]
pub(super) struct Exchange {
    /// The queue's index among its radio's.
    pub queue: usize,
    pub frames: usize,
    pub mode: Mode,
    /// The airtime of the data alone.
    pub airtime: Duration,
    /// The airtime with the SIFS and the acknowledgement.
    pub duration: Duration,
    pub txop_end: Instant,
    pub handshake: Handshake,
}

impl Exchange {
    /// The longest exchange that can start now from the queue at `index`, which must not be empty.
    pub fn longest(
        now: Instant,
        cx: &Context,
        queues: &mut [TxQueue],
        index: usize,
        mode: Mode,
        txop_end: Instant,
    ) -> Self {
        let (phy, queue) = (&cx.phy, &mut queues[index]);
        let (to, is_ht) = (queue.mpdus[0].to, phy.high_throughput.is_some());
        let has_qos = is_ht || queue.method.is_reserved() || matches!(queue.method, AccessMethod::Edca(_));
        let headers = LINK_HEADERS + if has_qos { QOS_FIELD } else { Size::ZERO };
        let contends = to.is_some() && !queue.method.is_reserved();
        let exchange_of = |frames, size| {
            let needs_rts = contends && cx.rules.rts_threshold.is_some_and(|threshold| size > threshold);
            let handshake = if needs_rts { Handshake::Pending } else { Handshake::None };
            let airtime = phy.airtime(size, mode);
            let exchange =
                Self { queue: index, frames, mode, airtime, duration: airtime, txop_end, handshake };
            let ack = to.map(|_| phy.sifs + phy.airtime(exchange.ack_size(), phy.ack_mode(mode)));
            Self { duration: airtime + ack.unwrap_or_default(), ..exchange }
        };
        let single = exchange_of(1, queue.mpdus[0].frame.size + headers);
        let may_aggregate = match queue.method {
            AccessMethod::Dcf => true,
            AccessMethod::Edca(class) => class != AccessClass::Voice,
            _ => false,
        };
        if !(is_ht && may_aggregate && to.is_some()) {
            return single;
        }
        queue.gather_first_station();
        let limit = if queue.txop_limit.is_zero() { MAX_AMPDU_DURATION } else { txop_end.since(now) };
        let sizes = queue.mpdus.iter().take_while(|mpdu| mpdu.to == to).scan(Size::ZERO, |size, mpdu| {
            *size += mpdu.frame.size + headers + DELIMITER;
            (*size <= MAX_AMPDU_SIZE).then_some(*size)
        });
        let aggregates =
            (1..=MAX_AMPDU_FRAMES).zip(sizes).skip(1).map(|(frames, size)| exchange_of(frames, size));
        aggregates.take_while(|exchange| exchange.time_left(phy) <= limit).last().unwrap_or(single)
    }

    /// Its duration, with the RTS and CTS if they are still to come.
    pub fn time_left(&self, phy: &Phy) -> Duration {
        self.duration + if self.handshake == Handshake::Pending { phy.handshake() } else { Duration::ZERO }
    }

    pub fn ack_size(&self) -> Size {
        if self.frames > 1 { BLOCK_ACK } else { ACK }
    }
}
