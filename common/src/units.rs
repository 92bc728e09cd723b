//! Sizes and rates that do their own arithmetic: `size / rate` is a time, `rate * time` a size.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;

/// An amount of data. Subtraction stops at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Size(u64);

impl Size {
    /// `n` bytes.
    pub const fn bytes(n: usize) -> Self {
        Self(n as u64)
    }

    /// The number of bytes.
    pub const fn as_bytes(self) -> usize {
        self.0 as usize
    }

    /// The number of bits.
    pub const fn as_bits(self) -> u64 {
        self.0 * 8
    }
}

/// A rate of data, in bits a second. Subtraction stops at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Bitrate(u64);

impl Bitrate {
    /// `n` bits a second.
    pub const fn bps(n: u64) -> Self {
        Self(n)
    }

    /// `n` kilobits a second.
    pub const fn kbps(n: u64) -> Self {
        Self(n * 1000)
    }

    /// `n` megabits a second.
    pub const fn mbps(n: u64) -> Self {
        Self(n * 1_000_000)
    }

    /// Bits a second.
    pub const fn as_bps(self) -> u64 {
        self.0
    }

    /// Kilobits a second.
    pub fn as_kbps(self) -> f64 {
        self.0 as f64 / 1e3
    }

    /// Megabits a second.
    pub fn as_mbps(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

macro_rules! quantity {
    ($unit:ident) => {
        impl $unit {
            /// None at all.
            pub const ZERO: Self = Self(0);
        }

        impl Add for $unit {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl Sub for $unit {
            type Output = Self;

            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl AddAssign for $unit {
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl SubAssign for $unit {
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }

        impl Mul<f64> for $unit {
            type Output = Self;

            fn mul(self, factor: f64) -> Self {
                Self((self.0 as f64 * factor).round() as u64)
            }
        }

        impl Div for $unit {
            type Output = f64;

            fn div(self, other: Self) -> f64 {
                self.0 as f64 / other.0.max(1) as f64
            }
        }

        impl Sum for $unit {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                parts.fold(Self::ZERO, Add::add)
            }
        }
    };
}

quantity!(Size);
quantity!(Bitrate);

impl Div<Bitrate> for Size {
    type Output = Duration;

    /// A rate of zero counts as one bit a second: very slow rather than undefined.
    fn div(self, rate: Bitrate) -> Duration {
        Duration::from_nanos((self.0 as f64 * 8e9 / rate.0.max(1) as f64) as u64)
    }
}

impl Div<Duration> for Size {
    type Output = Bitrate;

    fn div(self, span: Duration) -> Bitrate {
        Bitrate((self.0 as f64 * 8.0 / span.as_secs_f64().max(1e-9)).round() as u64)
    }
}

impl Mul<Duration> for Bitrate {
    type Output = Size;

    fn mul(self, span: Duration) -> Size {
        Size((self.0 as f64 * span.as_secs_f64() / 8.0).round() as u64)
    }
}

impl fmt::Display for Bitrate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self >= Self::mbps(10) {
            f.pad(&format!("{:.1} Mb/s", self.as_mbps()))
        } else {
            f.pad(&format!("{:.0} kb/s", self.as_kbps()))
        }
    }
}

/// Text that is not a bitrate.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a bitrate: write it like 2000k or 1.5M")]
pub struct BadBitrate(String);

impl FromStr for Bitrate {
    type Err = BadBitrate;

    /// Reads `2000k`, `1.5M`, `800 kb/s`, or a bare number of bits a second.
    fn from_str(text: &str) -> Result<Self, BadBitrate> {
        const UNITS: [(&str, f64); 4] = [("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9)];
        let lower = text.trim().to_lowercase();
        let bare =
            ["bps", "b/s", "bit/s", "bit"].iter().find_map(|per_second| lower.strip_suffix(per_second));
        parse_scaled(bare.unwrap_or(&lower), &UNITS)
            .filter(|bps| *bps <= 1e12)
            .map(|bps| Self(bps.round() as u64))
            .ok_or_else(|| BadBitrate(text.to_owned()))
    }
}

/// A non-negative number followed by one of `units`, in any letter case, times that unit's scale.
pub(crate) fn parse_scaled(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    Some(number.parse::<f64>().ok()? * scale)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::millis;

    #[test]
    fn units_do_the_arithmetic() {
        assert_eq!(Size::bytes(1250) / Bitrate::mbps(1), millis(10));
        assert_eq!(Bitrate::mbps(1) * millis(10), Size::bytes(1250));
        assert_eq!(Size::bytes(1250) / millis(10), Bitrate::mbps(1));
        assert_eq!(Size::bytes(1) - Size::bytes(2), Size::ZERO);
    }

    #[test]
    fn bitrates_read_as_people_type_them() {
        for text in ["2000k", "2M", "2 Mb/s", "2000kbps", "2000000"] {
            assert_eq!(text.parse(), Ok(Bitrate::mbps(2)), "{text}");
        }
        for text in ["", "fast", "-2M", "2,5M"] {
            assert!(text.parse::<Bitrate>().is_err(), "{text}");
        }
    }
}
