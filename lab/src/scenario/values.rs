//! Readers and limits for the values that several of a scenario's tables have.

use std::time::Duration;

use hopcast_common::Bitrate;

use crate::input::{Fields, InputError, Value};

/// The longest run, and so the latest time in a scenario: a day.
pub(super) const MAX_SECONDS: f64 = 86_400.0;

/// The most items in a list of links, events, flows or waypoints.
pub(super) const MAX_ITEMS: usize = 500_000;

/// Positions are single-precision, which at this many metres still resolves 10 cm.
pub(super) const MAX_METRES: f64 = 1e6;

/// The rates that a link may have, in Mb/s.
pub(super) const MBPS: std::ops::RangeInclusive<f64> = 0.001..=100_000.0;

/// The longest delay of a link, in milliseconds.
pub(super) const MAX_DELAY_MS: f64 = 60_000.0;

/// A time on the lab's clock, in seconds.
pub(super) fn time(value: &Value) -> Result<Duration, InputError> {
    value.seconds(0.0..=MAX_SECONDS)
}

/// When a stream or a flow starts, and when it stops if it says.
pub(super) fn read_span(fields: Fields<'_>) -> Result<(Duration, Option<Duration>), InputError> {
    let from = fields.read("from", time)?.unwrap_or_default();
    let until = fields.read("until", |value| match time(value)? {
        until if until > from => Ok(until),
        _ => Err(value.must_be(format!("later than `from`, which is {}", from.as_secs_f64()))),
    })?;
    Ok((from, until))
}

pub(super) fn from_mbps(mbps: f64) -> Bitrate {
    Bitrate::mbps(1) * mbps
}

pub(super) fn mbps(value: &Value) -> Result<Bitrate, InputError> {
    value.number(MBPS).map(from_mbps)
}

pub(super) fn probability(value: &Value) -> Result<f64, InputError> {
    value.number(0.0..=1.0)
}

pub(super) fn delay(value: &Value) -> Result<Duration, InputError> {
    value.millis(0.0..=MAX_DELAY_MS)
}
