//! The two ends of a stream: starting, ending, restarting and keeping time.

use hopcast_common::video::EncoderTarget;
use hopcast_common::wire::Packet;
use hopcast_common::{Bitrate, Due, Instant, Wakeup, micros, millis, secs};
use hopcast_lab::{CAMERA, Camera, CountingViewer, Lab, MeshBuilder, Seed, SyntheticCamera, VIEWER};
use hopcast_receiver::Receiver;
use hopcast_relay::{Application, Node};
use hopcast_sender::{Sender, SenderConfig};

use super::{SETTLE, kbps, time_to_picture, times_logged};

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
        assert_eq!(times_logged(&lab, end, "also called"), 0);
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

/// `HOPCAST_MINUTES=480` makes it eight hours.
#[test]
fn delay_holds_steady_while_clocks_drift_and_wrap() {
    let mut lab = MeshBuilder::default()
        .links("cam-a-base", kbps(24_000))
        .node(CAMERA, |node| node.clock.offset = micros(u32::MAX.into()) - secs(10))
        .node("a", |node| node.clock.drift_ppm = -200.0)
        .node(VIEWER, |node| node.clock.drift_ppm = 200.0)
        .lab(Seed(3));
    lab.stream(CAMERA, VIEWER, Bitrate::kbps(100));
    lab.run_for(secs(60) * std::env::var("HOPCAST_MINUTES").map_or(5, |count| count.parse().unwrap()));
    for (captured, outcome) in lab.frames_due(VIEWER) {
        let delay = outcome.shown.map(|shown| shown.since(captured));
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
    assert_eq!(times_logged(&lab, CAMERA, "raise --latency"), 1, "{}", lab.report());
}

/// A sender whose camera has been running for a long time.
struct LongRunningSender {
    sender: Sender,
    camera: SyntheticCamera,
    next_frame: Instant,
}

impl Application for LongRunningSender {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.sender.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.sender.advance(now, node);
        if now >= self.next_frame {
            self.next_frame = now + micros(33_333);
            let target: EncoderTarget = self.sender.encoder_target(now, node).unwrap();
            self.sender.send_frame(now, node, now, self.camera.encode(target).unwrap()).unwrap();
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.sender.next_wakeup(), Some(Due::Playout.at(self.next_frame))])
    }
}

#[test]
fn frame_numbers_wrap_unnoticed() {
    let mut lab =
        MeshBuilder::default().links("cam-a-base", kbps(24_000).losing(0.05)).attempts(1).lab(Seed(5));
    lab.run_for(SETTLE);
    let mut camera = SyntheticCamera::new();
    (0..u16::MAX - 60).for_each(|_| camera.skip());
    let sender = Sender::new(SenderConfig::new(vec![VIEWER.parse().unwrap()], 1), camera.format());
    let next_frame = lab.with_node(CAMERA, |_, now| now + millis(500)).unwrap();
    lab.add_application(VIEWER, Receiver::new());
    lab.add_application(CAMERA, LongRunningSender { sender, camera, next_frame });
    lab.run_for(secs(5));

    let receiver = lab.applications::<Receiver>(VIEWER).next().unwrap();
    let stats = receiver.stats(receiver.streams().next().unwrap()).unwrap();
    assert!(stats.frames_due > 120 && (stats.frames_missed, stats.loss.i.frames) == (0, 1), "{stats:?}");
}

#[test]
fn two_nodes_of_one_name_are_each_told_so_once() {
    for route in ["cam-twin-base", "cam-a-b-twin"] {
        let mesh = MeshBuilder::default().links(route, kbps(24_000));
        let mut lab = mesh.node("twin", |node| node.name = CAMERA.parse().unwrap()).lab(Seed(6));
        lab.run_for(secs(10));
        assert_eq!(
            times_logged(&lab, CAMERA, "another node is also called cam"),
            2,
            "{route}: {}",
            lab.report()
        );
    }
}

#[test]
fn a_stream_is_shown_again_once_another_of_the_same_names_has_ended() {
    let mut lab = Lab::chain(Seed(6), 2, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    let shown_since = |lab: &Lab, since| {
        lab.frames_due(VIEWER).iter().filter(|(captured, it)| *captured >= since && it.is_on_time()).count()
    };
    // To a receiver this is the same as a second node of that name.
    let (began, twin) = (lab.now(), SyntheticCamera::new().ending_after(150));
    lab.stream_with(CAMERA, VIEWER, twin, |config| config.stream = "video".parse().unwrap());
    lab.run_for(secs(5));
    assert!((130..160).contains(&shown_since(&lab, began)), "one at a time: {}", lab.report());
    let ended = lab.now();
    lab.run_for(secs(4));
    assert!(shown_since(&lab, ended + secs(1)) > 80, "{}", lab.report());
}
