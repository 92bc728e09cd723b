//! Pairs each source frame with a received one, and counts lost, repeated and late frames.

use std::time::Duration;

use serde::Serialize;

use super::span::Span;
use super::track::Track;
use super::viterbi::Match;
use crate::metrics::{Freeze, is_freeze};

/// What became of a source frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It reached the screen, however damaged.
    Shown,
    /// An earlier frame stayed on the screen instead.
    Lost,
    /// The received video had not begun.
    BeforeStart,
}

/// One source frame's counterpart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair {
    /// Its number in the source.
    pub source: usize,
    /// The received frame that stands for it. Never less than that of the source frame before.
    pub received: Option<usize>,
    /// What became of it.
    pub outcome: Outcome,
}

/// How the received video's frames differ from the source's, apart from their quality.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Findings {
    /// The frames in the received video.
    pub received_frames: usize,
    /// Source frames before the received video begins.
    pub missed_at_start: usize,
    /// Source frames after that which never appear.
    pub lost: usize,
    /// Received frames that show no new source frame, between the first and the last that do.
    pub repeated: usize,
    /// Received frames before the first source frame appears, or after the last.
    pub extra: usize,
    /// Source frames that appear a frame or more behind the schedule that the first one set.
    pub late: usize,
    /// How far behind the latest of them is, in seconds.
    pub max_late_s: f64,
}

/// Two videos, frame against frame.
#[derive(Clone, Debug)]
pub struct Pairing {
    /// One for each source frame, lap after lap.
    pub pairs: Vec<Pair>,
    /// The first source frame that was recognised, and the received frame that shows it.
    pub first_match: (usize, usize),
    /// The pairs, summed up.
    pub findings: Findings,
    /// The intervals in which the picture froze.
    pub freezes: Vec<Freeze>,
}

impl Pairing {
    /// First with first, second with second, and the last received frame with all that remain. A `looped` source
    /// lasts as long as the received video.
    pub(crate) fn by_position(source: &Track, received: &Track, looped: bool) -> Self {
        let source = &Span::new(source, 0..if looped { received.len() } else { source.len() });
        let same_index = |index| Match { received: index, source: index };
        let matches: Vec<Match> =
            received.distinct().take_while(|&index| index < source.len()).map(same_index).collect();
        let counterparts = (0..source.len()).map(|index| Some(index.min(received.len() - 1)));
        Self::new(counterparts.collect(), &matches, source, received)
    }

    /// Completes `matches`, which are in order, not empty, and at positions in `source`.
    pub(super) fn from_matches(matches: &[Match], source: &Span<'_>, received: &Track) -> Self {
        let in_span = |found: &Match| Match { source: source.index_of(found.source), ..*found };
        let matches = &matches.iter().map(in_span).collect::<Vec<_>>();
        let mut anchors = matches.to_vec();
        anchors.dedup_by_key(|anchor| anchor.source);
        let first = anchors[0];
        let mut counterparts: Vec<_> =
            (0..first.source).map(|index| before_first(index, first, source, received)).collect();
        let end = Match { received: received.len(), source: source.len() };
        for (from, to) in anchors.iter().zip(anchors.iter().skip(1).chain([&end])) {
            counterparts
                .extend((from.source..to.source).map(|index| between(index, *from, *to, source, received)));
        }
        Self::new(counterparts, matches, source, received)
    }

    fn new(counterparts: Vec<Option<usize>>, matches: &[Match], source: &Span<'_>, received: &Track) -> Self {
        let mut pairs: Vec<Pair> = Vec::with_capacity(counterparts.len());
        for (index, counterpart) in counterparts.into_iter().enumerate() {
            let before = pairs.last().filter(|before| before.received.is_some());
            let shown = |frame: usize| match matches.binary_search_by_key(&frame, |found| found.received) {
                _ if before.is_none() => true,
                _ if source.repeats(index) && before.is_some_and(|pair| pair.outcome == Outcome::Shown) => {
                    true
                }
                Ok(found) => matches[found].source == index,
                Err(_) => !received.repeats(frame) && before.is_some_and(|pair| pair.received != counterpart),
            };
            let outcome = match counterpart {
                None => Outcome::BeforeStart,
                Some(frame) if shown(frame) => Outcome::Shown,
                Some(_) => Outcome::Lost,
            };
            pairs.push(Pair { source: source.frame(index), received: counterpart, outcome });
        }
        let shown = appearances(&pairs);
        let findings = findings(&pairs, &shown, source, received);
        let first_match = (source.frame(matches[0].source), matches[0].received);
        Self { pairs, first_match, findings, freezes: freezes(&shown, source, received) }
    }
}

/// Frames too damaged to recognise may lie before the first match: they are placed by their times.
fn before_first(index: usize, first: Match, source: &Span<'_>, received: &Track) -> Option<usize> {
    if first.source == first.received {
        return Some(index);
    }
    let early_by = source.time(first.source) - source.time(index);
    let time = (received.time(first.received) + received.interval() / 4).checked_sub(early_by)?;
    received.frame_at(time).map(|frame| frame.min(first.received))
}

/// Between two matches, frames pair off if there are as many on each side, and otherwise go by their times.
fn between(index: usize, from: Match, to: Match, source: &Span<'_>, received: &Track) -> Option<usize> {
    if index == from.source || to.source - from.source == to.received - from.received {
        return Some(from.received + index - from.source);
    }
    let time = received.time(from.received) + (source.time(index) - source.time(from.source));
    received.frame_at(time).map(|frame| frame.clamp(from.received, to.received - 1))
}

/// The source frames that were shown, each with the received frame that shows it.
fn appearances(pairs: &[Pair]) -> Vec<Match> {
    let shown = pairs.iter().enumerate().filter(|(_, pair)| pair.outcome == Outcome::Shown);
    shown.filter_map(|(source, pair)| Some(Match { source, received: pair.received? })).collect()
}

fn findings(pairs: &[Pair], shown: &[Match], source: &Span<'_>, received: &Track) -> Findings {
    let count = |outcome| pairs.iter().filter(|pair| pair.outcome == outcome).count();
    let (first, last) = (shown[0], shown[shown.len() - 1]);
    let behind = |frame: &Match| {
        let taken = received.time(frame.received) - received.time(first.received);
        taken.saturating_sub(source.time(frame.source) - source.time(first.source))
    };
    let tolerance = source.interval().max(received.interval()) * 9 / 10;
    let lateness: Vec<Duration> = shown.iter().map(behind).filter(|behind| *behind > tolerance).collect();
    let last_used = pairs.last().and_then(|pair| pair.received).unwrap_or(last.received);
    let in_use = last_used + 1 - first.received;
    Findings {
        received_frames: received.len(),
        missed_at_start: count(Outcome::BeforeStart),
        lost: count(Outcome::Lost),
        repeated: in_use - shown.chunk_by(|a, b| a.received == b.received).count(),
        extra: received.len() - in_use,
        late: lateness.len(),
        max_late_s: lateness.iter().max().map_or(0.0, Duration::as_secs_f64),
    }
}

/// A picture stays until the next one appears, by whichever video's clock makes that longer.
fn freezes(shown: &[Match], source: &Span<'_>, received: &Track) -> Vec<Freeze> {
    let freeze = |(index, frame): (usize, &Match)| {
        let start = source.time(frame.source);
        let held = match shown.get(index + 1) {
            Some(next) => (source.time(next.source) - start)
                .max(received.time(next.received) - received.time(frame.received)),
            None => source.time(source.len()) - start,
        };
        let due = (source.time(frame.source + 1) - start).max(received.interval());
        is_freeze(held, due).then_some(Freeze {
            frame: source.frame(frame.source) as u64,
            start_s: start.as_secs_f64(),
            duration_s: held.as_secs_f64(),
        })
    };
    shown.iter().enumerate().filter_map(freeze).collect()
}
