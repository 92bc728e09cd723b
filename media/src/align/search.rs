//! Finds the source frames that a received frame looks like.

use std::ops::Range;

use super::sequence;
use super::signature::{Levels, thumbnail_distance};
use super::track::Track;
use crate::Result;

/// Frames compared one by one, from where the source is expected to be.
const NEAR_WINDOW: usize = 32;

/// How many frames beyond the near window, ranked by thumbnail, are compared in full.
const FAR_CANDIDATES: usize = 8;

/// The most candidates reported from each window of the source.
const MAX_CANDIDATES: usize = 3;

/// A frame further on counts only at under this share of the near ones' distance (Lowe's ratio test).
const RATIO_TEST: f32 = 0.5;

/// The rest of the source is searched when the distance grows by this factor, and every so many frames.
const FAR_SEARCH_GROWTH: f32 = 1.5;
const FAR_SEARCH_EVERY: usize = 16;

/// Pictures resemble each other if they differ by less than this share of the variance of their content,
/// plus this much squared error, which coding leaves in even a blank picture.
const MAX_RELATIVE_ERROR: f32 = 0.25;
const CODING_ERROR: f32 = 16.0;

#[derive(Clone, Copy)]
struct Candidate {
    position: usize,
    distance: f32,
}

/// Whether a `received` picture could be a coded copy of the `source`'s.
pub(super) fn resembles(received: &Levels, source: &Levels) -> bool {
    received.distance(source) <= tolerance(received)
}

fn tolerance(received: &Levels) -> f32 {
    MAX_RELATIVE_ERROR * received.variance() + CODING_ERROR
}

/// Its windows are of positions, which run on from the source's last frame to its first.
pub(super) struct Search<'a> {
    source: &'a Track,
    received: &'a Track,
    last_distance: f32,
}

impl<'a> Search<'a> {
    pub(super) fn new(source: &'a Track, received: &'a Track) -> Self {
        Self { source, received, last_distance: 0.0 }
    }

    /// A few source frames that look like received frame `index`; none if none does. Those from `first` on are preferred.
    pub(super) fn similar_frames(&mut self, index: usize, first: usize) -> Result<Vec<usize>> {
        let levels = self.received.levels(index)?;
        let tolerance = tolerance(&levels);
        let (near_end, end) = (first + NEAR_WINDOW.min(self.source.len()), first + self.source.len());
        let mut candidates = self.closest(&levels, first..near_end)?;
        let near = candidates[0].distance;
        if near > tolerance.min(FAR_SEARCH_GROWTH * self.last_distance)
            || index.is_multiple_of(FAR_SEARCH_EVERY)
        {
            let bound = if near > tolerance { near } else { near * RATIO_TEST };
            let far = self.search_far(index, &levels, near_end..end)?;
            candidates.extend(far.into_iter().filter(|candidate| candidate.distance < bound));
            let followed = sequence::best_start(self.source, self.received, index, first);
            candidates.extend(self.closest(&levels, followed..followed + 1)?);
        }
        self.last_distance = near;
        Ok(candidates
            .iter()
            .filter(|candidate| candidate.distance <= tolerance)
            .map(|candidate| candidate.position % self.source.len())
            .collect())
    }

    /// Looks around the best of the positions in `window` whose thumbnails are closest.
    fn search_far(&self, index: usize, levels: &Levels, window: Range<usize>) -> Result<Vec<Candidate>> {
        let thumbnail = self.received.thumbnail(index);
        let distance =
            |position| thumbnail_distance(thumbnail, self.source.thumbnail(position % self.source.len()));
        let mut positions: Vec<(u32, usize)> =
            window.clone().map(|position| (distance(position), position)).collect();
        if positions.len() > FAR_CANDIDATES {
            positions.select_nth_unstable(FAR_CANDIDATES);
        }
        let positions = positions.iter().take(FAR_CANDIDATES).map(|(_, position)| *position);
        let Some(best) = self.ranked(levels, positions)?.first().map(|candidate| candidate.position) else {
            return Ok(Vec::new());
        };
        let start = best.saturating_sub(NEAR_WINDOW / 2).max(window.start);
        self.closest(levels, start..(best + NEAR_WINDOW / 2).min(window.end))
    }

    fn closest(&self, levels: &Levels, window: Range<usize>) -> Result<Vec<Candidate>> {
        let mut candidates = self.ranked(levels, window)?;
        candidates.truncate(MAX_CANDIDATES);
        Ok(candidates)
    }

    /// Closest first; of equals, the earliest.
    fn ranked(&self, levels: &Levels, positions: impl Iterator<Item = usize>) -> Result<Vec<Candidate>> {
        let candidate = |position: usize| {
            let distance = levels.distance(&*self.source.levels(position % self.source.len())?);
            Ok(Candidate { position, distance })
        };
        let mut candidates = positions.map(candidate).collect::<Result<Vec<_>>>()?;
        candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance).then(a.position.cmp(&b.position)));
        Ok(candidates)
    }
}
