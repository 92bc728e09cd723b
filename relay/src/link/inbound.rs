//! The receiving half of hop repair: which numbers have arrived, and when to say so.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::link::FULL_DATAGRAM;
use hopcast_common::wire::{Ack, Numbering, widen};
use hopcast_common::{Bitrate, Instant, millis};

use super::flight::MAX_IN_FLIGHT;

/// How many numbers back a resend is still recognised as a duplicate.
const HISTORY: usize = 8192;

/// How many numbers one acknowledgement speaks of. The sender takes any before them for lost.
pub(super) const ACK_REACH: u64 = u128::BITS as u64;

/// Enough acknowledgements for all that a sender can have in flight.
const MAX_SET_ASIDE: usize = MAX_IN_FLIGHT / ACK_REACH as usize;

/// Numbering starts here, so that it can be widened in both directions from the start.
pub(super) const FIRST_NUMBER: u64 = 1 << 16;

/// How long an acknowledgement that was not asked for waits for more packets to cover. Each costs
/// airtime, so the slower the link, the longer.
pub(super) fn ack_delay(capacity: Bitrate) -> Duration {
    (FULL_DATAGRAM / capacity).saturating_mul(4).clamp(millis(6), millis(40))
}

/// What one acknowledgement says.
#[derive(Clone, Copy)]
struct Arrivals {
    newest: u64,
    newest_at: Instant,
    missing: u128,
}

pub(super) struct Inbound {
    latest: Arrivals,
    /// Earlier states, for when more packets come in one read than one acknowledgement reaches.
    set_aside: VecDeque<Arrivals>,
    /// The newest number that has been acknowledged, or set aside.
    covered: u64,
    /// One bit for each first try whose packet has been passed on, in a ring.
    passed_on: Box<[u64; HISTORY / 64]>,
    ack_due: Option<Instant>,
}

impl Inbound {
    pub fn new(now: Instant) -> Self {
        let passed_on = Box::new([0; HISTORY / 64]);
        Self {
            latest: Arrivals { newest: FIRST_NUMBER - 1, newest_at: now, missing: 0 },
            set_aside: VecDeque::new(),
            covered: FIRST_NUMBER - 1,
            passed_on,
            ack_due: None,
        }
    }

    /// Notes an arrival, and says whether its packet is new. Unless it asks, its acknowledgement can wait `delay`.
    pub fn accept(&mut self, now: Instant, numbering: Numbering, delay: Duration) -> bool {
        let number = widen(numbering.number, self.latest.newest);
        self.acknowledge_by(if numbering.ack_now { now } else { now + delay });
        if number > self.latest.newest {
            self.move_up(now, number);
        } else {
            self.latest.missing &= !1u128.checked_shl((self.latest.newest - number) as u32).unwrap_or(0);
        }

        let first_try = widen(numbering.first_try, number).min(number);
        if self.latest.newest - first_try >= HISTORY as u64 {
            return true;
        }
        let (word, bit) = self.slot(first_try);
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new
    }

    pub fn accept_ping(&mut self, now: Instant, number: u16) {
        let numbering = Numbering { number, first_try: number, ack_now: true, continues: false };
        self.accept(now, numbering, Duration::ZERO);
    }

    fn move_up(&mut self, now: Instant, number: u64) {
        let would_forget = number > self.covered + ACK_REACH && self.latest.newest > self.covered;
        if would_forget && self.set_aside.len() < MAX_SET_ASIDE {
            self.set_aside.push_back(self.latest);
            self.covered = self.latest.newest;
            self.acknowledge_by(now);
        }
        let step = (number - self.latest.newest) as u32;
        let skipped = 1u128.checked_shl(step).map_or(u128::MAX, |above| above - 1) & !1;
        self.latest.missing = self.latest.missing.checked_shl(step).unwrap_or(0) | skipped;
        for reused in (self.latest.newest + 1..=number).take(HISTORY) {
            let (word, bit) = self.slot(reused);
            *word &= !bit;
        }
        (self.latest.newest, self.latest.newest_at) = (number, now);
    }

    fn slot(&mut self, number: u64) -> (&mut u64, u64) {
        (&mut self.passed_on[number as usize % HISTORY / 64], 1 << (number % 64))
    }

    pub fn acknowledge_by(&mut self, at: Instant) {
        self.ack_due = Some(self.ack_due.map_or(at, |due| due.min(at)));
    }

    /// Whether so much is unacknowledged that an acknowledgement should not wait its turn.
    pub fn is_far_behind(&self) -> bool {
        self.latest.newest - self.covered >= ACK_REACH / 2 || !self.set_aside.is_empty()
    }

    pub fn ack_due(&self) -> Option<Instant> {
        self.ack_due
    }

    /// The next acknowledgement that is owed, if any, whether or not it is due yet.
    pub fn take_ack(&mut self, now: Instant, capacity: Bitrate, bloat: Duration) -> Option<Ack> {
        self.ack_due?;
        let arrivals = self.set_aside.pop_front().unwrap_or_else(|| {
            (self.ack_due, self.covered) = (None, self.latest.newest);
            self.latest
        });
        Some(Ack {
            newest: arrivals.newest as u16,
            missing: arrivals.missing,
            held: now.since(arrivals.newest_at),
            capacity,
            bloat,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbered(number: u16, first_try: u16) -> Numbering {
        Numbering { number, first_try, ack_now: false, continues: false }
    }

    #[test]
    fn a_gap_is_reported_when_the_burst_ends_and_a_needless_resend_is_not_passed_on() {
        let (now, mut inbound) = (Instant::ZERO, Inbound::new(Instant::ZERO));
        assert!(inbound.accept(now, numbered(0, 0), millis(6)));
        assert!(inbound.ack_due() > Some(now));
        assert!(inbound.accept(now, Numbering { ack_now: true, ..numbered(3, 3) }, millis(6)));
        assert_eq!(inbound.ack_due(), Some(now));
        assert_eq!(
            inbound.take_ack(now, Bitrate::ZERO, Duration::ZERO).map(|ack| (ack.newest, ack.missing)),
            Some((3, 0b110))
        );

        assert!(inbound.accept(now, numbered(4, 1), Duration::ZERO));
        assert!(!inbound.accept(now, numbered(1, 1), Duration::ZERO), "the first try was only slow");
        assert_eq!(inbound.take_ack(now, Bitrate::ZERO, Duration::ZERO).map(|ack| ack.missing), Some(0b100));
    }

    #[test]
    fn a_burst_longer_than_one_acknowledgement_is_acknowledged_whole() {
        let (now, mut inbound) = (Instant::ZERO, Inbound::new(Instant::ZERO));
        for number in (0..300).filter(|&number| number != 5) {
            inbound.accept(now, numbered(number, number), Duration::ZERO);
        }
        let acks = std::iter::from_fn(|| inbound.take_ack(now, Bitrate::ZERO, Duration::ZERO));
        let said: Vec<_> = acks.map(|ack| (ack.newest, ack.missing)).collect();
        assert_eq!(said, [(127, 1 << (127 - 5)), (255, 0), (299, 0)]);
    }

    #[test]
    fn numbers_wrap_unnoticed() {
        let mut inbound = Inbound::new(Instant::ZERO);
        assert!((0..200_000u32).all(|n| inbound.accept(
            Instant::ZERO,
            numbered(n as u16, n as u16),
            Duration::ZERO
        )));
    }
}
