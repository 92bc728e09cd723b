//! A route's margin, for its operator.

use std::fmt;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::wire::{HopMargin, MarginVerdict, PackedLink, RouteInUse};
use serde::Serialize;

use super::model::{forecast, is_lower_bound, time_to_failure};

/// The margin of a route in use: that of its weakest hop.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RouteMargin {
    /// Every node on it, both ends included.
    pub path: Vec<String>,
    /// The sending end of that hop.
    pub from: String,
    /// Its receiving end.
    pub to: String,
    /// What the hop can lose before frames are at risk.
    pub margin_db: f64,
    /// The change in that each second.
    pub trend_db_per_s: f64,
    /// When it would be gone, if the hop is failing.
    pub fails_in_s: Option<f64>,
    /// What that means for the stream.
    pub state: MarginVerdict,
    /// Whether the radio reports the hop's signal. If not, the margin comes from its loss alone.
    pub has_signal: bool,
    /// No hop has a signal or loses enough to tell more, so the margin is at least this, and no hop is the weakest.
    pub is_lower_bound: bool,
}

impl RouteMargin {
    /// Of a route through the nodes of `path`, whose hops have these `margins`; `None` if they have none.
    pub fn new(path: Vec<String>, route: &RouteInUse, margins: &[HopMargin]) -> Option<Self> {
        let index = weakest(route.links.iter().map(PackedLink::state).zip(margins.iter().copied()))?;
        let (margin, link) = (&margins[index], route.links[index].state());
        // Adding zero turns a negative zero into a plain one.
        let tenths = |value: f64| (10.0 * value).round() / 10.0 + 0.0;
        Some(Self {
            from: path.get(index)?.clone(),
            to: path.get(index + 1)?.clone(),
            margin_db: tenths(margin.db),
            trend_db_per_s: tenths(margin.trend),
            fails_in_s: time_left(margin)
                .filter(|_| margin.verdict != MarginVerdict::Ok)
                .map(|it| it.as_secs_f64()),
            state: margin.verdict,
            has_signal: link.radio.signal_dbm.is_some(),
            is_lower_bound: margin.verdict == MarginVerdict::Ok && is_lower_bound(&link, margin),
            path,
        })
    }

    /// Its weakest hop, for a warning.
    pub fn failing_hop(&self) -> FailingHop {
        FailingHop {
            from: self.from.clone(),
            to: self.to.clone(),
            margin_db: self.margin_db.round() as i32,
            fails_in: self.fails_in_s.map(Duration::from_secs_f64),
        }
    }
}

/// The hop with the worst verdict, and of those the least forecast. A lower bound counts only if all are such.
pub(super) fn weakest(hops: impl Iterator<Item = (LinkState, HopMargin)>) -> Option<usize> {
    let ranks =
        hops.map(|(link, margin)| ((margin.verdict, !is_lower_bound(&link, &margin)), -forecast(&margin)));
    let worst = ranks.enumerate().max_by(|(_, a), (_, b)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    worst.map(|(index, _)| index)
}

/// The time to failure in whole seconds, unless it is so far off that the trend may be noise.
fn time_left(margin: &HopMargin) -> Option<Duration> {
    const MAX_SECONDS: u64 = 15;
    let seconds = time_to_failure(margin)?.as_secs_f64().ceil() as u64;
    (seconds <= MAX_SECONDS).then(|| Duration::from_secs(seconds))
}

/// A hop that is running out of margin, and that no sound route avoids.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FailingHop {
    /// Its sending end.
    pub from: String,
    /// Its receiving end.
    pub to: String,
    /// What it can still lose.
    pub margin_db: i32,
    /// When that would be gone, if it is falling.
    pub fails_in: Option<Duration>,
}

impl FailingHop {
    pub(super) fn new(from: String, to: String, margin: &HopMargin) -> Self {
        Self { from, to, margin_db: margin.db.round() as i32, fails_in: time_left(margin) }
    }
}

impl fmt::Display for FailingHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { from, to, margin_db, fails_in } = self;
        match fails_in {
            _ if *margin_db <= 0 => write!(f, "{from} > {to} has no margin left")?,
            Some(left) => {
                write!(f, "{from} > {to} has {margin_db} dB of margin, for about {} s", left.as_secs())?
            }
            None => write!(f, "{from} > {to} has only {margin_db} dB of margin")?,
        }
        write!(f, ", and no good route avoids it; add a relay there, or move closer")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clean_cable_is_not_weaker_than_a_radio_and_a_falling_hop_is_weaker_than_a_steady_one() {
        let hop = |signal_dbm, db, trend| {
            let mut link = LinkState::default();
            link.radio.signal_dbm = signal_dbm;
            (link, HopMargin { db, trend, ..HopMargin::default() })
        };
        let hops = [hop(None, 12.0, 0.0), hop(Some(-60.0), 19.0, 0.0), hop(Some(-58.0), 21.0, -2.0)];
        assert_eq!([1, 2, 3].map(|count| weakest(hops[..count].iter().copied())), [0, 1, 2].map(Some));
    }
}
