//! The messages that wait for one peer: a queue for each flow, served by deficit round robin, as in FQ-CoDel (RFC 8290).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::link::DATAGRAM_OVERHEAD;
use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::wire::{Chunk, Segment};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};

use super::codel::CoDel;
use super::flow::FlowId;

/// The most that waits for one peer. Past it the longest IP queue loses its oldest packet.
const MAX_QUEUED: Size = Size::bytes(4 << 20);

/// The most that waits for one peer of a service other than IP. Such a service is told, and loses nothing here.
const MAX_SERVICE_QUEUED: Size = Size::bytes(256 << 10);

/// An IP packet that has waited this long has been sent again by now, or is of no use.
const MAX_IP_SOJOURN: Duration = secs(2);

/// A flow is sparse while it sends less than this, headers included: a small message 60 times a second.
const SPARSE_RATE: Bitrate = Bitrate::kbps(128);

/// A sparse flow may send this much of its rate at once: 4 kB, or a screenful of text.
const SPARSE_BURST: Duration = millis(250);

/// What a flow sends in its turn.
const QUANTUM: isize = Segment::ROOM as isize;

/// A message is not begun in less room than this, unless it fits.
const MIN_PART: usize = 16;

#[derive(Default)]
pub(super) struct FairQueue {
    flows: BTreeMap<FlowId, Flow>,
    /// The flows that have something waiting, in the order of their turns.
    active: VecDeque<FlowId>,
    size: Size,
    dropped: u64,
}

#[derive(Default)]
struct Flow {
    messages: VecDeque<(Instant, Bytes)>,
    /// The rest of a message that has begun to leave.
    begun: Option<Bytes>,
    size: Size,
    next_number: u64,
    deficit: isize,
    codel: CoDel,
    meter: TokenBucket,
}

impl FairQueue {
    pub fn is_empty(&self) -> bool {
        self.active.is_empty()
    }

    pub fn backlog(&self, id: FlowId) -> Size {
        self.flows.get(&id).map_or(Size::ZERO, |flow| flow.size)
    }

    /// How many IP packets it has dropped since it was last asked.
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    /// Counts a message against its flow's rate. Returns whether the flow is sparse, and has nothing waiting.
    pub fn meter(&mut self, now: Instant, id: FlowId, size: Size) -> bool {
        let flow = self.flows.entry(id).or_default();
        let is_sparse = flow.meter.next_turn(now) <= now && flow.size == Size::ZERO;
        flow.meter.charge(now, (size + DATAGRAM_OVERHEAD) / SPARSE_RATE, SPARSE_BURST);
        // A flow that has been bulk is sparse again soon after it stops.
        flow.meter.refund(flow.meter.debt(now).saturating_sub(2 * SPARSE_BURST));
        is_sparse
    }

    /// Cuts a message of a flow that has nothing waiting into chunks that each fit a segment.
    pub fn bypass(&mut self, id: FlowId, message: Bytes) -> impl Iterator<Item = Chunk> {
        let flow = self.flows.entry(id).or_default();
        let first = flow.cut(id, message, true, Segment::ROOM);
        std::iter::successors(Some(first), move |_| {
            flow.begun.take().map(|rest| flow.cut(id, rest, false, Segment::ROOM))
        })
    }

    /// Returns whether there was room.
    pub fn push(&mut self, now: Instant, id: FlowId, message: Bytes) -> bool {
        let (flow, size) = (self.flows.entry(id).or_default(), Size::bytes(message.len()));
        if !id.is_ip() && flow.size + size > MAX_SERVICE_QUEUED {
            return false;
        }
        if flow.is_empty() {
            flow.deficit = QUANTUM;
            self.active.push_back(id);
        }
        flow.messages.push_back((now, message));
        (flow.size, self.size) = (flow.size + size, self.size + size);
        if self.size > MAX_QUEUED {
            self.shorten_longest();
        }
        true
    }

    fn shorten_longest(&mut self) {
        let ip_flows = self.flows.iter_mut().filter(|(id, _)| id.is_ip());
        let Some((_, flow)) = ip_flows.max_by_key(|(_, flow)| flow.size) else { return };
        // A sixteenth of it goes at once, so that a flood does not cost a search for each packet.
        let count = flow.messages.len().saturating_sub(1).div_ceil(16);
        for (_, message) in flow.messages.drain(..count) {
            let size = Size::bytes(message.len());
            (flow.size, self.size, self.dropped) = (flow.size - size, self.size - size, self.dropped + 1);
        }
    }

    /// The chunks of the next segment; none if nothing waits.
    pub fn pop_segment(&mut self, now: Instant) -> Vec<Chunk> {
        let (mut chunks, mut room) = (Vec::new(), Segment::ROOM);
        while let Some(&id) = self.active.front() {
            let flow = self.flows.entry(id).or_default();
            let overhead = Chunk::overhead(flow.next_number);
            if room < overhead + MIN_PART {
                break;
            }
            let before = flow.size;
            if let Some((message, opens)) = flow.take_next(now, id, &mut self.dropped) {
                let chunk = flow.cut(id, message, opens, room);
                room -= overhead + chunk.data.len();
                flow.size -= Size::bytes(chunk.data.len());
                flow.deficit -= chunk.data.len() as isize;
                chunks.push(chunk);
            }
            self.size -= before - flow.size;
            if flow.is_empty() {
                self.active.pop_front();
            } else if flow.deficit <= 0 {
                flow.deficit += QUANTUM;
                self.active.rotate_left(1);
            }
        }
        chunks
    }
}

impl Flow {
    fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.begun.is_none()
    }

    /// What is to leave next, and whether it opens a message.
    fn take_next(&mut self, now: Instant, id: FlowId, dropped: &mut u64) -> Option<(Bytes, bool)> {
        if let Some(rest) = self.begun.take() {
            return Some((rest, false));
        }
        loop {
            let (queued_at, message) = self.messages.pop_front()?;
            let sojourn = now.since(queued_at);
            if !id.is_ip() || (sojourn < MAX_IP_SOJOURN && !self.codel.drops(now, sojourn, self.is_empty())) {
                return Some((message, true));
            }
            self.size -= Size::bytes(message.len());
            *dropped += 1;
        }
    }

    /// Makes a chunk of as much of `message` as fits in `room`, and keeps the rest.
    fn cut(&mut self, id: FlowId, mut message: Bytes, opens: bool, room: usize) -> Chunk {
        let number = self.next_number;
        let data = message.split_to(message.len().min(room - Chunk::overhead(number)));
        self.next_number += 1;
        self.begun = Some(message).filter(|rest| !rest.is_empty());
        Chunk { flow: id.0, number, opens, closes: self.begun.is_none(), data }
    }
}
