//! Gives every source frame its turn on the screen, once and in order, whether or not it came.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::playout::Slot;

/// The most frames that wait for their turn: 15 s at 1,000 a second. Past it, the oldest goes early.
const MAX_WAITING: usize = 16_384;

/// A longer run of frames that never came, 55 minutes' worth at 30 a second, gets no turns.
const MAX_GAP: u64 = 100_000;

#[derive(Default)]
pub(crate) struct Schedule {
    waiting: BTreeMap<u64, Turn>,
    last: Option<Turn>,
}

#[derive(Clone, Copy)]
struct Turn {
    slot: Slot,
    due: Instant,
}

impl Schedule {
    /// Frame `number` exists, and is to be shown no later than `due`.
    pub fn note(&mut self, number: u64, timestamp: Duration, due: Instant) {
        if self.last.is_none_or(|last| number > last.slot.number) {
            let turn = self
                .waiting
                .entry(number)
                .or_insert(Turn { slot: Slot { number, timestamp, on_time: false }, due });
            turn.due = turn.due.min(due);
        }
    }

    /// Frame `number` has gone to the decoder in time. Says whether its turn was still to come.
    pub fn decoded(&mut self, number: u64) -> bool {
        self.waiting.get_mut(&number).map(|turn| turn.slot.on_time = true).is_some()
    }

    /// How many source frames are known of, counting from number 0.
    pub fn frames(&self) -> u64 {
        let newest = self.waiting.values().next_back().or(self.last.as_ref());
        newest.map_or(0, |turn| turn.slot.number + 1)
    }

    pub fn next_due(&self) -> Option<Instant> {
        Some(if self.waiting.len() > MAX_WAITING { Instant::LONG_AGO } else { self.next()?.due })
    }

    pub fn take(&mut self) -> Option<Slot> {
        let turn = self.next()?;
        self.waiting.remove(&turn.slot.number);
        self.last = Some(turn);
        Some(turn.slot)
    }

    /// A frame of which nothing came is placed evenly between its neighbours.
    fn next(&self) -> Option<Turn> {
        let &known = self.waiting.values().next()?;
        let Some(last) = self.last else { return Some(known) };
        let steps = known.slot.number - last.slot.number;
        if steps == 1 || steps > MAX_GAP {
            return Some(known);
        }
        let timestamp =
            last.slot.timestamp + known.slot.timestamp.saturating_sub(last.slot.timestamp) / steps as u32;
        let slot = Slot { number: last.slot.number + 1, timestamp, on_time: false };
        Some(Turn { slot, due: (last.due + known.due.since(last.due) / steps as u32).min(known.due) })
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;

    #[test]
    fn frames_that_never_came_get_evenly_spaced_turns() {
        let mut schedule = Schedule::default();
        for number in [7, 4] {
            schedule.note(number, millis(40 * number), Instant::ZERO + millis(1000 + 40 * number));
        }
        schedule.decoded(4);
        let turns: Vec<_> = std::iter::from_fn(|| Some((schedule.next_due()?, schedule.take()?))).collect();
        let turn = |number, on_time| {
            (
                Instant::ZERO + millis(1000 + 40 * number),
                Slot { number, timestamp: millis(40 * number), on_time },
            )
        };
        assert_eq!(turns, [turn(4, true), turn(5, false), turn(6, false), turn(7, false)]);

        schedule.note(6, millis(240), Instant::ZERO);
        assert_eq!(schedule.take(), None, "no frame gets a second turn");
    }
}
