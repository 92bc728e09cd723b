//! The passes through a source that loops.

use std::collections::BTreeMap;

use super::scores::ScoredFrame;

/// Splits scored frames into laps. The first, the last and any before a restart may be partial.
#[doc(hidden)]
pub fn split_laps(frames: &[ScoredFrame]) -> impl Iterator<Item = &[ScoredFrame]> {
    frames.chunk_by(|before, frame| before.frame < frame.frame)
}

/// For each of `frames`, the grade of the same source frame in `other`: in the same lap, counted from the first of
/// each, or else in the first lap that has it.
pub(super) fn same_frames_grades(frames: &[ScoredFrame], other: &[ScoredFrame]) -> Vec<Option<u8>> {
    let grades: BTreeMap<_, _> = keys(other).zip(other.iter().map(|frame| frame.mos)).collect();
    let in_any_lap = |frame| grades.range((frame, 0)..=(frame, usize::MAX)).next().map(|(_, grade)| grade);
    keys(frames).map(|key| grades.get(&key).or_else(|| in_any_lap(key.0)).copied()).collect()
}

/// Each frame's number and lap.
fn keys(frames: &[ScoredFrame]) -> impl Iterator<Item = (u64, usize)> {
    split_laps(frames)
        .enumerate()
        .flat_map(|(lap, frames)| frames.iter().map(move |frame| (frame.frame, lap)))
}
