//! The ns-2 preset against ns-2.35, whose means over three seeds are in `ns2.csv`. `bench/ns2/run` writes them.

use hopcast_common::secs;
use hopcast_common::time::as_millis;
use hopcast_lab::{ScenarioFile, Seed};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
struct Case {
    layout: String,
    /// Positions along a line, or `grid` for Cheng and Mohapatra's.
    metres: String,
    /// Each flow's nodes, like `0-1-2 3-4`.
    routes: String,
    mbps: f64,
    rts_threshold: u32,
    /// What each flow offers, in packets of 1000 bytes.
    kbps: f64,
    measure: Measure,
    ns2: f64,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Measure {
    TotalKbps,
    FirstKbps,
    /// The first flow's.
    DelayMs,
}

impl Case {
    fn all() -> impl Iterator<Item = Self> {
        csv::Reader::from_reader(include_str!("ns2.csv").as_bytes()).into_deserialize().map(Result::unwrap)
    }

    fn scenario(&self) -> String {
        let Self { mbps, rts_threshold, kbps, .. } = self;
        let nodes = if self.metres == "grid" {
            "layout = { grid = [5, 5], spacing_m = 200 }".to_owned()
        } else {
            let node = |(index, x)| format!("{{ name = 'n{index}', at = [{x}, 0] }},");
            format!("nodes = [{}]", self.metres.split(' ').enumerate().map(node).collect::<String>())
        };
        let flow = |route: &str| {
            let route = route.replace('-', "-n");
            format!("{{ route = 'n{route}', kind = 'constant', kbps = {kbps}, payload_bytes = 1000 }},")
        };
        let flows: String = self.routes.split(' ').map(flow).collect();
        format!(
            "{nodes}
            lead_in = 0
            stagger_ms = 0
            streams = []
            every_node = {{ runs = 'nothing' }}
            wifi = {{ preset = 'ns-2', mbps = {mbps}, rts_threshold = {rts_threshold} }}
            traffic = [{flows}]"
        )
    }

    fn measure(&self, seed: u64) -> f64 {
        let setup = ScenarioFile::parse("case", &self.scenario()).unwrap().set_up(Seed(seed)).unwrap();
        let mut lab = match setup.lab() {
            Err(error) if error.to_string().ends_with("no route joins these nodes") => return 0.0,
            lab => lab.unwrap(),
        };
        lab.run_for(secs(2));
        lab.restart_measuring();
        lab.run_for(secs(20));
        let flows = lab.network().flows();
        match self.measure {
            Measure::TotalKbps => flows.iter().map(|flow| flow.goodput.as_kbps()).sum(),
            Measure::FirstKbps => flows[0].goodput.as_kbps(),
            Measure::DelayMs => as_millis(flows[0].mean_delay),
        }
    }
}

/// With `--nocapture` it prints the table that docs/radio-model.md sums up.
#[test]
fn the_preset_carries_and_delays_as_ns2_does() {
    let mut misses = Vec::new();
    for case in Case::all() {
        let ours = (1..=3).map(|seed| case.measure(seed)).sum::<f64>() / 3.0;
        let Case { layout, metres, mbps, rts_threshold, measure, ns2, .. } = &case;
        let difference_pct = 100.0 * (ours / ns2 - 1.0);
        println!(
            "| {layout} | {metres} | {mbps} | {rts_threshold} | {measure:?} | {ns2:.2} | {ours:.2} | {difference_pct:+.1}% |"
        );
        let allowed = match measure {
            // A starved flow gets a few packets, so it is judged against what it offers.
            Measure::FirstKbps => 0.01 * case.kbps,
            _ if ["link", "sense", "cell"].contains(&layout.as_str()) => 0.02 * ns2,
            _ => 0.1 * ns2,
        };
        if (ours - ns2).abs() > allowed {
            misses.push((ours, case));
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}
