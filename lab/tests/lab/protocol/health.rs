//! What the operator is told when a stream fails: soon, once, and again when it recovers.

use hopcast_common::{Bitrate, millis, secs};
use hopcast_lab::{CAMERA, CountingViewer, Lab, MeshBuilder, Seed, StreamSpec, SyntheticCamera, VIEWER};
use hopcast_sender::SenderConfig;

use super::{SETTLE, kbps, times_logged};

#[test]
fn a_dead_sender_is_named_within_two_seconds_and_its_restart_is_told() {
    let mut lab = Lab::chain(Seed(1), 2, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE + millis(500));
    lab.power_off(CAMERA);
    lab.run_for(secs(2));
    assert_eq!(times_logged(&lab, VIEWER, "nothing is arriving from cam"), 1, "{}", lab.report());

    lab.run_for(secs(10));
    lab.power_on(CAMERA);
    lab.run_for(secs(3));
    let told =
        ["nothing is arriving", "has resumed", "no frame"].map(|words| times_logged(&lab, VIEWER, words));
    assert_eq!(told, [1, 1, 0], "{}", lab.report());
}

#[test]
fn a_dead_relay_is_told_of_once_however_the_mesh_changes_afterwards() {
    let mut lab = Lab::diamond(Seed(11));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(SETTLE);
    let dead = lab.relay_in_use();
    lab.power_off(&dead);
    for _ in 0..4 {
        lab.run_for(secs(2));
        lab.power_off(VIEWER);
        lab.run_for(millis(500));
        lab.power_on(VIEWER);
    }
    assert_eq!(times_logged(&lab, CAMERA, &format!("{dead} silent, rerouted")), 1, "{}", lab.report());
}

#[test]
fn a_relay_that_was_silent_for_a_moment_is_said_to_answer_again() {
    let mut lab = Lab::diamond(Seed(11));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(SETTLE);
    let relay = lab.relay_in_use();
    lab.radios_off(&relay);
    lab.run_for(millis(200));
    lab.power_on(&relay);
    lab.run_for(secs(2));
    let told = ["silent, rerouted", "answers again"]
        .map(|words| times_logged(&lab, CAMERA, &format!("{relay} {words}")));
    assert_eq!(told, [1, 1], "{}", lab.report());
}

#[test]
fn a_stream_that_ends_with_seconds_still_to_play_is_no_fault() {
    let mut lab = Lab::chain(Seed(1), 2, kbps(24_000));
    lab.stream_with(CAMERA, VIEWER, SyntheticCamera::new().ending_after(60), |config| {
        config.latency = secs(5)
    });
    lab.run_for(secs(15));
    let told = ["nothing is arriving", "no frame"].map(|words| times_logged(&lab, VIEWER, words));
    assert_eq!((told, lab.frames_due(VIEWER).len()), ([0, 0], 60), "{}", lab.report());
}

#[test]
fn a_camera_has_ten_seconds_for_its_first_frame() {
    for (wait, expected) in [(millis(1500), [0, 0]), (secs(8), [0, 0]), (secs(13), [1, 1])] {
        let mut lab = Lab::chain(Seed(1), 1, kbps(24_000));
        lab.run_for(SETTLE);
        let config = SenderConfig::new(vec![VIEWER.parse().unwrap()], 0);
        let spec = StreamSpec { from: CAMERA.parse().unwrap(), config, first_frame: Some(lab.now() + wait) };
        lab.add_stream(spec, SyntheticCamera::new(), |_| CountingViewer::default());
        lab.run_for(wait + secs(1));
        let told = ["gives no frames", "has resumed"].map(|words| times_logged(&lab, VIEWER, words));
        assert_eq!((told, lab.frames_missed(VIEWER)), (expected, 0), "{}", lab.report());
    }
}

#[test]
fn a_route_slower_than_the_latency_is_told_once_and_so_is_its_recovery() {
    let mut lab = Lab::chain(Seed(1), 2, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    for (delay, expected) in [(millis(260), [1, 0]), (millis(1), [1, 1])] {
        lab.set_link("r1", VIEWER, |link| link.delay = delay);
        lab.run_for(secs(10));
        let told = ["raise --latency", "in time again"].map(|words| times_logged(&lab, CAMERA, words));
        assert_eq!(told, expected, "{}", lab.report());
    }
}

#[test]
fn a_streams_ends_are_shown_by_name_even_before_their_reports_have_come() {
    let mut shown_before_report = [0; 2];
    for seed in 1..=20 {
        let mut lab =
            MeshBuilder::default().links("cam-base", kbps(12_000).losing(0.35)).attempts(1).lab(Seed(seed));
        let stream = lab.stream(CAMERA, VIEWER, Bitrate::kbps(100));
        for _ in 0..800 {
            lab.run_for(millis(5));
            let (sender, receiver) = (lab.sender(stream).unwrap(), lab.receiver(VIEWER).unwrap());
            let margins = sender.margins(lab.node(CAMERA).unwrap()).into_iter().map(|margin| margin.path);
            let sent = super::sender_stats(&lab, stream).routes.into_iter().map(|route| route.path);
            let received =
                receiver.streams().flat_map(|id| receiver.margins(id)).map(|margin| margin.path.clone());
            let shown = [Vec::from_iter(sent.chain(margins)), Vec::from_iter(received)];
            for ((node, paths), count) in [CAMERA, VIEWER].iter().zip(shown).zip(&mut shown_before_report) {
                assert!(
                    paths.iter().all(|path| path == &[CAMERA, VIEWER]),
                    "seed {seed}, at {node}: {paths:?}"
                );
                *count +=
                    usize::from(!paths.is_empty() && lab.node(node).unwrap().topology().names().count() == 1);
            }
        }
    }
    assert!(shown_before_report.iter().all(|&count| count > 0), "{shown_before_report:?}");
}
