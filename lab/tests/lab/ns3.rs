//! The 802.11 air against ns-3 3.37, whose means over three seeds are in `ns3.csv`.

use hopcast_common::time::as_millis;
use hopcast_common::{Bitrate, Size, secs};
use hopcast_lab::Seed;
use hopcast_lab::mesh::{Capture, Flow, Load, Mesh, Propagation, Standard, Wifi};
use serde::Deserialize;

use crate::rig::{measure_flows, placed};

const PAYLOAD: Size = Size::bytes(1000);

#[derive(Debug, Deserialize)]
struct Case {
    layout: String,
    standard: String,
    rate_mbps: f64,
    /// Senders, or hops of a chain.
    n: usize,
    /// `saturated`, or `constant` or `poisson` and the packets a second.
    load: String,
    capture: String,
    seconds: u64,
    /// Goodput in Mb/s when saturated, and otherwise delay in ms.
    ns3: f64,
}

impl Case {
    fn all() -> impl Iterator<Item = Self> {
        csv::Reader::from_reader(include_str!("ns3.csv").as_bytes()).into_deserialize().map(Result::unwrap)
    }

    fn mesh(&self) -> Mesh {
        let rate = Bitrate::mbps(1) * self.rate_mbps;
        let standard = if self.standard == "11a" { Standard::A } else { Standard::B };
        let capture = if self.capture == "none" { Capture::None } else { Capture::Sinr };
        let wifi = Wifi { rate: Some(rate), capture, ..Wifi::new(standard, Propagation::Range(15.0)) };
        let to_first = || (1..=self.n).map(|sender| vec![sender, 0]).collect();
        let (places, routes): (Vec<f32>, Vec<Vec<usize>>) = match self.layout.as_str() {
            "cell" => (vec![0.0; self.n + 1], to_first()),
            "hidden" => (vec![0.0, -10.0, 10.0], to_first()),
            _ => ((0..=self.n).map(|node| node as f32 * 10.0).collect(), vec![vec![0, self.n]]),
        };
        let load = match self.load.split_once(' ').map(|(kind, pace)| (kind, pace.parse::<f64>().unwrap())) {
            Some(("constant", pace)) => Load::Constant(PAYLOAD * pace / secs(1)),
            Some((_, pace)) => Load::Poisson(PAYLOAD * pace / secs(1)),
            None => Load::Constant(rate),
        };
        let traffic = routes.into_iter().map(|route| Flow { payload: PAYLOAD, ..Flow::new(route, load) });
        Mesh { traffic: traffic.collect(), ..placed(wifi, &places) }
    }

    fn measure(&self, seed: Seed) -> f64 {
        let flows = measure_flows(&self.mesh(), seed, secs(2), secs(self.seconds));
        match self.load.as_str() {
            "saturated" => flows.iter().map(|flow| flow.goodput.as_mbps()).sum(),
            _ => as_millis(flows[0].mean_delay),
        }
    }

    fn difference_pct(&self, ours: f64) -> f64 {
        100.0 * (ours / self.ns3 - 1.0)
    }

    fn agrees(&self, ours: f64) -> bool {
        self.difference_pct(ours).abs() <= if self.layout == "cell" { 5.0 } else { 10.0 }
    }
}

fn check(wanted: impl Fn(&Case) -> bool) {
    let cases: Vec<_> = Case::all().filter(wanted).collect();
    assert!(!cases.is_empty());
    for case in cases {
        let ours = case.measure(Seed(1));
        assert!(case.agrees(ours), "{ours} for {case:?}");
    }
}

#[test]
fn one_link_and_ten_contenders_carry_what_they_do_in_ns3() {
    check(|case| case.layout == "cell" && [1, 10].contains(&case.n));
}

#[test]
fn four_hops_carry_and_delay_as_they_do_in_ns3() {
    check(|case| case.layout == "chain" && case.n == 4);
}

#[test]
fn hidden_senders_collide_as_they_do_in_ns3() {
    check(|case| case.layout == "hidden" && case.rate_mbps > 1.0);
}

#[test]
#[ignore = "prints the whole table of docs/radio-model.md"]
fn table() {
    let mut misses = 0;
    for case in Case::all() {
        let ours = (1..=3).map(|seed| case.measure(Seed(seed))).sum::<f64>() / 3.0;
        let Case { layout, standard, rate_mbps, n, load, capture, ns3, .. } = &case;
        let difference = case.difference_pct(ours);
        println!(
            "| {layout} | {standard} {rate_mbps} | {n} | {load} | {capture} | {ns3:.3} | {ours:.3} | {difference:+.1}% |"
        );
        misses += usize::from(!case.agrees(ours));
    }
    assert_eq!(misses, 0);
}
