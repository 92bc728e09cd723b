//! Works out the lap of each match, as sequence numbers are unwrapped.
//!
//! A step to an earlier frame may be a new lap, a stray picture, or the search correcting itself. A lap taken
//! wrongly counts a whole source's frames as lost, so each needs evidence.

use std::iter::successors;
use std::time::Duration;

use super::looped::Looped;
use super::search::resembles;
use super::track::Track;
use super::viterbi::{Match, RELATED_ONE_IN};
use crate::Result;

/// A match is on schedule within this, or an eighth of a lap if that is less.
const SCHEDULE_TOLERANCE: Duration = Duration::from_millis(250);

/// The schedule runs from the first match of any of this many latest source frames. A frozen picture that is coded
/// again matches many times, and not always the same frame.
const ANCHORS: usize = 3;

/// Timestamps further apart than this add no laps, so that a wrong one cannot make the scoring endless.
const MAX_GAP: Duration = Duration::from_secs(600);

/// A jump of over half a lap that no timestamp predicts is a lap only if it shows this many frames a second time.
const MIN_FRAMES_SEEN_AGAIN: usize = 10;

/// The first time, the received picture must have changed by this share of the source's squared change.
const MIN_CHANGE_SHARE: f32 = 0.25;

/// The first and last laps must show this many different source frames, unless they are shorter. Black frames
/// around a recording match a source that fades, but only at one frame.
const MIN_EDGE_FRAMES: usize = 3;

/// Turns the source frames of `path`, which is not empty, into positions that never fall and start in lap 0.
/// Matches that fit no lap are left out.
pub(super) fn positions(path: &[Match], source: &Track, received: &Track) -> Result<Vec<Match>> {
    let unwrapper = Unwrapper { source: Looped(source), received };
    let mut matches = Vec::with_capacity(path.len());
    for index in 0..path.len() {
        unwrapper.add(&mut matches, &path[index..])?;
    }
    unwrapper.without_doubtful_edges(&matches)
}

struct Unwrapper<'a> {
    source: Looped<'a>,
    received: &'a Track,
}

impl Unwrapper<'_> {
    /// Places the first of `rest` after `kept`.
    fn add(&self, kept: &mut Vec<Match>, rest: &[Match]) -> Result<()> {
        if let Some(position) = self.place(kept, rest)? {
            if kept.last().is_some_and(|last| last.source > position) {
                kept.truncate(kept.partition_point(|earlier| earlier.source <= position));
            }
            kept.push(Match { source: position, ..rest[0] });
        }
        Ok(())
    }

    /// The position of the first of `rest`, or `None` if it is a stray. It is before the last of `kept` if those
    /// were wrong.
    fn place(&self, kept: &[Match], rest: &[Match]) -> Result<Option<usize>> {
        let (found, lap) = (rest[0], self.source.lap_frames());
        let Some(&last) = kept.last() else { return Ok(Some(found.source)) };
        let steps = self.source.steps_to(last.source, found.source);
        let ahead = last.source + steps;
        if steps == 0 {
            return Ok(Some(ahead));
        }
        if let Some(position) = self.by_the_clock(kept, Match { source: ahead, ..found }) {
            return Ok(Some(position));
        }
        let Some(behind) = ahead.checked_sub(lap) else { return Ok(Some(ahead)) };

        let (earlier, overlap) = kept.split_at(kept.partition_point(|earlier| earlier.source <= behind));
        if steps > lap / 2 {
            let in_overlap = |later: &&Match| self.source.steps_to(behind, later.source) < lap - steps;
            let seen_again = rest.iter().take(MIN_FRAMES_SEEN_AGAIN).take_while(in_overlap).count();
            if seen_again < MIN_FRAMES_SEEN_AGAIN && seen_again <= overlap.len() {
                return Ok(None);
            }
            if overlap.len() < MIN_FRAMES_SEEN_AGAIN || !self.picture_follows(overlap[0], last)? {
                return Ok(Some(behind));
            }
        }
        let had_run_ahead = !self.source.is_at_start(found.source)
            && self.resumes_schedule(earlier, last, Match { source: behind, ..found });
        Ok(Some(if had_run_ahead { behind } else { ahead }))
    }

    /// The position of `found`, or of its frame in a later lap, if the timestamps predict one.
    fn by_the_clock(&self, kept: &[Match], found: Match) -> Option<usize> {
        let first_at_or_before = |position| {
            let latest = kept[..kept.partition_point(|earlier| earlier.source <= position)].last()?;
            Some(kept[kept.partition_point(|earlier| earlier.source < latest.source)])
        };
        let anchors = successors(first_at_or_before(found.source), |later| {
            first_at_or_before(later.source.checked_sub(1)?)
        });
        anchors.take(ANCHORS).filter(|anchor| self.elapsed(*anchor, found) <= MAX_GAP).find_map(|anchor| {
            let (position, error) = self.source.closest_to(found.source, self.due(anchor, found));
            (error <= self.tolerance()).then_some(position)
        })
    }

    /// Whether the received picture changes between two matches as the source does, so that the path has not just
    /// drifted on during a freeze.
    fn picture_follows(&self, from: Match, to: Match) -> Result<bool> {
        let change =
            |track: &Track, a, b| -> Result<f32> { Ok(track.levels(a)?.distance(&*track.levels(b)?)) };
        let lap = self.source.lap_frames();
        let in_source = change(self.source.0, from.source % lap, to.source % lap)?;
        Ok(change(self.received, from.received, to.received)? >= MIN_CHANGE_SHARE * in_source)
    }

    /// Whether `found` is where one of the `earlier` matches predicts, so that the path had run ahead to `last`.
    fn resumes_schedule(&self, earlier: &[Match], last: Match, found: Match) -> bool {
        let within_a_lap = |earlier: &&Match| earlier.source + self.source.lap_frames() >= last.source;
        let time = self.source.time(found.source);
        let mut recent = earlier.iter().rev().take_while(within_a_lap);
        recent.any(|earlier| self.due(*earlier, found).abs_diff(time) <= self.tolerance())
    }

    fn elapsed(&self, from: Match, to: Match) -> Duration {
        self.received.time(to.received) - self.received.time(from.received)
    }

    /// The source's time at `to`, if nothing has been late or cut out since `from`.
    fn due(&self, from: Match, to: Match) -> Duration {
        self.source.time(from.source) + self.elapsed(from, to)
    }

    fn tolerance(&self) -> Duration {
        SCHEDULE_TOLERANCE.min(self.source.lap_duration() / 8)
    }

    /// Other pictures before or after the source's are matched like any, and would add laps.
    fn without_doubtful_edges(&self, matches: &[Match]) -> Result<Vec<Match>> {
        let lap = self.source.lap_frames();
        let laps: Vec<&[Match]> = matches.chunk_by(|a, b| a.source / lap == b.source / lap).collect();
        let mut laps = &laps[..];
        while let [earlier @ .., last] = laps
            && !earlier.is_empty()
            && !self.shows_source(last, self.received.len() - last[0].received)?
        {
            laps = earlier;
        }
        while let [first, later @ ..] = laps
            && !later.is_empty()
            && !self.shows_source(first, later[0][0].received)?
        {
            laps = later;
        }
        let start = laps[0][0].source / lap * lap;
        Ok(laps.concat().into_iter().map(|found| Match { source: found.source - start, ..found }).collect())
    }

    /// Whether the `matches` of a lap, which takes this many received `frames`, are of the source at all.
    fn shows_source(&self, matches: &[Match], frames: usize) -> Result<bool> {
        let lap = self.source.lap_frames();
        let needed = MIN_EDGE_FRAMES.min(frames).min(lap).max(matches.len().min(lap) / RELATED_ONE_IN);
        let mut recognised = 0;
        for found in matches.chunk_by(|a, b| a.source == b.source).map(|same| same[0]) {
            let original = self.source.0.levels(found.source % lap)?;
            recognised += usize::from(resembles(&*self.received.levels(found.received)?, &original));
            if recognised >= needed {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
