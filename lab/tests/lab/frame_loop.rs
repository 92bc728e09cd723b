//! The session's frame loop and key frame requests, in virtual time.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use hopcast_common::video::{CodedFrame, EncoderTarget, MAX_FRAME};
use hopcast_common::wire::Packet;
use hopcast_common::{Bitrate, Due, Instant, Wakeup, millis, secs};
use hopcast_lab::mesh::{Carrier, Direction};
use hopcast_lab::{CAMERA, Camera, Lab, MeshBuilder, Seed, SyntheticCamera, VIEWER};
use hopcast_receiver::Receiver;
use hopcast_relay::{Application, Node};
use hopcast_sender::{Sender, SenderConfig};
use hopcast_session::{Frame, FrameLoop, FrameLoopConfig, Session, Step};

use crate::rig::lab_of;

const ONE_HOP: &str = "links = [{ ends = 'cam-base', mbps = 24 }]\n";

fn share_missed(lab: &Lab, at: &str, since: Instant) -> f64 {
    let due = lab.frames_due(at).iter().filter(|(captured, _)| *captured >= since).count();
    lab.frames_missed_since(at, since) as f64 / due as f64
}

#[test]
fn a_slow_encoder_skips_stale_frames_and_the_rest_are_on_time() {
    let mut lab = lab_of(&format!("encode_ms = 50\n{ONE_HOP}"), 1);
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(secs(20));
    let (sent, received) = (lab.sender(stream).unwrap().stats(), lab.stream_stats(stream, VIEWER).unwrap());
    let missed = share_missed(&lab, VIEWER, Instant::LONG_AGO);
    assert!((0.32..0.35).contains(&missed), "20 of 30 frames fit in a second: {missed}\n{}", lab.report());
    assert!(received.frames_missed <= sent.frames_skipped, "{}", lab.report());
    assert!((50.0..=110.0).contains(&received.delay_ms.last), "{}", lab.report());
}

#[test]
fn a_viewer_with_a_network_output_gets_a_key_frame_every_second() {
    let [plain, restreaming] = ["", "network_outputs = ['base']\n"].map(|outputs| {
        let mut lab = lab_of(&format!("{outputs}{ONE_HOP}"), 1);
        let stream = lab.stream_with(CAMERA, VIEWER, SyntheticCamera::new().ending_after(300), |_| {});
        lab.run_for(secs(20));
        assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
        lab.sender(stream).unwrap().stats().key_frames
    });
    assert_eq!(plain, 1);
    assert!((10..=13).contains(&restreaming), "{restreaming} key frames in 10 s");
}

#[test]
fn the_low_layer_loses_frames_before_the_main_one_when_encoding_is_slow() {
    let [quick, slow] = [5, 20].map(|encode_ms| {
        let branch = |mesh: MeshBuilder, route, kbps| {
            mesh.links_over(Carrier::Peer, route, Direction::at(Bitrate::kbps(kbps)))
        };
        let mut lab = branch(branch(MeshBuilder::default(), "near-cam", 24_000), "far-cam", 500).lab(Seed(1));
        let camera = SyntheticCamera::new().with_encode_time(millis(encode_ms));
        lab.stream_with(CAMERA, "near", camera, |config| config.to.push("far".parse().unwrap()));
        lab.run_for(secs(20));
        let since = lab.now() - secs(10);
        assert_eq!(lab.frames_missed_since("near", since), 0, "{}", lab.report());
        share_missed(&lab, "far", since)
    });
    assert!(quick < 0.05 && (0.4..0.7).contains(&slow), "the far viewer missed {quick} and {slow}");
}

/// A program with an encoder of its own, whose frames come out `lag` frames after they go in.
struct OwnEncoder {
    session: Session,
    frames: FrameLoop<()>,
    camera: SyntheticCamera,
    target: EncoderTarget,
    in_encoder: VecDeque<CodedFrame>,
    lag: usize,
    next_capture: Option<Instant>,
    /// Done to it when it is next advanced.
    change: Rc<Cell<Option<Change>>>,
}

type Change = Box<dyn FnOnce(&mut OwnEncoder)>;

impl OwnEncoder {
    fn new(lag: usize) -> Self {
        let (camera, config) = (SyntheticCamera::new(), SenderConfig::new(vec![VIEWER.parse().unwrap()], 1));
        let (mut session, format, bitrate) = (Session::default(), camera.format(), config.max_bitrate);
        let frames = FrameLoop::new(FrameLoopConfig {
            latency: config.latency,
            sender: session.add_sender(Sender::new(config, format)),
            depth_sender: None,
            format,
            await_viewers: true,
            in_rig: false,
            steered_from: Some(bitrate),
        });
        let target = EncoderTarget { bitrate, max_size: MAX_FRAME, key: false };
        Self {
            session,
            frames,
            camera,
            target,
            in_encoder: VecDeque::new(),
            lag,
            next_capture: None,
            change: Rc::default(),
        }
    }
}

impl Application for OwnEncoder {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.session.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.change.take().into_iter().for_each(|change| change(self));
        self.session.advance(now, node);
        if self.next_capture.is_some_and(|at| now < at) {
            return;
        }
        self.next_capture = Some(now + self.camera.format().video.frame_interval());
        self.in_encoder.extend(self.camera.encode(self.target));
        if self.in_encoder.len() > self.lag {
            self.frames.push(Frame::coded(self.in_encoder.pop_front().unwrap(), now));
        }
        while let Step::Passed(_) = self.frames.poll(now, node, &mut self.session) {}
        let encoder = self.frames.external_encoder().unwrap();
        (self.target.bitrate, self.target.key) = (encoder.bitrate(), encoder.take_key_frame_request(now));
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.session.next_wakeup(), self.next_capture.map(|at| Due::Traffic.at(at))])
    }
}

/// The kb/s that arrive in the next `span`, and the share of the frames that are missed.
fn watch(lab: &mut Lab, span: Duration) -> (f64, f64) {
    let stats = |lab: &Lab| {
        let receiver = lab.applications::<Receiver>(VIEWER).next().unwrap();
        receiver.stats(receiver.streams().next().unwrap()).unwrap()
    };
    let before = stats(lab);
    lab.run_for(span);
    let after = stats(lab);
    let kbps = (after.video_bytes - before.video_bytes) as f64 * 8e-3 / span.as_secs_f64();
    (kbps, (after.frames_missed - before.frames_missed) as f64 / (30.0 * span.as_secs_f64()))
}

#[test]
fn an_encoder_that_is_not_ours_follows_a_link_down_through_an_outage_and_back() {
    for (lag, seed) in [0, 2, 6].into_iter().flat_map(|lag| (1..=3).map(move |seed| (lag, seed))) {
        let mut lab = Lab::chain(Seed(seed), 2, Direction::at(Bitrate::mbps(24)));
        lab.add_application(VIEWER, Receiver::new());
        lab.add_application(CAMERA, OwnEncoder::new(lag));
        let mut settle_and_check = |change: &dyn Fn(&mut Lab), expected_kbps: std::ops::Range<f64>| {
            change(&mut lab);
            lab.run_for(secs(4));
            let (kbps, missed) = watch(&mut lab, secs(6));
            let case = format!("lag {lag}, seed {seed}: {kbps:.0} kb/s, {missed:.3} missed");
            println!("{case}");
            assert!(expected_kbps.contains(&kbps) && missed < 0.02, "{case}\n{}", lab.report());
        };
        let set_rate = |kbps| {
            move |lab: &mut Lab| lab.set_link("r1", VIEWER, |link| *link = Direction::at(Bitrate::kbps(kbps)))
        };
        settle_and_check(&|_| {}, 1900.0..2100.0);
        settle_and_check(&set_rate(800), 350.0..800.0);
        let outage = |lab: &mut Lab| {
            lab.radios_off("r1");
            lab.run_for(secs(5));
            lab.power_on("r1");
        };
        settle_and_check(&outage, 350.0..800.0);
        settle_and_check(&set_rate(24_000), 1900.0..2100.0);
    }
}

#[test]
fn a_new_maximum_is_followed_within_a_second_and_a_dead_source_has_no_bitrate() {
    let mut lab = Lab::chain(Seed(1), 2, Direction::at(Bitrate::mbps(24)));
    lab.add_application(VIEWER, Receiver::new());
    let camera = OwnEncoder::new(0);
    let change = camera.change.clone();
    lab.add_application(CAMERA, camera);
    lab.run_for(secs(3));
    let stats = |lab: &Lab| {
        lab.applications::<OwnEncoder>(CAMERA).flat_map(|it| it.session.senders()).next().unwrap().stats()
    };
    let weight = stats(&lab).weight;
    for (kbps, priority) in [(200, 0), (1000, 2)] {
        change.set(Some(Box::new(move |camera| {
            camera.session.senders_mut().for_each(|sender| sender.set_share(Bitrate::kbps(kbps), priority))
        })));
        lab.run_for(secs(1));
        let (received, missed) = watch(&mut lab, secs(1));
        assert!(
            (0.85..1.1).contains(&(received / kbps as f64)) && missed == 0.0,
            "{received} of {kbps}, {missed}"
        );
    }
    assert!(stats(&lab).bitrate_kbps > 900.0 && (stats(&lab).weight / weight - 4.0).abs() < 0.4);
    change.set(Some(Box::new(|camera| camera.next_capture = camera.next_capture.map(|at| at + secs(60)))));
    lab.run_for(millis(2100));
    assert_eq!(stats(&lab).bitrate_kbps, 0.0);
}

#[test]
fn a_twentyfold_rise_takes_under_a_second_and_another_stream_on_the_air_misses_nothing() {
    // With room for both streams, and without.
    for (mbps, least_kbps) in [(24, 1900.0), (6, 800.0)] {
        for seed in 0..3 {
            let each_way = Direction::at(Bitrate::mbps(mbps));
            let mesh = MeshBuilder::default()
                .links("cam-mast-base", each_way.clone())
                .links("mast-office", each_way);
            let mut lab = mesh.lab(Seed(seed));
            lab.add_application(VIEWER, Receiver::new());
            let camera = OwnEncoder::new(0);
            let change = camera.change.clone();
            lab.add_application(CAMERA, camera);
            lab.stream(CAMERA, "office", Bitrate::mbps(1));
            let set = |kbps| {
                change.set(Some(Box::new(move |camera| {
                    camera.session.senders_mut().for_each(|sender| sender.set_share(Bitrate::kbps(kbps), 0))
                })));
            };
            set(100);
            lab.run_for(secs(5));
            let raised = lab.now();
            set(2000);
            lab.run_for(millis(500));
            let (received, _) = watch(&mut lab, millis(500));
            lab.run_for(secs(2));
            assert!(received > least_kbps, "{mbps} Mb/s, seed {seed}: {received} kb/s");
            assert_eq!(lab.frames_missed_since("office", raised), 0, "{}", lab.report());
        }
    }
}
