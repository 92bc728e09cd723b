//! The most likely sequence of source frames, given the received ones: a Viterbi beam search.
//!
//! In a nearly still video the coding error far exceeds the change from frame to frame, so the closest source
//! frame is often the wrong one. But a codec carries most of its error over to the next frame. A step is therefore
//! judged by the error that is *new* in it, which also tolerates concealment, logos and shifts of brightness.
//!
//! The source may loop, so its first frame follows its last. The search does not count laps.

use std::collections::btree_map::{BTreeMap, Entry};
use std::time::Duration;

use super::looped::Looped;
use super::search::Search;
use super::signature::Levels;
use super::track::Track;
use crate::Result;

/// The share of a frame's error that the next one inherits, and the share of the source's last change
/// that a codec has yet to follow. Of the values tried on `akiyo`, `foreman` and `highway`, coded at 33
/// to 41 dB and damaged down to 20 dB, these and the costs below misplaced the fewest frames.
const ERROR_PERSISTENCE: f32 = 0.8;
const CODEC_LAG: f32 = 0.2;

/// A step costs the logarithm of its new squared error. Below this there is only rounding.
const ERROR_FLOOR: f32 = 0.003;

/// Penalties, in the same units, for a step that the timestamps do not predict.
const AFTER_REPEATS_PENALTY: f32 = 0.02;
const SKIP_PENALTY: f32 = 0.1;
const SKIP_PENALTY_PER_LOG_LENGTH: f32 = 0.05;
const FIRST_STAY_PENALTY: f32 = 1.5;
const FURTHER_STAY_PENALTY: f32 = 0.4;

/// For a step past the source's end, so that a path does not wrap for the sake of two like frames. The second is
/// added if the step is most of a lap and the timestamps do not predict it: it then looks like a step back.
const WRAP_PENALTY: f32 = 1.0;
const STEP_BACK_PENALTY: f32 = 4.0;

/// High, as mistaking a start for late scores good frames against grey. The opposite mistake, made when a
/// nearly still video starts a frame late, only calls the wrong one of two like frames lost.
const LATE_START_PENALTY: f32 = 0.8;

/// Videos of equal length are most often aligned, so they are first tried with this added to each penalty.
const ALIGNED_BIAS: f32 = 1.0;

/// Steps of up to this many frames are always tried.
const SHORT_STEP: usize = 4;

/// The paths kept after each frame: this many at most, and none that costs this much more than the best.
const BEAM_WIDTH: usize = 12;
const BEAM_MARGIN: f32 = 8.0;

/// This many more are kept if they are over this many frames from all of those. Otherwise, in a still scene, the
/// best path's neighbours would crowd out a jump before it had made up for its penalty.
const DISTANT_PATHS: usize = 4;
const DISTANT_FRAMES: u32 = 8;

/// Videos are unrelated unless one distinct frame in this many resembles a frame of the source.
pub(super) const RELATED_ONE_IN: usize = 20;

/// A received frame, and the source frame that it shows: its number, or once unwrapped, its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Match {
    pub received: usize,
    pub source: usize,
}

/// The last node of a surviving path.
#[derive(Clone, Copy)]
struct Survivor {
    source: u32,
    /// Its index among the previous stage's survivors.
    parent: u8,
    stayed: bool,
    /// Relative to the best path's.
    cost: f32,
}

/// The paths that end at one received frame, cheapest first.
struct Stage {
    received: usize,
    survivors: Vec<Survivor>,
}

/// The source frame behind each received frame, in order; `None` if the videos are unrelated. Repeated frames are
/// left out, and so are the frames before the first that resembles the source.
///
/// A video of a `looped` source is as likely to start and end anywhere.
pub(super) fn best_path(source: &Track, received: &Track, looped: bool) -> Result<Option<Vec<Match>>> {
    if source.len() == received.len() && !looped {
        let biased = Trellis { source, received, looped, bias: ALIGNED_BIAS }.search()?;
        if biased.iter().flatten().all(|found| found.source == found.received) {
            return Ok(biased);
        }
    }
    Trellis { source, received, looped, bias: 0.0 }.search()
}

struct Trellis<'a> {
    source: &'a Track,
    received: &'a Track,
    looped: bool,
    bias: f32,
}

impl Trellis<'_> {
    fn search(&self) -> Result<Option<Vec<Match>>> {
        let mut search = Search::new(self.source, self.received);
        let mut stages: Vec<Stage> = Vec::new();
        let mut recognised = 0;
        for index in self.received.distinct() {
            let reached = stages.last().map_or(0, |stage| stage.survivors[0].source as usize);
            let candidates = search.similar_frames(index, reached)?;
            recognised += usize::from(!candidates.is_empty());
            let survivors = match stages.last() {
                None if candidates.is_empty() => continue,
                None => self.start(index, &candidates)?,
                Some(before) => self.extend(before, index, &candidates)?,
            };
            stages.push(Stage { received: index, survivors: prune(survivors) });
        }
        let distinct = self.source.distinct().count().min(self.received.distinct().count());
        Ok((recognised * RELATED_ONE_IN >= distinct).then(|| self.trace_back(&stages)))
    }

    fn start(&self, index: usize, candidates: &[usize]) -> Result<Vec<Survivor>> {
        let levels = self.received.levels(index)?;
        let same_index = index.min(self.source.len() - 1);
        let late = if self.looped { SKIP_PENALTY } else { LATE_START_PENALTY + self.bias };
        let survivor = |source: usize| {
            let penalty = if source == 0 || source == same_index { 0.0 } else { late };
            let cost = (levels.distance(&*self.source.levels(source)?) + ERROR_FLOOR).ln() + penalty;
            Ok(Survivor { source: source as u32, parent: 0, stayed: false, cost })
        };
        let around = |candidate: usize| candidate.saturating_sub(1)..(candidate + 2).min(self.source.len());
        candidates.iter().copied().flat_map(around).chain([0, same_index]).map(survivor).collect()
    }

    fn extend(&self, before: &Stage, index: usize, candidates: &[usize]) -> Result<Vec<Survivor>> {
        let now = self.received.levels(index)?;
        let change = now.plus(-ERROR_PERSISTENCE, &*self.received.levels(before.received)?);
        let elapsed = self.received.time(index) - self.received.time(before.received);
        let gap = Gap { frames: index - before.received, elapsed };
        let mut targets = BTreeMap::new();
        let mut survivors = Vec::new();
        for (parent, survivor) in before.survivors.iter().enumerate() {
            let from = survivor.source as usize;
            let less_inherited_error = change.plus(ERROR_PERSISTENCE, &*self.source.levels(from)?);
            for to in self.destinations(from, gap, candidates) {
                let target: &Target = match targets.entry(to) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => new.insert(self.target(to, &now)?),
                };
                let error = less_inherited_error.distance(&target.lagging).min(target.whole_error);
                let cost = survivor.cost + (error + ERROR_FLOOR).ln() + self.penalty(survivor, to, gap);
                survivors.push(Survivor {
                    source: to as u32,
                    parent: parent as u8,
                    stayed: to == from,
                    cost,
                });
            }
        }
        Ok(survivors)
    }

    fn target(&self, index: usize, received: &Levels) -> Result<Target> {
        let (levels, before) = (self.source.levels(index)?, self.source.levels(index.saturating_sub(1))?);
        Ok(Target {
            lagging: levels.plus(CODEC_LAG, &before.plus(-1.0, &levels)),
            whole_error: received.distance(&levels),
        })
    }

    fn destinations(&self, from: usize, gap: Gap, candidates: &[usize]) -> Vec<usize> {
        let on_time = Looped(self.source).position_at(self.source.time(from) + gap.elapsed);
        let positions = (from..=from + SHORT_STEP).chain([on_time, from + gap.frames]);
        let mut indices: Vec<usize> = positions.map(|position| position % self.source.len()).collect();
        indices.extend(candidates);
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    /// The prior cost of a step, from its timing alone.
    fn penalty(&self, survivor: &Survivor, to: usize, gap: Gap) -> f32 {
        let (source, from) = (Looped(self.source), survivor.source as usize);
        let step = source.steps_to(from, to);
        let mistiming = match step {
            0 => gap.elapsed,
            _ => source.closest_to(from + step, source.time(from) + gap.elapsed).1,
        };
        let wrap = if to < from { WRAP_PENALTY } else { 0.0 };
        // Between two frame rates a step rounds either way, but it is never a whole frame out.
        if mistiming < source.interval() * 9 / 10 {
            return wrap;
        }
        self.bias
            + wrap
            + match step {
                0 if survivor.stayed => FURTHER_STAY_PENALTY,
                0 => FIRST_STAY_PENALTY,
                step if gap.frames > 1 && step <= gap.frames => AFTER_REPEATS_PENALTY,
                step if to < from => skip_penalty(step) + step_back_penalty(step, source.lap_frames()),
                step => skip_penalty(step),
            }
    }

    fn trace_back(&self, stages: &[Stage]) -> Vec<Match> {
        let Some(last) = stages.last() else { return Vec::new() };
        let final_cost = |index: &usize| {
            let survivor = last.survivors[*index];
            let apart =
                (self.source.len() - survivor.source as usize).abs_diff(self.received.len() - last.received);
            survivor.cost + if apart == 0 || self.looped { 0.0 } else { skip_penalty(apart) }
        };
        let mut index =
            (0..last.survivors.len()).min_by(|a, b| final_cost(a).total_cmp(&final_cost(b))).unwrap_or(0);
        let mut matches = Vec::with_capacity(stages.len());
        for stage in stages.iter().rev() {
            matches.push(Match { received: stage.received, source: stage.survivors[index].source as usize });
            index = stage.survivors[index].parent.into();
        }
        matches.reverse();
        matches
    }
}

/// A source frame that a received one may show.
struct Target {
    /// As a codec would follow it.
    lagging: Levels,
    /// What is new if the received frame inherited nothing, as a key frame does.
    whole_error: f32,
}

/// From one received frame on the path to the next.
#[derive(Clone, Copy)]
struct Gap {
    frames: usize,
    elapsed: Duration,
}

fn skip_penalty(frames: usize) -> f32 {
    SKIP_PENALTY + SKIP_PENALTY_PER_LOG_LENGTH * (frames as f32).ln()
}

/// It rises from a quarter of a lap to three quarters. A path would misplace a frame to stay under a threshold.
fn step_back_penalty(frames: usize, lap_frames: usize) -> f32 {
    STEP_BACK_PENALTY * (2.0 * frames as f32 / lap_frames as f32 - 0.5).clamp(0.0, 1.0)
}

/// Keeps the cheapest path to each of the best few source frames.
fn prune(mut survivors: Vec<Survivor>) -> Vec<Survivor> {
    survivors.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let best = survivors[0].cost;
    let mut kept: Vec<Survivor> = Vec::new();
    for survivor in survivors.into_iter().take_while(|survivor| survivor.cost - best <= BEAM_MARGIN) {
        let is_distant =
            || kept[..BEAM_WIDTH].iter().all(|other| other.source.abs_diff(survivor.source) > DISTANT_FRAMES);
        let has_room = kept.len() < BEAM_WIDTH || kept.len() < BEAM_WIDTH + DISTANT_PATHS && is_distant();
        if has_room && kept.iter().all(|other| other.source != survivor.source) {
            kept.push(Survivor { cost: survivor.cost - best, ..survivor });
        }
    }
    kept
}
