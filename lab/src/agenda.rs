//! Things to do, in order of time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use hopcast_common::Instant;

/// Gives out the earliest item first, and items of one moment in the order they were added.
pub(crate) struct Agenda<T> {
    entries: BinaryHeap<Entry<T>>,
    added: u64,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self { entries: BinaryHeap::new(), added: 0 }
    }
}

impl<T> Agenda<T> {
    pub fn add(&mut self, at: Instant, item: T) {
        self.added += 1;
        self.entries.push(Entry { turn: (at, self.added), item });
    }

    pub fn next_at(&self) -> Option<Instant> {
        self.entries.peek().map(|entry| entry.turn.0)
    }

    pub fn pop(&mut self) -> Option<T> {
        self.entries.pop().map(|entry| entry.item)
    }
}

struct Entry<T> {
    turn: (Instant, u64),
    item: T,
}

impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.turn.cmp(&self.turn)
    }
}

impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.turn == other.turn
    }
}

impl<T> Eq for Entry<T> {}
