//! Whether a mesh has got over booting: its nodes have their links and know each other, and control
//! traffic has stopped falling.

use std::time::Duration;

use hopcast_common::{Instant, secs};
use serde::Serialize;

use crate::Lab;
use crate::stats::rounded;

/// The longest lead-in that `lead_in = "settled"` gives.
pub(super) const MAX_LEAD_IN: Duration = secs(600);

/// Nothing shorter shows a trend.
const MIN_SECONDS: usize = 3;

/// Two windows are compared: the last two thirds of the lead-in, but each at most this many seconds.
const MAX_WINDOW: usize = 60;

/// How much the last window may add to the links, and to the nodes that each node knows.
const MAX_GROWTH: f64 = 0.05;

/// How far control traffic may fall from one window to the next: this share, plus these points. Once it
/// is under those points, any fall is allowed.
const MAX_CONTROL_FALL: f64 = 0.2;
const NEGLIGIBLE_CONTROL_PCT: f64 = 2.0;

/// The search for a settled lead-in allows only this share of those margins, for this many seconds in a
/// row, so that a lull does not end it.
const SEARCH_MARGIN: f64 = 0.5;
const SEARCH_STREAK: u32 = 5;

/// The state of a mesh at time zero.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Settling {
    /// Whether it had settled.
    pub settled: bool,
    /// The seconds since its nodes booted.
    pub lead_in: f64,
    /// The seconds over which change is judged.
    pub window: usize,
    /// The links that its nodes had, once for each direction: `window` seconds earlier, and then.
    pub links: [usize; 2],
    /// The mean number of nodes that a node had a report of, at the same moments.
    pub nodes_known: [f64; 2],
    /// The mean share of a radio's time that control traffic took, in the windows that end at those moments.
    pub control_pct: [f64; 2],
}

#[derive(Clone, Copy)]
struct Sample {
    at: Instant,
    links: usize,
    nodes_known: f64,
    /// The mean time that a radio has spent sending or hearing control traffic.
    control: Duration,
}

/// Samples of a mesh, from its boot on and a second apart.
#[derive(Default)]
pub(super) struct SettlingMonitor(Vec<Sample>);

impl SettlingMonitor {
    pub fn sample(&mut self, lab: &Lab) {
        let (nodes, radios) = (|| lab.nodes().map(|(_, node)| node), lab.network().airtime());
        let known: usize = nodes().map(|node| node.topology().reports().len()).sum();
        let control: Duration = radios.iter().map(|radio| radio.sent.control + radio.heard.control).sum();
        self.0.push(Sample {
            at: lab.now(),
            links: nodes().map(|node| node.topology().links_from(node.id()).count()).sum(),
            nodes_known: known as f64 / nodes().count().max(1) as f64,
            control: control / radios.len().max(1) as u32,
        });
    }

    /// As of the last sample, of which there must be one. If the lead-in `was_sought` by [`time_to_settle`],
    /// that search's stricter verdict stands, since a chance burst of reports can fail a single test.
    pub fn verdict(&self, was_sought: bool) -> Settling {
        let now = self.judge(1.0);
        Settling { settled: now.settled || was_sought && now.lead_in < MAX_LEAD_IN.as_secs_f64(), ..now }
    }

    fn judge(&self, margin: f64) -> Settling {
        let seconds = self.0.len() - 1;
        let window = ((seconds + 1) / 3).min(MAX_WINDOW);
        let [first, before, last] = [2, 1, 0].map(|windows| self.0[seconds - windows * window]);
        let control_pct = [[first, before], [before, last]].map(|[from, to]| {
            let span = to.at.since(from.at).max(Duration::from_nanos(1));
            100.0 * (to.control - from.control).div_duration_f64(span)
        });
        let is_steady = |before: f64, last: f64| last <= before * (1.0 + margin * MAX_GROWTH);
        let allowed_fall = margin * (MAX_CONTROL_FALL * control_pct[0] + NEGLIGIBLE_CONTROL_PCT);
        Settling {
            settled: seconds >= MIN_SECONDS
                && is_steady(before.links as f64, last.links as f64)
                && is_steady(before.nodes_known, last.nodes_known)
                && (control_pct[0] - control_pct[1] <= allowed_fall
                    || control_pct[1] <= margin * NEGLIGIBLE_CONTROL_PCT),
            lead_in: rounded(last.at.since(self.0[0].at).as_secs_f64()),
            window,
            links: [before.links, last.links],
            nodes_known: [before.nodes_known, last.nodes_known].map(rounded),
            control_pct: control_pct.map(rounded),
        }
    }
}

/// How long a mesh that has just booted, [`MAX_LEAD_IN`] before time zero, takes to settle.
pub(super) fn time_to_settle(mut lab: Lab) -> Duration {
    let (boot, mut monitor, mut streak) = (lab.now(), SettlingMonitor::default(), 0);
    monitor.sample(&lab);
    // A node that spins here does so again in the run, which reports it.
    while streak < SEARCH_STREAK && lab.now() < Instant::ZERO && lab.run_until(lab.now() + secs(1)).is_ok() {
        monitor.sample(&lab);
        streak = if monitor.judge(SEARCH_MARGIN).settled { streak + 1 } else { 0 };
    }
    lab.now().since(boot)
}

impl Settling {
    /// What to tell the user, if it had not settled. `was_sought` says that the scenario asked for that.
    pub(super) fn warning(&self, was_sought: bool) -> Option<String> {
        let Self { lead_in, window, links: [l0, l1], nodes_known: [k0, k1], control_pct: [c0, c1], .. } =
            *self;
        let evidence = if lead_in < MIN_SECONDS as f64 {
            String::new()
        } else {
            format!(
                " (in the last {window} s, links went from {l0} to {l1}, the nodes that each knows from {k0:.1} \
                 to {k1:.1}, and control airtime from {c0:.1}% to {c1:.1}%)"
            )
        };
        let advice = if was_sought { "give a longer `lead_in`" } else { "set lead_in = \"settled\"" };
        (!self.settled)
            .then(|| format!("the mesh had not settled after a lead-in of {lead_in} s{evidence}: {advice}"))
    }
}
