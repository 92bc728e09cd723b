//! Works out, from the pictures, which received frame the viewer had in place of each source frame.
//!
//! Each video is reduced to a [`Track`] of small [`Signature`]s. [`path`] finds the likeliest source
//! frame behind each received one, and [`pairing`] turns that round into one [`Pair`] per source frame.

mod pairing;
mod path;
mod search;
mod signature;
#[cfg(test)]
mod tests;
mod track;

pub use pairing::{Findings, Outcome, Pair, Pairing};
pub(crate) use signature::Signature;
pub(crate) use track::Track;

use crate::Result;

/// Videos are unrelated unless one distinct frame in this many resembles a frame of the source.
const RELATED_ONE_IN: usize = 20;

/// Pairs the frames of two videos of one size, or gives `None` if they have nothing to do with each other.
pub(crate) fn align(source: &Track, received: &Track) -> Result<Option<Pairing>> {
    let matches = path::likeliest(source, received)?;
    let related =
        matches.len() * RELATED_ONE_IN >= source.distinct().count().min(received.distinct().count());
    Ok(related.then(|| Pairing::from_matches(&matches, source, received)))
}

/// A received frame, and the source frame that it shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Match {
    received: usize,
    source: usize,
}
