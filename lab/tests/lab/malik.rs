//! Malik et al.'s scheme, and the TDMA that it assumes, on ns-2's radio.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use hopcast_common::{Bitrate, secs};
use hopcast_lab::input::Setting;
use hopcast_lab::run::RunHooks;
use hopcast_lab::{ClipCache, Mode, Report, ScenarioFile, Seed, SyntheticCamera};
use hopcast_routing::policy;

use crate::rig::lab_of;

const MECHANISM: &str = include_str!("../../papers/malik-mechanism.toml");

/// One stream, faster than its only route.
const CHAIN: &str = "
    seconds = 8
    warm_up = 3
    video = { size = [176, 144], fps = 10 }
    codec = 'mpeg4'
    max_kbps = 500
    latency_ms = 3000
    layout = { chain = 7, spacing_m = 200 }
    wifi = { preset = 'ns-2', mbps = 2 }";

fn run(clips: &ClipCache, text: &str, settings: &[(&str, &str)], seed: u64) -> Report {
    let mut file = ScenarioFile::parse("test", text).unwrap();
    settings.iter().for_each(|(key, value)| file.set(&Setting::new(key, value)).unwrap());
    file.set_up(Seed(seed)).unwrap().run(clips, Mode::Fast, RunHooks::default()).unwrap()
}

fn received_kbps(report: &Report) -> f64 {
    report.streams.iter().map(|stream| stream.throughput_kbps).sum()
}

#[test]
fn a_longer_route_that_does_not_interfere_beats_two_that_do() {
    let clips = ClipCache::default();
    let [disjoint, smr, aodv] = ["disjoint", "smr", "aodv"]
        .map(|policy| [1, 2].map(|seed| run(&clips, MECHANISM, &[("policy", policy)], seed)));
    for report in &disjoint {
        let routes = &report.streams[0].sender.as_ref().unwrap().routes;
        let far = routes.iter().filter(|route| route.path.iter().any(|node| node == "c3"));
        assert!((0.3..0.7).contains(&far.map(|route| route.share).sum::<f64>()), "{routes:?}");
    }
    let [disjoint, smr, aodv] = [disjoint, smr, aodv].map(|runs| runs.iter().map(received_kbps).sum::<f64>());
    assert!(disjoint > 1.3 * smr.max(aodv), "{disjoint} against {smr} and {aodv}");
}

#[test]
fn on_a_single_route_the_scheme_carries_what_aodv_does_whatever_its_priority() {
    let clips = ClipCache::default();
    let kbps = |policy| {
        let settings = [("policy", policy), ("priority", "3"), ("layout.chain", "5")];
        (1..=2).map(|seed| received_kbps(&run(&clips, CHAIN, &settings, seed))).sum::<f64>()
    };
    let (disjoint, aodv) = (kbps("disjoint"), kbps("aodv"));
    assert!(disjoint > 0.85 * aodv, "{disjoint} against {aodv}");
}

#[test]
fn tdma_ends_the_collisions_along_a_route() {
    let clips = ClipCache::default();
    let [csma, tdma] =
        ["false", "true"].map(|tdma| run(&clips, CHAIN, &[("policy", "aodv"), ("wifi.tdma", tdma)], 1));
    let given_up = [&csma, &tdma].map(|report| report.air.datagrams_lost.attempts_spent);
    assert!(given_up[0] > 5 && given_up[1] == 0, "{given_up:?}");
    assert!(received_kbps(&tdma) > received_kbps(&csma));
}

#[test]
fn tdma_slots_follow_a_stream_to_its_new_route_and_end_with_it() {
    let mut lab = lab_of(
        "links = ['cam-a', 'a-base', 'cam-b', 'b-base']
        wifi = { standard = 'b', mbps = 2, tdma = true }",
        1,
    );
    let has_slot = |lab: &hopcast_lab::Lab, relay: &str| {
        let (cam, relay) = (lab.node("cam").unwrap(), lab.node(relay).map(|node| node.id()));
        let link = relay.and_then(|relay| cam.topology().link((cam.id(), relay)));
        link.is_some_and(|link| link.radio.reserved.is_some())
    };
    lab.run_for(secs(4));
    let stream = lab.stream_with("cam", "base", SyntheticCamera::new(), |config| {
        (config.policy, config.max_bitrate) = (policy::by_name("aodv").unwrap(), Bitrate::kbps(100));
    });
    lab.run_for(secs(4));
    let [first, second] = if has_slot(&lab, "a") { ["a", "b"] } else { ["b", "a"] };
    assert!(has_slot(&lab, first) && !has_slot(&lab, second));
    lab.power_off(first);
    lab.run_for(secs(6));
    assert!(has_slot(&lab, second));
    lab.end_stream(stream);
    lab.run_for(secs(8));
    assert!(!has_slot(&lab, second));
}

#[test]
fn black_bursts_are_sent_at_the_ends_and_only_between_priorities() {
    let bursts = |priorities: [u8; 2]| {
        let mut lab =
            lab_of("layout = { chain = 4, spacing_m = 200 }\nwifi = { preset = 'ns-2', mbps = 2 }", 1);
        let seen = Rc::new(RefCell::new(BTreeSet::new()));
        let record = seen.clone();
        lab.tap(move |it| {
            record
                .borrow_mut()
                .extend(it.transmit.radio.black_burst.map(|length| format!("{} {length}", it.from)));
            true
        });
        lab.run_for(secs(5));
        for (name, priority) in ["one", "two"].into_iter().zip(priorities) {
            lab.stream_with("n0", "n3", SyntheticCamera::new(), |config| {
                (config.policy, config.max_bitrate) =
                    (policy::by_name("disjoint").unwrap(), Bitrate::kbps(50));
                (config.stream, config.tuning.priority) = (name.parse().unwrap(), priority);
            });
        }
        lab.run_for(secs(3));
        Vec::from_iter(seen.take())
    };
    assert_eq!(bursts([2, 2]), [""; 0]);
    assert_eq!(bursts([2, 1]), ["n0 2", "n2 2"]);
}
