//! Packs a tunnel's datagrams, and holds them to its rate.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::wire::Telemetry;
use hopcast_common::{Bitrate, Instant, Name, Size, millis, secs};

/// A packet costs a link 170 bytes beyond its payload, several times a usual MAVLink message. So one
/// that is not full follows the last no sooner than this, with whatever has come meanwhile.
const SPACING: Duration = millis(10);

/// How far a tunnel may run ahead of its rate, and how much waits beyond that.
const BURST: Duration = millis(50);
const LONGEST_WAIT: Duration = secs(1);
const MAX_WAITING: usize = 4096;

const PART_BYTES: usize = Telemetry::ROOM - Telemetry::LENGTH_BYTES;

pub(super) struct Outgoing {
    channel: Name,
    rate: Bitrate,
    waiting: VecDeque<Piece>,
    waiting_bytes: usize,
    number: u64,
    next_sparse: Instant,
    spent_until: Instant,
}

struct Piece {
    data: Bytes,
    part: u8,
    parts: u8,
    came_at: Instant,
}

impl Piece {
    fn cost(&self) -> usize {
        self.data.len() + Telemetry::LENGTH_BYTES
    }
}

impl Outgoing {
    pub fn new(channel: Name, rate: Bitrate) -> Self {
        Self {
            channel,
            rate,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            number: 0,
            next_sparse: Instant::LONG_AGO,
            spent_until: Instant::LONG_AGO,
        }
    }

    /// Takes a datagram, unless too much is waiting.
    pub fn push(&mut self, now: Instant, mut datagram: Bytes) -> bool {
        if self.waiting.len() >= MAX_WAITING || Size::bytes(self.waiting_bytes) > self.rate * LONGEST_WAIT {
            return false;
        }
        let parts = datagram.len().div_ceil(PART_BYTES).max(1) as u8;
        for part in 0..parts {
            let piece =
                Piece { data: datagram.split_to(datagram.len().min(PART_BYTES)), part, parts, came_at: now };
            self.waiting_bytes += piece.cost();
            self.waiting.push_back(piece);
        }
        true
    }

    /// When the next packet may go.
    pub fn due(&self) -> Option<Instant> {
        let first = self.waiting.front()?;
        let allowed = first.came_at.max(self.spent_until - BURST);
        let is_full = first.parts > 1 || self.waiting_bytes >= Telemetry::ROOM;
        Some(if is_full { allowed } else { allowed.max(self.next_sparse) })
    }

    pub fn pop(&mut self, now: Instant) -> Option<Telemetry> {
        self.due().filter(|&due| due <= now)?;
        let first = self.waiting.pop_front()?;
        let (part, parts, mut bytes) = (first.part, first.parts, first.cost());
        let mut pieces = vec![first.data];
        while let Some(next) = self
            .waiting
            .pop_front_if(|next| parts == 1 && next.parts == 1 && bytes + next.cost() <= Telemetry::ROOM)
        {
            bytes += next.cost();
            pieces.push(next.data);
        }
        self.waiting_bytes -= bytes;
        self.spent_until = self.spent_until.max(now) + Size::bytes(bytes) / self.rate;
        (self.next_sparse, self.number) = (now + SPACING, self.number + 1);
        Some(Telemetry { channel: self.channel.clone(), number: self.number - 1, part, parts, pieces })
    }
}
