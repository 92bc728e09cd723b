//! Tells the segments that were seen live from those that hold a gap, which are fetched first.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use hopcast_common::millis;
use hopcast_common::playout::Slot;

use super::message::LiveSpan;

/// A shorter freeze is no gap: a narrow link lowers the frame rate by skipping single frames.
const MIN_GAP: Duration = millis(400);

/// How many gaps are remembered. A segment is judged within seconds of its last frame.
const MAX_GAPS: usize = 64;

/// The most spans that wait for their frames' slots. Older ones count as gaps.
const MAX_PENDING: usize = 64;

/// Follows the slots of one run of the live stream.
pub(super) struct GapDetector {
    session: u32,
    /// The numbers that have had a slot.
    slots: Option<Range<u64>>,
    /// The number and the timestamp of the first of the frames now being missed.
    freeze: Option<(u64, Duration)>,
    gaps: VecDeque<Range<u64>>,
    pending: VecDeque<LiveSpan>,
}

impl GapDetector {
    pub fn new(session: u32) -> Self {
        Self { session, slots: None, freeze: None, gaps: VecDeque::new(), pending: VecDeque::new() }
    }

    pub fn session(&self) -> u32 {
        self.session
    }

    pub fn observe(&mut self, Slot { number, timestamp, on_time }: Slot) {
        let end = number.saturating_add(1);
        self.slots.get_or_insert(number..end).end = end;
        self.freeze = self.freeze.or(Some((number, timestamp))).filter(|_| !on_time);
        if let Some((first, _)) = self.freeze.filter(|(_, since)| timestamp.saturating_sub(*since) >= MIN_GAP)
        {
            self.gaps.pop_back_if(|gap| gap.start == first);
            self.gaps.push_back(first..end);
            self.gaps.drain(..self.gaps.len().saturating_sub(MAX_GAPS));
        }
    }

    /// Takes a catalogue's spans. Returns the segments that are now known to have been seen with no gap.
    pub fn judge(&mut self, spans: &[LiveSpan]) -> Vec<u64> {
        let newest = self.pending.back().map(|span| span.segment);
        let new = spans.iter().filter(|span| span.session == self.session && Some(span.segment) > newest);
        self.pending.extend(new.cloned());
        self.pending.drain(..self.pending.len().saturating_sub(MAX_PENDING));

        let Some(slots) = self.slots.clone() else { return Vec::new() };
        // A freeze that is still short may yet become a gap.
        let settled = self.freeze.filter(|(first, _)| self.gaps.back().is_none_or(|gap| gap.start != *first));
        let settled = settled.map_or(slots.end, |(first, _)| first);
        let is_seen = |frames: &Range<u64>| {
            frames.start >= slots.start
                && !self.gaps.iter().any(|gap| gap.start < frames.end && frames.start < gap.end)
        };
        let due = std::iter::from_fn(|| self.pending.pop_front_if(|span| span.frames.end <= settled));
        due.filter(|span| is_seen(&span.frames)).map(|span| span.segment).collect()
    }

    /// The segments whose last frames are not yet due.
    pub fn pending(&self) -> impl Iterator<Item = u64> {
        self.pending.iter().map(|span| span.segment)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_start_and_a_long_freeze_are_gaps_and_skipped_frames_are_not() {
        let spans = Vec::from_iter((0..6).map(|segment| LiveSpan {
            segment,
            session: 1,
            frames: 50 * segment..50 * segment + 50,
        }));
        let mut detector = GapDetector::new(1);
        for number in 10..280 {
            let on_time = !(145..160).contains(&number) && (number >= 100 || number % 3 == 0);
            detector.observe(Slot { number, timestamp: millis(40 * number), on_time });
        }
        assert_eq!(detector.judge(&spans), [1, 4]);
        assert_eq!(Vec::from_iter(detector.pending()), [5]);
    }
}
