//! What real radios and their drivers do to a link.

use std::cell::Cell;
use std::rc::Rc;

use hopcast_common::radio::{AccessClass, Destination, Purpose};
use hopcast_common::{Bitrate, Instant, millis, secs};
use hopcast_lab::run::RunHooks;
use hopcast_lab::{CAMERA, ClipCache, Lab, Mode, ScenarioFile, Seed, VIEWER};
use hopcast_sender::Limit;

use super::{SETTLE, kbps, time_to_picture};
use crate::rig::lab_of;

#[test]
fn a_background_scan_costs_no_frame() {
    let mut lab = Lab::chain(Seed(1), 2, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(SETTLE);
    for _ in 0..3 {
        lab.set_link("r1", VIEWER, |link| link.loss = 1.0);
        lab.run_for(millis(110));
        lab.set_link("r1", VIEWER, |link| link.loss = 0.0);
        lab.run_for(secs(3));
    }
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
}

#[test]
fn a_link_recovers_though_an_access_point_holds_back_all_multicast() {
    let mut lab = Lab::chain(Seed(2), 1, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(SETTLE);
    lab.tap(|sent| matches!(sent.transmit.to, Destination::One(_)));
    lab.set_link(CAMERA, VIEWER, |link| link.loss = 1.0);
    lab.run_for(millis(200));
    lab.set_link(CAMERA, VIEWER, |link| link.loss = 0.0);
    let back = lab.now();
    lab.run_for(secs(1));
    assert!(time_to_picture(&lab, back) < millis(500), "{}", lab.report());
}

#[test]
fn video_takes_its_access_class_only_while_a_transfer_fills_the_drivers_queue() {
    let text = "nodes = [{ name = 'cam', at = [0, 0] }, { name = 'a', at = [80, 0] }, { name = 'base', at = [160, 0] }]
                wifi = { standard = 'g', mbps = 12, range_m = 100, edca = true }
                traffic = [{ route = 'cam-base', kind = 'bulk', from = 2, until = 12 }]";
    let (mut lab, class) = (lab_of(text, 3), Rc::new(Cell::new(AccessClass::Voice)));
    let latest = class.clone();
    lab.tap(move |sent| {
        if sent.from == CAMERA && sent.transmit.purpose == Purpose::Data {
            latest.set(sent.transmit.radio.access);
        }
        true
    });
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    let class_at = |lab: &mut Lab, second| {
        lab.run_until(Instant::ZERO + secs(second)).unwrap();
        class.get()
    };
    assert_eq!(class_at(&mut lab, 2), AccessClass::BestEffort);
    assert_eq!(class_at(&mut lab, 11), AccessClass::Video);
    assert!(lab.frames_missed_since(VIEWER, Instant::ZERO + secs(4)) < 7, "{}", lab.report());
    assert_eq!(class_at(&mut lab, 17), AccessClass::BestEffort);
}

#[test]
fn six_cameras_in_phase_on_one_slow_channel_all_get_their_frames_through() {
    let cameras = ["c0", "c1", "c2", "c3", "c4", "c5"];
    let links = cameras.map(|camera| format!("{camera}-base"));
    let streams = cameras.map(|camera| format!("{{ source = '{camera}', to = 'base' }}")).join(", ");
    let text = format!(
        "seconds = 15\nstagger_ms = 0\nvideo.size = [176, 144]\nevery_link.mbps = 2\nlinks = {links:?}\nstreams = [{streams}]"
    );
    let setup = ScenarioFile::parse("test", &text).unwrap().set_up(Seed(1)).unwrap();
    let measures = setup.run(&ClipCache::default(), Mode::Fast, RunHooks::default()).unwrap().measures();
    assert!(measures["spoiled_pct"] < 5.0 && measures["bitrate_kbps"] > 150.0, "{measures:?}");
}

#[test]
fn among_hidden_nodes_the_rate_is_set_by_airtime_and_not_by_any_links_capacity() {
    let mut lab = lab_of(include_str!("../../../../bench/scenarios/wifi-chain.toml"), 5);
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(20));
    lab.run_for(secs(10));
    let limit = lab.sender(stream).unwrap().limit(lab.node(CAMERA).unwrap());
    assert!(matches!(limit, Limit::Airtime(..)), "{limit}");
}
