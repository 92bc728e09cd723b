//! Finds the source frames that a received frame looks like.

use std::ops::Range;

use super::Track;
use super::signature::{Levels, sketch_distance};
use crate::Result;

/// Frames compared one by one, from where the source is expected to be.
const NEAR: usize = 32;

/// Places further on whose sketches earn them a closer look.
const FAR_PLACES: usize = 8;

/// The look-alikes reported from each stretch of the source.
const LEADS: usize = 3;

/// A frame further on counts only at under this share of the near ones' distance (Lowe's ratio test).
const CLEARLY_CLOSER: f32 = 0.5;

/// The rest of the source is searched when the distance grows by this factor, and every so many frames.
const SUSPICIOUS_GROWTH: f32 = 1.5;
const FAR_SEARCH_EVERY: usize = 16;

/// Pictures resemble each other if they differ by less than this share of the variance of their content,
/// plus this much squared error, which coding leaves in even a blank picture.
const RESEMBLANCE: f32 = 0.25;
const CODING_ERROR: f32 = 16.0;

#[derive(Clone, Copy)]
struct Lead {
    source: usize,
    distance: f32,
}

pub(super) struct Search<'a> {
    source: &'a Track,
    received: &'a Track,
    last_distance: f32,
}

impl<'a> Search<'a> {
    pub(super) fn new(source: &'a Track, received: &'a Track) -> Self {
        Self { source, received, last_distance: 0.0 }
    }

    /// A few source frames, from `first` on, that look like received frame `index`; none if none does.
    pub(super) fn look_alikes(&mut self, index: usize, first: usize) -> Result<Vec<usize>> {
        let levels = self.received.levels(index)?;
        let tolerance = RESEMBLANCE * levels.variance() + CODING_ERROR;
        let mut leads = self.closest(&levels, first..first + NEAR)?;
        let near = leads[0].distance;
        if near > tolerance.min(SUSPICIOUS_GROWTH * self.last_distance)
            || index.is_multiple_of(FAR_SEARCH_EVERY)
        {
            let bound = if near > tolerance { near } else { near * CLEARLY_CLOSER };
            let far = self.further_on(index, &levels, first + NEAR)?;
            leads.extend(far.into_iter().filter(|lead| lead.distance < bound));
        }
        self.last_distance = near;
        Ok(leads.iter().filter(|lead| lead.distance <= tolerance).map(|lead| lead.source).collect())
    }

    fn further_on(&self, index: usize, levels: &Levels, first: usize) -> Result<Vec<Lead>> {
        let sketch = self.received.sketch(index);
        let distance = |place| (sketch_distance(sketch, self.source.sketch(place)), place);
        let mut places: Vec<(u32, usize)> = (first..self.source.len()).map(distance).collect();
        if places.len() > FAR_PLACES {
            places.select_nth_unstable(FAR_PLACES);
        }
        let places = places.iter().take(FAR_PLACES).map(|(_, place)| *place);
        let Some(best) = self.ranked(levels, places)?.first().map(|lead| lead.source) else {
            return Ok(Vec::new());
        };
        self.closest(levels, best.saturating_sub(NEAR / 2).max(first)..best + NEAR / 2)
    }

    fn closest(&self, levels: &Levels, stretch: Range<usize>) -> Result<Vec<Lead>> {
        let mut leads = self.ranked(levels, stretch.start..stretch.end.min(self.source.len()))?;
        leads.truncate(LEADS);
        Ok(leads)
    }

    /// Closest first; of equals, the earliest.
    fn ranked(&self, levels: &Levels, places: impl Iterator<Item = usize>) -> Result<Vec<Lead>> {
        let lead = |source| Ok(Lead { source, distance: levels.distance(&*self.source.levels(source)?) });
        let mut leads = places.map(lead).collect::<Result<Vec<_>>>()?;
        leads.sort_by(|a, b| a.distance.total_cmp(&b.distance).then(a.source.cmp(&b.source)));
        Ok(leads)
    }
}
