//! The warning that a hop is running out of margin: early, at both ends, once, and only when a relay is needed.

use std::time::Duration;

use hopcast_common::wire::MarginVerdict;
use hopcast_common::{Bitrate, Instant, secs};
use hopcast_lab::mesh::Carrier;
use hopcast_lab::{CAMERA, Lab, MeshBuilder, Seed, SyntheticCamera, VIEWER};

use super::{SETTLE, kbps, times_logged};
use crate::rig::lab_of;

const ENDS: [&str; 2] = [CAMERA, VIEWER];
const WARNING: &str = "is at risk";
const RECOVERY: &str = "has margin again";

/// A drive begins after this many seconds of video. Earlier frames are those of a stream's start, and do not count.
const SETS_OFF_S: f64 = 4.0;

const RICIAN: &str = "standard = 'g', fading = true";

/// A node that starts 20 m from the end of a chain of 50 m hops, and goes straight away from it.
#[derive(Clone, Copy)]
struct Drive {
    wifi: &'static str,
    mover: &'static str,
    hops: usize,
    speed_mps: f64,
    /// Where it stops. The radios reach 117 m.
    to_m: f64,
    kbps: u64,
}

impl Drive {
    const OUT: Self = Self { wifi: RICIAN, mover: CAMERA, hops: 1, speed_mps: 5.0, to_m: 150.0, kbps: 2000 };

    fn start(self, seed: u64) -> Lab {
        let Self { wifi, mover, hops, speed_mps, to_m, kbps } = self;
        let stops = SETS_OFF_S + (to_m - 20.0) / speed_mps;
        let far_end = if mover == CAMERA { VIEWER } else { CAMERA };
        let chain = (1..hops).map(|relay| format!("r{relay}")).chain([far_end.into()]);
        let chain = chain
            .enumerate()
            .map(|(index, name)| format!("{{ name = '{name}', at = [-{}, 0] }}, ", 50 * index));
        let path = format!("[[0, 20, 0], [{SETS_OFF_S}, 20, 0], [{stops}, {to_m}, 0]]");
        let nodes = format!("{}{{ name = '{mover}', waypoints = {path} }}", String::from_iter(chain));
        start(&format!("wifi = {{ {wifi} }}\nnodes = [{nodes}]"), seed, kbps)
    }

    /// How long before the first spoiled frame both ends had been warned, in seconds; `None` if they had not.
    fn notice_s(self, seed: u64) -> Option<f64> {
        let mut lab = self.start(seed);
        let spoiled = loop {
            lab.run_for(secs(1));
            assert!(lab.now() < Instant::ZERO + secs(300), "no frame is spoiled");
            let is_driving = |captured| captured >= Instant::ZERO + Duration::from_secs_f64(SETS_OFF_S);
            let mut frames = lab.frames_due(VIEWER).into_iter().filter(|&(captured, _)| is_driving(captured));
            if let Some((captured, _)) = frames.find(|(_, frame)| !(frame.clean && frame.is_on_time())) {
                break captured;
            }
        };
        let [sender, viewer] = ENDS.map(|end| standing_since(&lab, end, spoiled));
        Some(spoiled.since(sender?.max(viewer?)).as_secs_f64())
    }

    fn warnings_in(self, span: Duration, seed: u64) -> usize {
        let mut lab = self.start(seed);
        lab.run_for(span);
        told(&lab, WARNING).into_iter().max().unwrap()
    }
}

fn start(scenario: &str, seed: u64, kbps: u64) -> Lab {
    let mut lab = lab_of(&format!("seconds = 300\n{scenario}"), seed);
    lab.run_until(Instant::ZERO).unwrap();
    let camera = SyntheticCamera::new().choosing_references();
    lab.stream_with(CAMERA, VIEWER, camera, |config| config.max_bitrate = Bitrate::kbps(kbps));
    lab
}

/// When `node` gave the warning that stood at `at`.
fn standing_since(lab: &Lab, node: &str, at: Instant) -> Option<Instant> {
    let lines = lab.log().iter().filter(|(when, by, _)| *when <= at && by.as_str() == node);
    let last = lines.rev().find(|(.., line)| line.contains(WARNING) || line.contains(RECOVERY));
    last.filter(|(.., line)| line.contains(WARNING)).map(|&(when, ..)| when)
}

fn told(lab: &Lab, words: &str) -> [usize; 2] {
    ENDS.map(|end| times_logged(lab, end, words))
}

fn is_in_time(notice_s: &Option<f64>) -> bool {
    notice_s.is_some_and(|notice| notice >= 3.0)
}

#[test]
fn a_camera_that_drives_out_of_range_is_warned_three_seconds_ahead_in_nine_seeds_of_ten() {
    let notices = Vec::from_iter((1..=10).map(|seed| Drive { kbps: 1000, ..Drive::OUT }.notice_s(seed)));
    assert!(notices.iter().filter(|notice| is_in_time(notice)).count() >= 9, "{notices:?}");
}

#[test]
fn a_camera_that_stays_in_range_is_not_warned() {
    let drive = Drive { speed_mps: 2.0, to_m: 45.0, kbps: 1000, ..Drive::OUT };
    assert_eq!(Vec::from_iter((1..=10).map(|seed| drive.warnings_in(secs(25), seed))), [0; 10]);
}

#[test]
fn both_ends_name_the_hop_once_and_tell_of_the_way_back() {
    let mut lab = start(
        "wifi.standard = 'g'
         nodes = [{ name = 'cam', at = [-60, 0] }, { name = 'a', at = [0, 0] },
                  { name = 'base', waypoints = [[0, 60, 0], [10, 100, 0], [14, 100, 0], [22, 50, 0]] }]",
        1,
        300,
    );
    lab.run_for(secs(14));
    assert_eq!(told(&lab, "is at risk: a > base has"), [1, 1], "{}", lab.report());
    let receiver = lab.receiver(VIEWER).unwrap();
    let margin = &receiver.margins(receiver.streams().next().unwrap())[0];
    // At 100 m the signal is -80 dBm.
    assert!(margin.state == MarginVerdict::Low && (margin.margin_db + 1.0).abs() <= 1.0, "{margin:?}");
    lab.run_for(secs(14));
    assert_eq!([told(&lab, WARNING), told(&lab, RECOVERY)], [[1, 1]; 2], "{}", lab.report());
}

#[test]
fn a_camera_that_passes_relays_is_warned_only_beyond_the_last() {
    let mut lab = start(
        "wifi.standard = 'g'
         nodes = [{ name = 'base', at = [0, 0] }, { name = 'a', at = [70, 0] }, { name = 'b', at = [140, 0] },
                  { name = 'cam', waypoints = [[0, 10, 20], [48, 250, 20]] }]",
        1,
        300,
    );
    lab.run_for(secs(34));
    assert_eq!(told(&lab, WARNING), [0, 0], "{}", lab.report());
    lab.run_for(secs(10));
    assert_eq!(told(&lab, "is at risk: cam > b has"), [1, 1], "{}", lab.report());
}

#[test]
fn with_no_signal_rising_loss_is_warned_of_and_steady_loss_is_not() {
    let mut lab = MeshBuilder::default().links_over(Carrier::Peer, "cam-base", kbps(3000)).lab(Seed(1));
    lab.stream(CAMERA, VIEWER, Bitrate::kbps(600));
    lab.run_for(SETTLE);
    let mut told_after = |loss, span| {
        lab.set_link(CAMERA, VIEWER, |link| link.loss = loss);
        lab.run_for(span);
        [told(&lab, WARNING), told(&lab, RECOVERY)]
    };
    assert_eq!(told_after(0.1, secs(20)), [[0, 0]; 2]);
    let rising = [0.2, 0.3, 0.4, 0.5].map(|loss| told_after(loss, secs(3)));
    assert_eq!(rising[3], [[1, 1], [0, 0]]);
    assert_eq!(told_after(0.0, secs(15)), [[1, 1]; 2]);
}

/// Prints the figures of docs/monitoring.md. `HOPCAST_ROW` picks the rows that have those words.
#[test]
#[ignore = "it takes minutes"]
fn table() {
    const SEEDS: std::ops::RangeInclusive<u64> = 11..=20;
    let radios = [
        ("g, no fading", "standard = 'g'", CAMERA, 1),
        ("g, Rician", RICIAN, CAMERA, 1),
        ("g, Rician", RICIAN, CAMERA, 3),
        ("g, Rician", RICIAN, VIEWER, 3),
        ("b, Rician", "standard = 'b', fading = true", CAMERA, 1),
        ("n, Rician", "standard = 'n', fading = true", CAMERA, 1),
        ("ac, Rician, shadowing", "standard = 'ac', fading = true, path_loss.shadowing_db = 2", CAMERA, 2),
        ("g, Rayleigh", "standard = 'g', fading = { k_factor = 0, coherence_ms = 40 }", CAMERA, 1),
        ("g, Rician, no readings", "standard = 'g', fading = true, readings_ms = 0", CAMERA, 1),
    ];
    let choice = std::env::var("HOPCAST_ROW").unwrap_or_default();
    println!(
        "radio, mover, hops | in time (median notice) at 2, 5, 10 m/s | warned, stopping at 45 m, at 60 m"
    );
    for (name, wifi, mover, hops) in radios {
        let row = format!("{name}; {mover} moves; {hops} hops");
        if !row.contains(&choice) {
            continue;
        }
        let drive = Drive { wifi, mover, hops, to_m: 250.0, ..Drive::OUT };
        let out = [2.0, 5.0, 10.0].map(|speed_mps| {
            let mut notices = Vec::from_iter(SEEDS.map(|seed| Drive { speed_mps, ..drive }.notice_s(seed)));
            notices.sort_by_key(|notice| notice.map(Duration::from_secs_f64));
            let in_time = notices.iter().filter(|notice| is_in_time(notice)).count();
            format!("{in_time:2} ({:4.1} s)", notices[notices.len() / 2].unwrap_or(0.0))
        });
        let within = [45.0, 60.0].map(|to_m| {
            let drive = Drive { speed_mps: 2.0, to_m, ..drive };
            SEEDS.filter(|&seed| drive.warnings_in(secs(40), seed) > 0).count()
        });
        println!("{row:44}| {} | {within:?}", out.join(" "));
    }
}
