//! The stretch of the source that a received video is scored against.

use std::ops::Range;
use std::time::Duration;

use super::looped::Looped;
use super::track::Track;
use super::viterbi::Match;

/// Consecutive positions in a looped source, indexed from the first of them.
pub(super) struct Span<'a> {
    source: Looped<'a>,
    positions: Range<usize>,
}

impl<'a> Span<'a> {
    pub(super) fn new(source: &'a Track, positions: Range<usize>) -> Self {
        Self { source: Looped(source), positions }
    }

    /// What a looping source showed from the start of `received` to its end, within the laps of `matches`.
    pub(super) fn recorded(source: &'a Track, received: &Track, matches: &[Match]) -> Self {
        let looped = Looped(source);
        let (first, last) = (matches[0], matches[matches.len() - 1]);
        let began = looped.time(first.source).saturating_sub(received.time(first.received));
        // The start is rounded up, as no received frame stands for a source frame before it.
        let start = looped.position_at(began + looped.interval() / 2).min(first.source);
        let last = matches[matches.partition_point(|found| found.source < last.source)];
        let ended = looped.time(last.source) + received.time(received.len()) - received.time(last.received);
        let end = looped.position_at(ended).max(last.source + 1);
        Self::new(source, start..end.min((last.source + 1).next_multiple_of(source.len())))
    }

    /// The position of index 0.
    pub(super) fn start(&self) -> usize {
        self.positions.start
    }

    pub(super) fn len(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn interval(&self) -> Duration {
        self.source.interval()
    }

    /// Its number in the source.
    pub(super) fn frame(&self, index: usize) -> usize {
        (self.start() + index) % self.source.lap_frames()
    }

    /// When a frame is shown, from the start of the first lap.
    pub(super) fn time(&self, index: usize) -> Duration {
        self.source.time(self.start() + index)
    }

    /// Whether a frame is a copy of the one before.
    pub(super) fn repeats(&self, index: usize) -> bool {
        self.source.repeats(self.start() + index)
    }
}
