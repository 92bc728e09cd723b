//! Works out, from the pictures, which received frame the viewer had in place of each source frame.
//!
//! Each video is reduced to a [`Track`] of small [`Signature`]s. [`viterbi`] finds the most likely source frame
//! for each received one, [`unwrap`] its lap, and [`pairing`] inverts that into one [`Pair`] per source frame.

#[cfg(test)]
mod loop_tests;
mod looped;
mod pairing;
mod search;
mod sequence;
mod signature;
mod span;
#[cfg(test)]
mod tests;
mod track;
mod unwrap;
mod viterbi;

pub use pairing::{Findings, Outcome, Pair, Pairing};
pub(crate) use signature::Signature;
pub(crate) use track::Track;

use self::span::Span;
use crate::Result;

/// Pairs the frames of two videos of one size, or gives `None` if they are unrelated.
///
/// A source that is known to be `looped`, or is seen to be, is paired for as long as the received video lasts.
/// Any other is paired once, whole.
pub(crate) fn align(source: &Track, received: &Track, looped: bool) -> Result<Option<Pairing>> {
    let Some(path) = viterbi::best_path(source, received, looped)? else { return Ok(None) };
    let matches = unwrap::positions(&path, source, received)?;
    if !looped && matches.iter().any(|found| found.source >= source.len()) {
        // That search expected one whole pass, so it may have taken a start at frame 10 for a freeze after frame 0.
        return align(source, received, true);
    }
    let span = match looped {
        true => Span::recorded(source, received, &matches),
        false => Span::new(source, 0..source.len()),
    };
    Ok(Some(Pairing::from_matches(&matches, &span, received)))
}
