//! Packets already sent, kept for as long as a receiver could use them.
//!
//! Hop repair cannot save a packet that a relay acknowledged and then died holding.

use std::collections::VecDeque;

use hopcast_common::Instant;
use hopcast_common::wire::{Missing, Packet};

/// The most packets kept: two frames of the largest size, or a second at 130 Mb/s.
const MAX_KEPT: usize = 16_384;

#[derive(Default)]
pub(crate) struct History {
    /// The number in the stream of the oldest.
    first: u64,
    kept: VecDeque<Kept>,
}

pub(crate) struct Kept {
    pub packet: Packet,
    /// When its first sending should have arrived.
    pub expected: Instant,
}

impl History {
    /// Packets must be kept in the order of their numbers, without gaps.
    pub fn keep(&mut self, now: Instant, packet: Packet, expected: Instant) {
        while self.kept.len() >= MAX_KEPT
            || self.kept.front().is_some_and(|oldest| oldest.packet.deadline() < now)
        {
            self.kept.pop_front();
            self.first += 1;
        }
        self.kept.push_back(Kept { packet, expected });
    }

    pub fn clear(&mut self) {
        self.first += self.kept.len() as u64;
        self.kept.clear();
    }

    pub fn find(&mut self, run: Missing) -> impl Iterator<Item = &mut Kept> {
        let index = |number: u64| (number.saturating_sub(self.first) as usize).min(self.kept.len());
        let range = index(run.first)..index(run.first + u64::from(run.count));
        self.kept.range_mut(range)
    }
}
