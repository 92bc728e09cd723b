//! A link's capacity over time: a Mahimahi trace, or a table of times, rates and perhaps delays.

use std::path::Path;
use std::time::Duration;

use hopcast_common::Bitrate;

use crate::input::{InputError, Origin, Row, Sheet, heading, read_text};
use crate::mesh::CapacityTrace;
use crate::scenario::values::MAX_DELAY_MS;

/// In seconds. Large enough for milliseconds since 1970 that are taken for them.
const MAX_TIME: f64 = 1e13;

/// A Mahimahi trace starts at zero, so a time beyond a week is some other kind of number.
const MAX_MAHIMAHI_MS: f64 = 7.0 * 86_400e3;

/// The words in a rate's heading, and how many bits a second its unit is. The first that fits counts.
const RATE_UNITS: [(&[&str], f64); 4] = [
    (&["mbps", "mbit", "mbits"], 1e6),
    (&["kbps", "kbit", "kbits"], 1e3),
    (&["bytes", "byte"], 8.0),
    (&["bps", "bit", "bits"], 1.0),
];

/// The words in a time's heading, and how many seconds its unit is.
const TIME_UNITS: [(&[&str], f64); 5] = [
    (&["ns", "nanosecond", "nanoseconds"], 1e-9),
    (&["us", "µs", "μs", "usec", "microsecond", "microseconds"], 1e-6),
    (&["ms", "msec", "millis", "millisecond", "milliseconds"], 1e-3),
    (&["s", "sec", "secs", "second", "seconds"], 1.0),
    (&["min", "mins", "minute", "minutes"], 60.0),
];

/// Rows this many seconds apart are more likely to count in a smaller unit.
const DOUBTFUL_STEP: f64 = 60.0;

/// Adds to `warnings` if the file leaves a unit to be guessed.
pub(crate) fn capacity(path: &Path, warnings: &mut Vec<String>) -> Result<CapacityTrace, InputError> {
    let origin = Origin::new(path.display());
    let text = read_text(path)?;
    let rows = Sheet::parse(&origin, &text)?.rows;
    let first = rows.iter().position(Row::has_number);
    let (titles, body) = rows.split_at(first.ok_or_else(|| origin.error("there are no numbers in it"))?);
    if let Some(odd) = body.iter().find(|row| row.cells.len() != body[0].cells.len() || row.cells.len() > 3) {
        return Err(odd.origin.error("every line needs one Mahimahi timestamp, or else a time and a rate, and a delay if any line has one"));
    }
    let never = || origin.error("this trace never carries anything");
    let columns = body[0].cells.len();
    if columns == 1 {
        if text.lines().all(|line| line.ends_with([',', ';'])) {
            return Err(body[0].origin.error("the rate is missing"));
        }
        return CapacityTrace::from_opportunities(times(body, 1e-3, MAX_MAHIMAHI_MS)?).ok_or_else(never);
    }
    let header = titles.last().filter(|row| row.cells.len() == columns);
    let (seconds, bits) = header.map_or(Ok((None, 8.0)), units)?;
    let times = times(body, seconds.unwrap_or(1.0), MAX_TIME / seconds.unwrap_or(1.0))?;
    let trace = rates(header, body, &times, bits)?.ok_or_else(never)?;
    let step = (times[times.len() - 1] - times[0]).as_secs_f64() / (times.len() - 1).max(1) as f64;
    if header.is_none() {
        warnings.push(format!(
            "{origin} has no heading, so it is read as seconds and bytes a second, a mean of {:.2} kb/s: \
             name its units in a first row, like `seconds mbps`",
            trace.mean().as_kbps()
        ));
    } else if seconds.is_none() && step >= DOUBTFUL_STEP {
        warnings.push(format!(
            "{origin} names no unit of time, so its rows are read as {step:.0} s apart: call that column `seconds` or `ms`"
        ));
    }
    Ok(trace)
}

/// The first column, in units of `unit` seconds.
fn times(rows: &[Row], unit: f64, max: f64) -> Result<Vec<Duration>, InputError> {
    let mut times = Vec::with_capacity(rows.len());
    for row in rows {
        let time = Duration::from_secs_f64(row.number(0, "the time", 0.0..=max)? * unit);
        if times.last().is_some_and(|before| time < *before) {
            return Err(row.origin.error("this time is earlier than the one before: sort the trace"));
        }
        times.push(time);
    }
    Ok(times)
}

/// Each rate, in units of `bits` a second, lasts until the next row's time.
fn rates(
    header: Option<&Row>,
    body: &[Row],
    times: &[Duration],
    bits: f64,
) -> Result<Option<CapacityTrace>, InputError> {
    let mut spans: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    spans.push(spans.last().copied().unwrap_or(Duration::from_secs(1)));
    let rate = |row: &Row| Ok(Bitrate::bps(1) * (row.number(1, "the rate", 0.0..=1e11 / bits)? * bits));
    let rates = body.iter().map(rate).collect::<Result<Vec<_>, _>>()?;
    let delays = if body[0].cells.len() == 3 { delays(header, body)? } else { Vec::new() };
    let trace = CapacityTrace::from_rates(spans.iter().copied().zip(rates));
    Ok(trace.map(|trace| trace.with_delays(spans.into_iter().zip(delays))))
}

/// The third column, whose heading must say that it is a delay in milliseconds.
fn delays(header: Option<&Row>, body: &[Row]) -> Result<Vec<Duration>, InputError> {
    if !header.is_some_and(|header| heading(&header.cells[2]).ends_with("delay_ms")) {
        let row = header.unwrap_or(&body[0]);
        return Err(row.origin.error("a third column is the one-way delay: call it `delay_ms`"));
    }
    let delay =
        |row: &Row| Ok(Duration::from_secs_f64(row.number(2, "the delay", 0.0..=MAX_DELAY_MS)? / 1e3));
    body.iter().map(delay).collect()
}

/// The unit of time in seconds, if the heading names one, and that of the rate in bits a second.
fn units(header: &Row) -> Result<(Option<f64>, f64), InputError> {
    let says = |column: usize, words: &[&str]| {
        heading(&header.cells[column]).split('_').any(|it| words.contains(&it))
    };
    let (_, bits) = RATE_UNITS.iter().find(|(words, _)| says(1, words)).ok_or_else(|| {
        header
            .origin
            .error(format!("`{}` names no unit: call it `mbps`, `kbps`, `bps` or `bytes`", header.cells[1]))
    })?;
    Ok((TIME_UNITS.iter().find(|(words, _)| says(0, words)).map(|(_, seconds)| *seconds), *bits))
}
