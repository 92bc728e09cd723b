//! The stretch of the source that a received video is scored against.

use std::ops::Range;
use std::time::Duration;

use super::looped::Looped;
use super::track::Track;
use super::viterbi::Match;

/// A jump to the source's start that no timestamp predicts is a restart if it skips more than this, or half a lap.
/// A shorter one is taken for frames lost.
const MIN_RESTART_SKIP: Duration = Duration::from_secs(5);

/// Positions in a looped source, indexed in order. They are consecutive, except where the source restarted.
pub(super) struct Span<'a> {
    source: Looped<'a>,
    positions: Vec<usize>,
    /// When each is shown, and then when the last ends.
    times: Vec<Duration>,
}

impl<'a> Span<'a> {
    pub(super) fn new(source: &'a Track, positions: Range<usize>) -> Self {
        Self::of(Looped(source), positions.collect())
    }

    fn of(source: Looped<'a>, positions: Vec<usize>) -> Self {
        let mut times = vec![source.time(positions[0])];
        for (index, &position) in positions.iter().enumerate() {
            times.push(times[index] + (source.time(position + 1) - source.time(position)));
        }
        Self { source, positions, times }
    }

    /// What a looping source showed from the start of `received` to its end, within the laps of `matches`.
    pub(super) fn recorded(source: &'a Track, received: &Track, matches: &[Match]) -> Self {
        let looped = Looped(source);
        let anchors: Vec<Match> = matches.chunk_by(|a, b| a.source == b.source).map(|same| same[0]).collect();
        let (first, last) = (anchors[0], anchors[anchors.len() - 1]);
        let began = looped.time(first.source).saturating_sub(received.time(first.received));
        // The start is rounded up, as no received frame stands for a source frame before it.
        let mut start = looped.position_at(began + looped.interval() / 2).min(first.source);
        let mut positions = Vec::new();
        for skipped in anchors.windows(2).filter_map(|step| restart(looped, received, step[0], step[1])) {
            positions.extend(start..skipped.start);
            start = skipped.end;
        }
        let end = reached(looped, last, received.time(received.len()) - received.time(last.received));
        positions.extend(start..end.min((last.source + 1).next_multiple_of(source.len())));
        Self::of(looped, positions)
    }

    /// The index of one of its positions.
    pub(super) fn index_of(&self, position: usize) -> usize {
        self.positions.partition_point(|&earlier| earlier < position)
    }

    pub(super) fn len(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn interval(&self) -> Duration {
        self.source.interval()
    }

    /// Its number in the source.
    pub(super) fn frame(&self, index: usize) -> usize {
        self.positions[index] % self.source.lap_frames()
    }

    /// When a frame is shown, from the start of the first lap. For the one after the last, when the span ends.
    pub(super) fn time(&self, index: usize) -> Duration {
        self.times[index]
    }

    /// Whether a frame is a copy of the one before.
    pub(super) fn repeats(&self, index: usize) -> bool {
        self.source.repeats(self.positions[index])
    }
}

/// The position that the source comes to at `elapsed` after `from`, and at least the next.
fn reached(source: Looped<'_>, from: Match, elapsed: Duration) -> usize {
    source.position_at(source.time(from.source) + elapsed).max(from.source + 1)
}

/// The positions that were never sent, if the source was started again between two matches: the second is at its
/// start, and much sooner than the timestamps allow.
fn restart(source: Looped<'_>, received: &Track, from: Match, to: Match) -> Option<Range<usize>> {
    let frame = to.source % source.lap_frames();
    let elapsed = received.time(to.received) - received.time(from.received);
    let skipped = reached(source, from, elapsed.saturating_sub(source.time(frame)))..to.source - frame;
    let time_skipped = source.time(skipped.end).saturating_sub(source.time(skipped.start));
    (source.is_at_start(frame) && time_skipped > MIN_RESTART_SKIP.min(source.lap_duration() / 2))
        .then_some(skipped)
}
