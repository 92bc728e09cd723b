//! The likeliest way through the source that explains the received frames: Viterbi's search, with a beam.
//!
//! In a nearly still video the coding error dwarfs the change from frame to frame, so the closest
//! source frame is often the wrong one. But a codec carries most of its error over to the next
//! frame. A step is therefore judged by the error that is *new* in it, which also sees through
//! concealment, logos and shifts of brightness.

use std::time::Duration;

use super::search::Search;
use super::{Match, Track};
use crate::Result;

/// A received frame R is predicted from the one before, R′, and their sources S and S′, as
/// 0.7 R′ + 0.8 S − 0.5 S′: errors persist, and a codec follows a change only in part. Of the
/// weights tried on `akiyo` in H.264 and MPEG-4 at 33 to 41 dB, these misplaced the fewest frames.
const RECEIVED_BEFORE: f32 = 0.7;
const SOURCE_NOW: f32 = 0.8;
const SOURCE_BEFORE: f32 = 1.0 - RECEIVED_BEFORE - SOURCE_NOW;

/// A step costs the logarithm of its prediction's squared error, within these bounds. Below them
/// is only rounding; above, one bad fit says no more than another.
const LEAST_ERROR: f32 = 0.003;
const MOST_ERROR: f32 = 30.0;

/// What a step costs besides, if the timestamps do not call for it. In the same units.
const AFTER_COPIES: f32 = 0.05;
const SKIP: f32 = 0.2;
const SKIP_PER_LOG_LENGTH: f32 = 0.1;
const FIRST_STAY: f32 = 1.0;
const FURTHER_STAY: f32 = 0.2;

/// Steps of up to this many frames are always tried.
const SHORT_STEP: usize = 4;

/// The paths kept after each frame: this many at most, and none that costs this much more than the best.
const BEAM: usize = 8;
const BEAM_MARGIN: f32 = 6.0;

/// The end of one candidate path.
#[derive(Clone, Copy)]
struct Tip {
    source: u32,
    /// Its place among the tips of the frame before.
    parent: u8,
    stayed: bool,
    /// More than the best path's.
    cost: f32,
}

/// The paths that end at one received frame, cheapest first.
struct Stage {
    received: usize,
    tips: Vec<Tip>,
}

/// The source frame behind each received frame, in order. Copies, and frames that resemble nothing, are left out.
pub(super) fn likeliest(source: &Track, received: &Track) -> Result<Vec<Match>> {
    let videos = Videos { source, received };
    let mut search = Search::new(source, received);
    let mut stages: Vec<Stage> = Vec::new();
    for index in received.distinct() {
        let reached = stages.last().map_or(0, |stage| stage.tips[0].source as usize);
        let leads = search.look_alikes(index, reached)?;
        if leads.is_empty() {
            continue;
        }
        let tips = match stages.last() {
            None => videos.start(index, &leads)?,
            Some(before) => videos.extend(before, index, &leads)?,
        };
        stages.push(Stage { received: index, tips: prune(tips) });
    }
    Ok(videos.trace_back(&stages))
}

struct Videos<'a> {
    source: &'a Track,
    received: &'a Track,
}

impl Videos<'_> {
    fn start(&self, index: usize, leads: &[usize]) -> Result<Vec<Tip>> {
        let levels = self.received.levels(index)?;
        let in_place = index.min(self.source.len() - 1);
        let tip = |source: usize| {
            let surprise = if source == 0 || source == in_place { 0.0 } else { skip_cost(source) };
            let cost = (levels.distance(&*self.source.levels(source)?) + LEAST_ERROR).ln() + surprise;
            Ok(Tip { source: source as u32, parent: 0, stayed: false, cost })
        };
        let around = |lead: usize| lead.saturating_sub(1)..(lead + 2).min(self.source.len());
        leads.iter().copied().flat_map(around).chain([0, in_place]).map(tip).collect()
    }

    fn extend(&self, before: &Stage, index: usize, leads: &[usize]) -> Result<Vec<Tip>> {
        let change =
            self.received.levels(index)?.plus(-RECEIVED_BEFORE, &*self.received.levels(before.received)?);
        let elapsed = self.received.time(index) - self.received.time(before.received);
        let gap = Gap { frames: index - before.received, elapsed };
        let mut tips = Vec::new();
        for (parent, tip) in before.tips.iter().enumerate() {
            let from = tip.source as usize;
            let unexplained = change.plus(-SOURCE_BEFORE, &*self.source.levels(from)?);
            for to in self.destinations(from, gap, leads) {
                let error = unexplained.energy_less(SOURCE_NOW, &*self.source.levels(to)?);
                let cost =
                    tip.cost + (error.min(MOST_ERROR) + LEAST_ERROR).ln() + self.surprise(tip, to, gap);
                tips.push(Tip { source: to as u32, parent: parent as u8, stayed: to == from, cost });
            }
        }
        Ok(tips)
    }

    fn destinations(&self, from: usize, gap: Gap, leads: &[usize]) -> Vec<usize> {
        let on_time = self.source.frame_at(self.source.time(from) + gap.elapsed);
        let mut places: Vec<usize> = (from..=from + SHORT_STEP).chain(on_time).collect();
        places.push(from + gap.frames);
        places.extend(leads);
        places.retain(|place| (from..self.source.len()).contains(place));
        places.sort_unstable();
        places.dedup();
        places
    }

    /// How unlikely a step is, whatever the pictures say.
    fn surprise(&self, tip: &Tip, to: usize, gap: Gap) -> f32 {
        let from = tip.source as usize;
        let mistiming = (self.source.time(to) - self.source.time(from)).abs_diff(gap.elapsed);
        // Between two frame rates a step rounds either way, but it is never a whole frame out.
        if mistiming < self.source.interval() * 9 / 10 {
            return 0.0;
        }
        match to - from {
            0 if tip.stayed => FURTHER_STAY,
            0 => FIRST_STAY,
            step if gap.frames > 1 && step <= gap.frames => AFTER_COPIES,
            step => skip_cost(step),
        }
    }

    fn trace_back(&self, stages: &[Stage]) -> Vec<Match> {
        let Some(last) = stages.last() else { return Vec::new() };
        let final_cost = |place: &usize| {
            let tip = last.tips[*place];
            let apart =
                (self.source.len() - tip.source as usize).abs_diff(self.received.len() - last.received);
            tip.cost + if apart == 0 { 0.0 } else { skip_cost(apart) }
        };
        let mut place =
            (0..last.tips.len()).min_by(|a, b| final_cost(a).total_cmp(&final_cost(b))).unwrap_or(0);
        let mut matches = Vec::with_capacity(stages.len());
        for stage in stages.iter().rev() {
            matches.push(Match { received: stage.received, source: stage.tips[place].source as usize });
            place = stage.tips[place].parent.into();
        }
        matches.reverse();
        matches
    }
}

/// From one received frame on the path to the next.
#[derive(Clone, Copy)]
struct Gap {
    frames: usize,
    elapsed: Duration,
}

fn skip_cost(frames: usize) -> f32 {
    SKIP + SKIP_PER_LOG_LENGTH * (frames as f32).ln()
}

/// Keeps the cheapest way to each of the best few source frames.
fn prune(mut tips: Vec<Tip>) -> Vec<Tip> {
    tips.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let best = tips[0].cost;
    let mut kept: Vec<Tip> = Vec::new();
    for tip in tips.into_iter().take_while(|tip| tip.cost - best <= BEAM_MARGIN) {
        if kept.len() < BEAM && kept.iter().all(|other| other.source != tip.source) {
            kept.push(Tip { cost: tip.cost - best, ..tip });
        }
    }
    kept
}
