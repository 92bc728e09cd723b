//! Each paper's mechanism in the scenario drawn from its argument, and the faults that once hid them.

use std::collections::BTreeMap;

use hopcast_lab::input::Setting;
use hopcast_lab::run::RunHooks;
use hopcast_lab::{ClipCache, Mode, Report, ScenarioFile, Seed};
use hopcast_relay::Cause;
use hopcast_routing::policy;

const SLOW_CHAIN: &str = "
    video = { size = [176, 144], fps = 15 }
    codec = 'mpeg4'
    gop = 10
    latency_ms = 3000
    wifi = { standard = 'b', mbps = 2, range_m = 250 }
    seconds = 6
    warm_up = 2";

struct Bench {
    file: ScenarioFile,
    clips: ClipCache,
}

impl Bench {
    fn new(text: &str) -> Self {
        Self { file: ScenarioFile::parse("test", text).unwrap(), clips: ClipCache::default() }
    }

    fn run(&self, policy: &str, settings: &[(&str, &str)]) -> Report {
        self.run_with(Seed(1), policy, settings)
    }

    /// The mean transit and the mean share of P packets through `relay`. A flood finds its route by chance, so these
    /// are of three seeds.
    fn transit_and_share(&self, policy: &str, settings: &[(&str, &str)], relay: &str) -> [f64; 2] {
        let reports = [1, 2, 3].map(|seed| self.run_with(Seed(seed), policy, settings));
        let mean = |of: &dyn Fn(&Report) -> f64| reports.iter().map(of).sum::<f64>() / 3.0;
        [mean(&|it| it.measures()["transit_ms"]), mean(&|it| shares_through(it, relay)[1])]
    }

    fn run_with(&self, seed: Seed, policy: &str, settings: &[(&str, &str)]) -> Report {
        let mut file = self.file.clone();
        for (key, value) in [("policy", policy)].iter().chain(settings) {
            file.set(&Setting::new(key, value)).unwrap();
        }
        file.set_up(seed).unwrap().run(&self.clips, Mode::Fast, RunHooks::default()).unwrap()
    }
}

/// The I and the P packets that the first stream sent through `relay`, as shares of all of each.
fn shares_through(report: &Report, relay: &str) -> [f64; 2] {
    let routes = &report.streams[0].sender.as_ref().unwrap().routes;
    [0, 1].map(|kind| {
        let through = routes.iter().filter(|route| route.path.iter().any(|node| node == relay));
        through.map(|route| route.packets[kind]).sum::<u64>() as f64
            / routes.iter().map(|route| route.packets[kind]).sum::<u64>() as f64
    })
}

fn measures<const N: usize>(reports: [&Report; N]) -> [BTreeMap<String, f64>; N] {
    reports.map(Report::measures)
}

fn on_demand() -> impl Iterator<Item = &'static str> {
    policy::ALL.iter().filter(|policy| policy.discovery.is_some()).map(|policy| policy.name)
}

#[test]
fn hidden_sources_that_begin_together_each_find_a_route() {
    let bench = Bench::new(&format!(
        "{SLOW_CHAIN}\nmax_kbps = 50\nstagger_ms = 0\nlayout = {{ chain = 3, spacing_m = 200 }}
        streams = [{{ source = 'n0', to = 'n2' }}, {{ source = 'n2', to = 'n0' }}]"
    ));
    for policy in on_demand() {
        let report = bench.run(policy, &[]);
        assert!(report.streams.iter().all(|stream| stream.throughput_kbps > 40.0), "{policy}");
        assert!(!report.relays.discarded.contains_key(&Cause::NoRoute), "{policy}");
    }
}

#[test]
fn a_congested_link_is_not_a_broken_one() {
    let bench =
        Bench::new(&format!("{SLOW_CHAIN}\nmax_kbps = 700\nlayout = {{ chain = 5, spacing_m = 200 }}"));
    for policy in on_demand() {
        let discarded = bench.run(policy, &[]).relays.discarded;
        assert!(!discarded.is_empty() && !discarded.contains_key(&Cause::NoRoute), "{policy}: {discarded:?}");
    }
}

#[test]
fn a_stream_that_never_gets_through_has_lost_every_packet() {
    let text = format!(
        "{SLOW_CHAIN}\nlayout = {{ chain = 3, spacing_m = 200 }}\nevents = [{{ at = 0, off = 'n1' }}]"
    );
    let report = Bench::new(&text).run("aodv", &[]);
    let (measures, sent) = (report.measures(), report.streams[0].sender.as_ref().unwrap().packets);
    assert!(sent > 0);
    assert_eq!((measures["packet_loss_pct"], measures["packets_lost"]), (100.0, sent as f64));
}

#[test]
fn mdr_keeps_a_safe_thin_route_for_i_frames() {
    let bench = Bench::new(include_str!("../../papers/papageorgiou-mechanism.toml"));
    let [mdr, baseline] = ["mdr", "dsr-etx"].map(|policy| bench.run(policy, &[]));
    let [i, p] = shares_through(&mdr, "a");
    assert!(i > 0.9 && p < 0.6, "{i} and {p} on the safe route");
    let [mdr, baseline] = measures([&mdr, &baseline]);
    assert!(mdr["i_packet_loss_pct"] < mdr["p_packet_loss_pct"] / 2.0, "{mdr:?}");
    assert!(mdr["psnr"] > baseline["psnr"] + 1.0, "{mdr:?} against {baseline:?}");
}

#[test]
fn cross_layer_fills_each_route_as_far_as_its_reservations_allow() {
    let bench = Bench::new(include_str!("../../papers/andreopoulos-mechanism.toml"));
    let small = [("video.size", "[176, 144]")];
    let [scheme, baseline] = ["cross-layer", "highest-bandwidth"].map(|policy| bench.run(policy, &small));
    let [_, on_narrow] = shares_through(&scheme, "c");
    // It has 0.6 ms of the 2.2 ms that the two have between them.
    assert!((0.03..0.6 / 2.2).contains(&on_narrow), "{on_narrow}");
    let [scheme, baseline] = measures([&scheme, &baseline]);
    assert!(scheme["psnr"] > baseline["psnr"] + 1.0, "{scheme:?} against {baseline:?}");
}

#[test]
fn rx_aware_goes_round_the_retries_that_best_effort_causes() {
    let bench = Bench::new(include_str!("../../papers/cheng-mechanism.toml"));
    let [scheme, baseline] = ["rx-aware", "aodv"].map(|policy| bench.transit_and_share(policy, &[], "a"));
    assert!(scheme[1] < 0.5 && baseline[1] > 0.9, "{scheme:?} against {baseline:?}");
    assert!(scheme[0] < baseline[0] / 2.0, "{scheme:?} against {baseline:?}");
}

#[test]
fn a_cbr_flow_sends_its_rate_in_packets_of_its_size() {
    let text = format!(
        "{SLOW_CHAIN}\nmax_kbps = 50\nlinks = ['cam-base', 'x-y']
        cbr = [{{ source = 'x', to = 'y', kbps = 100, payload_bytes = 500, from = 2 }}]"
    );
    let report = Bench::new(&text.replace(", range_m = 250", "")).run("aodv", &[]);
    let flow = &report.traffic[0];
    assert_eq!((flow.kind, flow.packets, flow.packets_lost, flow.throughput_kbps), ("cbr", 100, 0, 100.0));
}

#[test]
fn congestion_dsr_keeps_a_congested_relay_out_until_its_thresholds_are_raised() {
    let bench = Bench::new(include_str!("../../papers/moleme-mechanism.toml"));
    let [scheme, baseline] =
        ["congestion-dsr", "dsr"].map(|policy| bench.transit_and_share(policy, &[], "a"));
    assert!(scheme[1] == 0.0 && baseline[1] > 0.5, "{scheme:?} against {baseline:?}");
    assert!(scheme[0] < baseline[0] / 2.0, "{scheme:?} against {baseline:?}");
    let lax = [("params.policy.busy_threshold", "1"), ("params.policy.queue_threshold", "1000")];
    assert!(bench.transit_and_share("congestion-dsr", &lax, "a")[1] > 0.0);
}
