//! The receiving half of hop repair: which numbers have arrived, and when to say so.

use std::time::Duration;

use hopcast_common::link::FULL_DATAGRAM;
use hopcast_common::wire::{Ack, Numbering, widen};
use hopcast_common::{Bitrate, Instant, millis};

use super::pace::Pace;

/// How many numbers back a resend is still recognised as a duplicate.
const HISTORY: usize = 8192;

/// Numbering starts here, so that it can be widened in both directions from the start.
pub(super) const FIRST_NUMBER: u64 = 1 << 16;

/// How long an acknowledgement waits for more packets to cover. Each costs airtime, so the slower
/// the link, the longer.
pub(super) fn ack_delay(capacity: Bitrate) -> Duration {
    (FULL_DATAGRAM / capacity).saturating_mul(4).clamp(millis(6), millis(40))
}

pub(super) struct Inbound {
    newest: u64,
    newest_at: Instant,
    missing: u128,
    /// One bit for each first try whose packet has been passed on, in a ring.
    passed_on: Box<[u64; HISTORY / 64]>,
    /// As last measured from the arrivals.
    pub capacity: Bitrate,
    ack_due: Option<Instant>,
}

impl Inbound {
    pub fn new(now: Instant) -> Self {
        let passed_on = Box::new([0; HISTORY / 64]);
        Self {
            newest: FIRST_NUMBER - 1,
            newest_at: now,
            missing: 0,
            passed_on,
            capacity: Bitrate::ZERO,
            ack_due: None,
        }
    }

    /// Notes an arrival, and says whether its packet is new. Its acknowledgement can wait `hold` longer than usual.
    pub fn accept(&mut self, now: Instant, numbering: Numbering, hold: Duration) -> bool {
        let number = widen(numbering.number, self.newest);
        let in_order = self.is_next(numbering.number);
        self.acknowledge_by(if in_order && !numbering.ack_now {
            now + ack_delay(self.capacity) + hold
        } else {
            now
        });
        if number > self.newest {
            self.move_up(now, number);
        } else {
            self.missing &= !1u128.checked_shl((self.newest - number) as u32).unwrap_or(0);
        }

        let first_try = widen(numbering.first_try, number).min(number);
        if self.newest - first_try >= HISTORY as u64 {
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

    pub fn is_next(&self, number: u16) -> bool {
        number == (self.newest + 1) as u16
    }

    fn move_up(&mut self, now: Instant, number: u64) {
        let step = (number - self.newest) as u32;
        let skipped = 1u128.checked_shl(step).map_or(u128::MAX, |above| above - 1) & !1;
        self.missing = self.missing.checked_shl(step).unwrap_or(0) | skipped;
        for reused in (self.newest + 1..=number).take(HISTORY) {
            let (word, bit) = self.slot(reused);
            *word &= !bit;
        }
        (self.newest, self.newest_at) = (number, now);
    }

    fn slot(&mut self, number: u64) -> (&mut u64, u64) {
        (&mut self.passed_on[number as usize % HISTORY / 64], 1 << (number % 64))
    }

    pub fn acknowledge_by(&mut self, at: Instant) {
        self.ack_due = Some(self.ack_due.map_or(at, |due| due.min(at)));
    }

    pub fn ack_due(&self) -> Option<Instant> {
        self.ack_due
    }

    /// The acknowledgement that is owed, if any, whether or not it is due yet.
    pub fn take_ack(&mut self, now: Instant, pace: &Pace) -> Option<Ack> {
        self.ack_due.take()?;
        self.capacity = pace.capacity();
        Some(Ack {
            newest: self.newest as u16,
            missing: self.missing,
            held: now.since(self.newest_at),
            capacity: self.capacity,
            bloat: pace.bloat.wait(),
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
    fn a_gap_is_reported_at_once_and_a_needless_resend_is_not_passed_on() {
        let (now, mut inbound) = (Instant::ZERO, Inbound::new(Instant::ZERO));
        assert!(inbound.accept(now, numbered(0, 0), Duration::ZERO));
        assert!(inbound.ack_due() > Some(now));
        assert!(inbound.accept(now, numbered(3, 3), Duration::ZERO));
        assert_eq!(inbound.ack_due(), Some(now));
        assert_eq!(
            inbound.take_ack(now, &Pace::default()).map(|ack| (ack.newest, ack.missing)),
            Some((3, 0b110))
        );

        assert!(inbound.accept(now, numbered(4, 1), Duration::ZERO));
        assert!(!inbound.accept(now, numbered(1, 1), Duration::ZERO), "the first try was only slow");
        assert_eq!(inbound.take_ack(now, &Pace::default()).map(|ack| ack.missing), Some(0b100));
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
