//! Backfill over loss, outages and restarts. The test stands for the disks: its segments are patterns.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::wire::Packet;
use hopcast_common::{Bitrate, Instant, Name, Wakeup, millis, secs};
use hopcast_lab::{CAMERA, Lab, MeshBuilder, Seed, VIEWER};
use hopcast_relay::{Application, Node};
use hopcast_session::backfill::{ArchiveStatus, BackfillState, BackfillStatus, Catalogue, Fetcher, Holdings};
use hopcast_session::{FetcherId, Session};

use super::{SETTLE, coded_kbps, kbps, memory_growth};

const STREAM: &str = "front";
const ARCHIVE: u64 = 77;

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// About 100 kB, and different for each.
fn segment(number: u64) -> Bytes {
    (0..100_000 + number % 50 * 97).map(|at| (at * (number + 1) % 251) as u8).collect()
}

/// A session that both its node and the test can reach.
#[derive(Clone, Default)]
struct Shared(Rc<RefCell<Session>>);

impl Application for Shared {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.0.borrow_mut().receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.0.borrow_mut().advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        self.0.borrow().next_wakeup()
    }
}

struct Viewer {
    node: &'static str,
    session: Shared,
    id: FetcherId,
    /// The segments that it has stored, in order.
    stored: Vec<u64>,
}

struct Test {
    lab: Lab,
    sender: Shared,
    catalogue: Catalogue,
    /// A segment that the sender's disk gives back altered.
    damaged: Option<u64>,
    viewers: Vec<Viewer>,
    next_token: u32,
}

impl Test {
    fn new(mut lab: Lab, segments: Range<u64>) -> Self {
        lab.run_for(SETTLE);
        let catalogue = Catalogue { archive: ARCHIVE, segments, is_closed: true, recent: Vec::new() };
        let mut test = Self {
            lab,
            sender: Shared::default(),
            catalogue,
            damaged: None,
            viewers: Vec::new(),
            next_token: 0,
        };
        test.start_sender();
        test
    }

    fn start_sender(&mut self) {
        self.sender = Shared::default();
        self.lab.add_application(CAMERA, self.sender.clone());
    }

    fn start_viewer(&mut self, node: &'static str, holdings: Holdings) {
        self.next_token += 1;
        let session = Shared::default();
        let fetcher = Fetcher::new(name(CAMERA), name(STREAM), name(node), self.next_token, true, holdings);
        let id = session.0.borrow_mut().add_fetcher(fetcher);
        self.lab.add_application(node, session.clone());
        self.viewers.push(Viewer { node, session, id, stored: Vec::new() });
    }

    fn with_fetcher<T>(&mut self, viewer: usize, act: impl FnOnce(&mut Fetcher, Instant) -> T) -> T {
        let Viewer { node, session, id, .. } = &self.viewers[viewer];
        self.lab.with_node(node, |_, now| act(session.0.borrow_mut().fetcher(*id).unwrap(), now)).unwrap()
    }

    fn status(&mut self, viewer: usize) -> BackfillStatus {
        self.with_fetcher(viewer, |fetcher, now| fetcher.status(now))
    }

    fn awaited(&mut self) -> usize {
        self.lab
            .with_node(CAMERA, |_, now| self.sender.0.borrow().archives().awaited(now, &name(STREAM)).len())
            .unwrap()
    }

    /// Does the drivers' work every 20 ms, as they do.
    fn run_for(&mut self, span: Duration) {
        for _ in 0..span.as_millis() / 20 {
            let mut sender = self.sender.0.borrow_mut();
            let (server, stream) = (sender.archives_mut(), name(STREAM));
            server.offer(self.catalogue.clone(), ArchiveStatus::new(stream.clone(), 0, 0, 0, None));
            while let Some(number) = server.wanted(&stream) {
                let data = segment(number + u64::from(self.damaged == Some(number)));
                server.supply(&stream, number, self.catalogue.segments.contains(&number).then_some(data));
            }
            drop(sender);
            for viewer in 0..self.viewers.len() {
                while let Some((archive, number, data)) = self.with_fetcher(viewer, |it, _| it.poll_segment())
                {
                    let is_intact = data == segment(number);
                    assert!(
                        is_intact || self.damaged == Some(number),
                        "segment {number} was altered on its way"
                    );
                    self.with_fetcher(viewer, |fetcher, _| fetcher.conclude(archive, number, is_intact));
                    self.viewers[viewer].stored.extend(is_intact.then_some(number));
                }
            }
            self.lab.run_for(millis(20));
        }
    }

    /// Returns how long it took.
    #[track_caller]
    fn complete(&mut self) -> Duration {
        let start = self.lab.now();
        while (0..self.viewers.len()).any(|viewer| self.status(viewer).state != BackfillState::Complete) {
            assert!(self.lab.now().since(start) < secs(120), "{:?}\n{}", self.status(0), self.lab.report());
            self.run_for(millis(100));
        }
        self.lab.now().since(start)
    }
}

fn sorted(mut numbers: Vec<u64>) -> Vec<u64> {
    numbers.sort_unstable();
    numbers
}

#[test]
fn two_viewers_get_every_segment_once_over_loss_and_a_minutes_outage() {
    let mesh = MeshBuilder::default()
        .links("cam-a-base", kbps(6000).losing(0.1))
        .links("a-tablet", kbps(6000).losing(0.1));
    let mut test = Test::new(mesh.attempts(1).lab(Seed(1)), 0..20);
    test.start_viewer(VIEWER, Holdings::default());
    test.start_viewer("tablet", Holdings::default());
    test.run_for(secs(5));
    assert!(test.viewers.iter().all(|viewer| (1..20).contains(&viewer.stored.len())));
    test.lab.power_off("a");
    test.run_for(secs(60));
    assert_eq!((test.status(0).state, test.awaited()), (BackfillState::Waiting, 2));
    test.lab.power_on("a");
    test.complete();
    test.run_for(secs(1));
    assert_eq!(test.awaited(), 0);
    for viewer in test.viewers {
        assert_eq!(sorted(viewer.stored), Vec::from_iter(0..20));
    }
}

#[test]
fn datagrams_that_vanish_are_sent_again() {
    let mut test = Test::new(Lab::chain(Seed(2), 2, kbps(12_000)), 0..10);
    test.start_viewer(VIEWER, Holdings::default());
    // What a relay holds when it restarts is lost for good, whatever the hops repair.
    for _ in 0..3 {
        test.run_for(millis(700));
        test.lab.power_off("r1");
        test.lab.power_on("r1");
    }
    assert_eq!(test.status(0).state, BackfillState::Fetching);
    test.complete();
    assert_eq!(sorted(test.viewers.remove(0).stored), Vec::from_iter(0..10));
}

#[test]
fn it_resumes_after_a_restart_of_each_end_and_fetches_nothing_twice() {
    let mut test = Test::new(Lab::chain(Seed(3), 2, kbps(4000)), 0..20);
    test.start_viewer(VIEWER, Holdings::default());
    test.run_for(secs(3));
    test.lab.power_off(CAMERA);
    test.lab.power_on(CAMERA);
    test.start_sender();
    test.run_for(secs(4));

    let (holdings, before) =
        (test.with_fetcher(0, |it, _| it.holdings().clone()), test.viewers.remove(0).stored);
    test.lab.power_off(VIEWER);
    test.lab.power_on(VIEWER);
    test.start_viewer(VIEWER, holdings);
    test.complete();
    test.run_for(secs(1));
    assert_eq!(test.awaited(), 0, "the viewer's earlier run is not waited for");
    assert!((2..18).contains(&before.len()), "{before:?}");
    assert_eq!(sorted([before, test.viewers.remove(0).stored].concat()), Vec::from_iter(0..20));
}

#[test]
fn gaps_come_first_and_a_new_one_overtakes_the_rest() {
    let mut test = Test::new(Lab::chain(Seed(4), 1, kbps(2000)), 0..16);
    test.start_viewer(
        VIEWER,
        Holdings { archive: ARCHIVE, seen: [0..10, 13..16].into(), ..Holdings::default() },
    );
    while test.viewers[0].stored.len() < 4 {
        test.run_for(millis(20));
    }
    test.catalogue.segments.end += 1;
    test.complete();
    let stored = &test.viewers[0].stored;
    assert_eq!(sorted(stored[..3].to_vec()), [10, 11, 12]);
    assert!(stored[4..7].contains(&16), "{stored:?}");
}

#[test]
fn dropped_and_damaged_segments_are_counted_and_end_nothing() {
    let mut test = Test::new(Lab::chain(Seed(5), 1, kbps(8000)), 3..20);
    test.damaged = Some(17);
    test.start_viewer(VIEWER, Holdings::default());
    test.run_for(millis(200));
    test.catalogue.segments.start = 15;
    test.complete();
    let status = test.status(0);
    assert_eq!(
        (status.segments_unreadable, status.segments_held + status.segments_dropped.unwrap()),
        (Some(1), 19)
    );
    assert!(status.segments_dropped > Some(3) && test.viewers[0].stored.contains(&19), "{status:?}");
}

#[test]
fn a_viewer_that_leaves_is_not_waited_for_and_another_streams_name_gets_nothing() {
    let mut test = Test::new(Lab::chain(Seed(6), 1, kbps(1000)), 0..100);
    test.start_viewer(VIEWER, Holdings::default());
    let other = Fetcher::new(name(CAMERA), name("../front"), name(VIEWER), 99, true, Holdings::default());
    let other = test.viewers[0].session.0.borrow_mut().add_fetcher(other);
    test.run_for(secs(2));
    assert_eq!(test.awaited(), 1);
    test.with_fetcher(0, |fetcher, _| fetcher.leave());
    test.run_for(secs(1));
    assert!(test.awaited() == 0 && test.with_fetcher(0, |fetcher, _| fetcher.is_released()));
    test.viewers[0].id = other;
    assert_eq!(test.with_fetcher(0, |fetcher, now| fetcher.silence(now)), None);
}

#[test]
fn it_fills_an_idle_link_in_memory_that_does_not_grow_with_its_length() {
    let mut test = Test::new(Lab::chain(Seed(7), 1, kbps(24_000)), 0..10);
    test.start_viewer(VIEWER, Holdings::default());
    test.complete();
    test.catalogue.segments.end = 110;
    let mut took = Duration::ZERO;
    let growth = memory_growth(|| {
        test.run_for(secs(1));
        took = test.complete() + secs(1);
    });
    assert!(took < secs(8) && growth < 200_000, "10 MB took {took:?}, and left {growth} bytes");
}

#[test]
fn live_video_keeps_its_frames_and_its_rate_beside_it() {
    let mut lab = Lab::chain(Seed(8), 2, kbps(8000));
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(SETTLE);
    let (alone, start) = (coded_kbps(&mut lab, stream, secs(5)), lab.now());
    let mut test = Test::new(lab, 0..1000);
    test.start_viewer(VIEWER, Holdings::default());
    let before = super::sender_stats(&test.lab, stream).video_bytes;
    test.run_for(secs(15));
    let beside = (super::sender_stats(&test.lab, stream).video_bytes - before) as f64 * 8e-3 / 15.0;
    assert_eq!(test.lab.frames_missed_since(VIEWER, start), 0, "{}", test.lab.report());
    assert!(
        beside > 0.9 * alone && test.viewers[0].stored.len() >= 3,
        "{beside} of {alone} kb/s: {:?}",
        test.status(0)
    );
}
