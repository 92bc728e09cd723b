//! What a stream asks of a link that it shares.

use super::{Malformed, Reader, Writer};
use crate::Bitrate;

/// A stream's weight among others, and the most that it has a use for. Both are rounded to a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    /// A full link is divided in proportion to this.
    pub weight: Weight,
    want: u8,
}

/// A positive number, on a scale of eight steps to a doubling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight(pub u8);

impl Weight {
    /// That of an ordinary stream.
    pub const ONE: Self = Self(96);

    /// The step nearest to `value`.
    pub fn of(value: f64) -> Self {
        Self(((value.log2() * 8.0 + f64::from(Self::ONE.0)).round() as u8).max(1))
    }

    /// The number that this step stands for.
    pub fn value(self) -> f64 {
        ((f64::from(self.0) - f64::from(Self::ONE.0)) / 8.0).exp2()
    }
}

impl Default for Weight {
    fn default() -> Self {
        Self::ONE
    }
}

/// Wanted rates go up from this in sixteen steps to a doubling, to 500 Mb/s.
const LEAST_WANT: Bitrate = Bitrate::kbps(8);

impl Claim {
    /// The most bytes that it takes on the wire.
    pub(super) const BYTES: usize = 2;

    /// A claim to at most `want`, headers included.
    pub fn new(weight: Weight, want: Bitrate) -> Self {
        Self { weight, want: ((want / LEAST_WANT).log2() * 16.0).ceil() as u8 }
    }

    /// The most that the stream has a use for.
    pub fn want(self) -> Bitrate {
        LEAST_WANT * (f64::from(self.want) / 16.0).exp2()
    }

    pub(super) fn write(claim: Option<Self>, out: &mut Writer) {
        match claim {
            Some(Self { weight, want }) => out.u8(weight.0.max(1)).u8(want),
            None => out.u8(0),
        };
    }

    pub(super) fn read(input: &mut Reader) -> Result<Option<Self>, Malformed> {
        let weight = Weight(input.u8("weight")?);
        input.when(weight.0 > 0, |input| Ok(Self { weight, want: input.u8("wanted rate")? }))
    }
}

/// That of traffic which states none: an ordinary weight, and a use for any rate.
impl Default for Claim {
    fn default() -> Self {
        Self { weight: Weight::ONE, want: u8::MAX }
    }
}
