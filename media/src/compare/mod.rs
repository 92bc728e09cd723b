//! Scores a received video against its source, frame by frame, in flat memory.
//!
//! One pass over both files gathers what alignment needs, and meanwhile scores frames by position. Only if that
//! turns out to be the wrong pairing are the files read again.

mod clip;
mod laps;
mod scores;
mod summary;

use std::thread;

use hopcast_common::video::VideoFormat;

pub use self::clip::Clip;
use self::clip::{ClipPair, Frames};
#[doc(hidden)]
pub use self::laps::split_laps;
pub use self::scores::ScoredFrame;
use self::scores::Scores;
pub use self::summary::Summary;
use crate::align::{self, Pair, Pairing, Signature, Track};
pub use crate::align::{Findings, Outcome};
use crate::metrics::{Freeze, WorstFrames};
use crate::{Error, Picture, Result};

/// How received frames find their source frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alignment {
    /// By what they show.
    ByContent,
    /// First with first, second with second.
    ByPosition,
}

/// How far a comparison has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// Whether this is the second pass, which only misaligned videos need.
    pub rereading: bool,
    /// Source frames read so far.
    pub frames: u64,
    /// About how many there are, if the file says.
    pub total: Option<u64>,
}

/// A received video beside its source.
#[derive(Clone, Debug)]
pub struct Comparison {
    /// The source's format, at which all frames were compared.
    pub source: VideoFormat,
    /// The received video's own format.
    pub received: VideoFormat,
    /// Whether the received samples were converted to the source's range.
    pub range_converted: bool,
    /// What was lost, repeated or late.
    pub findings: Findings,
    /// The intervals in which the picture froze.
    pub freezes: Vec<Freeze>,
    /// Every source frame. Of a source that loops, those shown while the received video lasted, lap after lap.
    pub frames: Vec<ScoredFrame>,
    /// The worst of them, with their pictures.
    pub worst: WorstFrames,
}

/// Scores each frame of `source` against what `received` shows in its place. Unrelated videos are an error.
pub fn compare(
    source: &Clip,
    received: &Clip,
    alignment: Alignment,
    report: impl FnMut(Progress),
) -> Result<Comparison> {
    compare_laps(source, received, alignment, false, report)
}

/// As [`compare`]. If the source is known to have `looped`, even a received video within one lap is scored only for
/// as long as it lasts.
#[doc(hidden)]
pub fn compare_laps(
    source: &Clip,
    received: &Clip,
    alignment: Alignment,
    looped: bool,
    mut report: impl FnMut(Progress),
) -> Result<Comparison> {
    let mut clips = ClipPair::open(source, received)?;
    clips.choose_range((0, 0))?;
    let total = clips.frames_hint;
    let (source_track, received_track, scores) =
        first_pass(&clips, |frames| report(Progress { rereading: false, frames, total }))?;
    let Pairing { pairs, first_match, findings, freezes } = match alignment {
        Alignment::ByPosition => Pairing::by_position(&source_track, &received_track, looped),
        Alignment::ByContent => align::align(&source_track, &received_track, looped)?
            .ok_or_else(|| unrelated(source, received))?,
    };
    let total = Some(pairs.len() as u64);
    let converted_range = clips.converts_range;
    if first_match != (0, 0) {
        clips.choose_range(first_match)?;
    }
    let scores = match scores.matches(&pairs) && converted_range == clips.converts_range {
        true => scores,
        false => rescore(&clips, &pairs, |frames| report(Progress { rereading: true, frames, total }))?,
    };
    let (frames, worst) = scores.finish(&pairs);
    let ClipPair { source_format, received_format, converts_range, .. } = clips;
    Ok(Comparison {
        source: source_format,
        received: received_format,
        range_converted: converts_range,
        findings,
        freezes,
        frames,
        worst,
    })
}

/// Reads the videos of a `comparison` again, and gives `visit` the two pictures of each of its frames: the source's,
/// then the one that it was scored against.
#[doc(hidden)]
pub fn read_pairs<E: From<Error>>(
    source: &Clip,
    received: &Clip,
    comparison: &Comparison,
    mut visit: impl FnMut(&Picture, &Picture) -> Result<(), E>,
) -> Result<(), E> {
    let mut clips = ClipPair::open(source, received)?;
    clips.converts_range = comparison.range_converted;
    let pairs = comparison.frames.iter().map(|frame| (frame.frame as usize, frame.received_frame));
    clips.read_pairs(pairs, |frame, _, shown| visit(&frame.picture, shown))
}

fn unrelated(source: &Clip, received: &Clip) -> Error {
    Error::Unsupported(format!(
        "{} does not show the same video as {}: check the two names, or pass --by-position to score them anyway",
        received.path.display(),
        source.path.display()
    ))
}

/// Reads both videos to their ends, scoring by position on the way.
fn first_pass(clips: &ClipPair<'_>, mut progress: impl FnMut(u64)) -> Result<(Track, Track, Scores)> {
    let mut source_track = Track::new(clips.source_format.frame_interval())?;
    let mut received_track = Track::new(clips.received_format.frame_interval())?;
    let mut scores = Scores::default();
    thread::scope(|scope| {
        let mut sources = Frames::read(scope, clips.open_source()?, Signature::of);
        let mut arrivals = Frames::read(scope, clips.open_received()?, Signature::of);
        let mut screen = None;
        loop {
            let (source, arrival) = (sources.next()?, arrivals.next()?);
            if source.is_none() && arrival.is_none() {
                return Ok(());
            }
            if let Some((frame, signature)) = arrival {
                received_track.push(frame.timestamp, signature)?;
                screen = Some(frame);
            }
            if let Some(((frame, signature), shown)) = source.zip(screen.as_ref()) {
                source_track.push(frame.timestamp, signature)?;
                scores.add(&frame, Some(shown.number as usize), &shown.picture);
                progress(frame.number + 1);
            }
        }
    })?;
    Ok((source_track, received_track, scores))
}

/// Reads both videos again, and scores these pairs.
fn rescore(clips: &ClipPair<'_>, pairs: &[Pair], mut progress: impl FnMut(u64)) -> Result<Scores> {
    let (mut scores, mut done) = (Scores::default(), 0);
    clips.read_pairs(pairs.iter().map(|pair| (pair.source, pair.received)), |frame, received, shown| {
        scores.add(frame, received, shown);
        done += 1;
        progress(done);
        Result::<()>::Ok(())
    })?;
    Ok(scores)
}
