//! A hop's margin, as its stream's sender has estimated it.
//!
//! It adds nothing to an announcement: it takes the place of three fields of the hop's [`PackedLink`] that only
//! route planners read.

use crate::wire::{PackedLink, Wire};

/// The offsets of the link's count of streams, its reserved share and its weights.
const VERDICT_BYTE: usize = 15;
const TREND_BYTE: usize = 23;
const MARGIN_BYTE: usize = 24;

/// The bit of the verdict's byte that stays the link's own.
const SUSPECT_BIT: u8 = 0x80;

const STEPS_PER_DB: f64 = 2.0;
const STEPS_PER_DB_PER_S: f64 = 10.0;

/// How far a hop is from losing frames, and which way it is going.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HopMargin {
    /// The decibels that it can lose before frames are at risk.
    pub db: f64,
    /// Their change each second.
    pub trend: f64,
    /// What that means for the stream.
    pub verdict: MarginVerdict,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MarginVerdict {
    /// There is no warning.
    #[default]
    Ok,
    /// The hop is failing, and a sound route avoids it.
    Covered,
    /// It is failing, and no sound route avoids it.
    Low,
}

impl HopMargin {
    /// `link`, carrying this.
    pub(super) fn pack(&self, link: &PackedLink) -> PackedLink {
        let steps = |value: f64| (value.round() as i8).cast_unsigned();
        overwrite(
            link,
            self.verdict as u8,
            steps(self.trend * STEPS_PER_DB_PER_S),
            steps(self.db * STEPS_PER_DB),
        )
    }

    /// Takes the margin out of a link that carries one, and leaves those fields unknown.
    pub(super) fn unpack(link: &mut PackedLink) -> Self {
        let bytes = link.encode();
        *link = overwrite(link, 0, u8::MAX, 0);
        Self {
            db: f64::from(bytes[MARGIN_BYTE].cast_signed()) / STEPS_PER_DB,
            trend: f64::from(bytes[TREND_BYTE].cast_signed()) / STEPS_PER_DB_PER_S,
            verdict: match bytes[VERDICT_BYTE] & 3 {
                0 => MarginVerdict::Ok,
                1 => MarginVerdict::Covered,
                _ => MarginVerdict::Low,
            },
        }
    }
}

fn overwrite(link: &PackedLink, verdict: u8, trend: u8, margin: u8) -> PackedLink {
    let mut bytes = link.encode().to_vec();
    bytes[VERDICT_BYTE] = bytes[VERDICT_BYTE] & SUSPECT_BIT | verdict;
    (bytes[TREND_BYTE], bytes[MARGIN_BYTE]) = (trend, margin);
    PackedLink::decode(bytes.into()).expect("any bytes of its length are a link")
}
