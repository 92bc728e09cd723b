//! The two ends of a stream: starting, ending, restarting and keeping time.

use hopcast_common::{Bitrate, micros, millis, secs};
use hopcast_lab::{CAMERA, CountingViewer, Lab, Seed, Sketch, SyntheticCamera, VIEWER};

use super::{SETTLE, kbps, said, time_to_picture};

#[test]
fn either_end_restarts_and_the_picture_is_back_within_a_second() {
    for end in [CAMERA, VIEWER] {
        let mut lab = Lab::chain(Seed(1), 3, kbps(24_000));
        lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
        lab.run_for(SETTLE);
        lab.power_off(end);
        lab.run_for(millis(500));
        let back = lab.now();
        lab.power_on(end);
        lab.run_for(secs(3));
        assert!(time_to_picture(&lab, back) < secs(1), "{end}: {}", lab.report());
        assert_eq!(lab.frames_missed_since(VIEWER, back + secs(1)), 0, "{}", lab.report());
        assert_eq!(said(&lab, end, "also called"), 0);
    }
}

#[test]
fn the_last_frames_are_counted_though_they_never_come() {
    let mut lab = Lab::chain(Seed(2), 2, kbps(24_000));
    let stream = lab.stream_with(CAMERA, VIEWER, SyntheticCamera::new().ending_after(60), |_| {});
    while lab.captures(stream).len() < 55 {
        lab.run_for(millis(10));
    }
    lab.tap(|datagram| datagram.transmit.data.len() < 400);
    lab.run_for(secs(5));
    assert_eq!(lab.viewer::<CountingViewer>(stream, VIEWER).unwrap().ended(), Some(60), "{}", lab.report());
    assert!(lab.stream_is_done(stream) && lab.frames_missed(VIEWER) >= 5, "{}", lab.report());
}

#[test]
fn delay_holds_steady_while_clocks_drift_and_wrap() {
    let mut lab = Sketch::default()
        .links("cam-a-base", kbps(24_000))
        .node(CAMERA, |node| node.clock.offset = micros(u32::MAX.into()) - secs(10))
        .node("a", |node| node.clock.drift_ppm = -200.0)
        .node(VIEWER, |node| node.clock.drift_ppm = 200.0)
        .lab(Seed(3));
    lab.stream(CAMERA, VIEWER, Bitrate::kbps(100));
    lab.run_for(secs(300));
    for (captured, seen) in lab.frames_due(VIEWER) {
        let delay = seen.shown.map(|shown| shown.since(captured));
        assert!(
            delay.is_some_and(|delay| (millis(190)..=millis(200)).contains(&delay)),
            "{delay:?} at {captured:?}"
        );
    }
}

#[test]
fn a_latency_that_the_route_cannot_meet_is_named_once() {
    let mut lab = Lab::chain(Seed(4), 2, kbps(24_000).delayed(millis(150)));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(secs(10));
    assert_eq!(said(&lab, CAMERA, "raise --latency"), 1, "{}", lab.report());
}
