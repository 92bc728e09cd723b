//! Finds the stretch of the source that a second of received video follows.
//!
//! In a nearly still, coarsely coded video, one frame resembles too many of the source's to be placed. The way
//! that it changes over a second does not.

use std::time::Duration;

use super::signature::Thumbnail;
use super::track::Track;

/// A stretch is sampled this many times, this far apart.
const SAMPLES: u32 = 8;
const SPACING: Duration = Duration::from_millis(150);

/// The source frame from which the source best follows the video from received frame `index` on. Of equals, it is
/// the first from `expected`.
pub(super) fn best_start(source: &Track, received: &Track, index: usize, expected: usize) -> usize {
    let start = received.time(index);
    let mut frames: Vec<usize> =
        (0..SAMPLES).filter_map(|n| received.frame_at(start + SPACING * n)).collect();
    frames.retain(|&frame| frame == index || !received.repeats(frame));
    frames.dedup();
    let ahead = |frame| (received.time(frame) - start).div_duration_f64(source.interval()).round() as usize;
    let samples: Vec<_> = frames.into_iter().map(|frame| (received.thumbnail(frame), ahead(frame))).collect();

    let mut best = (u32::MAX, expected);
    for first in (expected..source.len()).chain(0..expected) {
        let (mut cost, mut before) = (0, [0; _]);
        // Most stretches are given up at their first frame.
        let is_better = samples.iter().all(|(shown, ahead)| {
            let error = difference(shown, source.thumbnail((first + ahead) % source.len()));
            cost += error.iter().zip(before).map(|(now, before)| now.abs_diff(before)).sum::<u32>();
            before = error;
            cost < best.0
        });
        if is_better {
            best = (cost, first);
        }
    }
    best.1
}

fn difference(a: &Thumbnail, b: &Thumbnail) -> [i32; size_of::<Thumbnail>() / size_of::<u16>()] {
    std::array::from_fn(|cell| i32::from(a[cell]) - i32::from(b[cell]))
}
