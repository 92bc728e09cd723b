//! What a viewer knows of the hops that its stream crosses.

use std::time::Duration;

use hopcast_common::time::as_millis;
use hopcast_common::wire::Packet;
use hopcast_common::{Bitrate, Due, Instant, Name, Wakeup, millis, secs};
use hopcast_lab::{CAMERA, CountingViewer, Lab, Seed, StreamSpec, SyntheticCamera, VIEWER};
use hopcast_receiver::{Receiver, StreamRoute, Subscription};
use hopcast_relay::{Application, Node};
use hopcast_sender::SenderConfig;

use super::{SETTLE, kbps};

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// A receiver whose status is read three times a second, as by the dashboard, until a given time.
struct Watched {
    receiver: Receiver,
    next_read: Instant,
    until: Instant,
}

impl Application for Watched {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.receiver.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        if now >= self.next_read {
            self.next_read = now + millis(300);
            if now < self.until {
                self.receiver.watch_routes(now);
            }
        }
        self.receiver.advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.receiver.next_wakeup(), Some(Due::Housekeeping.at(self.next_read))])
    }
}

/// The busiest route of the viewer's only stream, and its age.
fn announced(lab: &mut Lab) -> (StreamRoute, Duration) {
    let now = lab.with_node(VIEWER, |_, now| now).unwrap();
    let watched = lab.applications::<Watched>(VIEWER).next().map(|it| &it.receiver);
    let receiver = watched.or(lab.receiver(VIEWER)).unwrap();
    let id = receiver.streams().next().unwrap();
    let age = receiver.health(id, now).unwrap().routes_age.expect("routes have been announced");
    (receiver.stats(id).unwrap().routes.remove(0), age)
}

fn start_camera(lab: &mut Lab, config: SenderConfig) {
    let spec = StreamSpec { from: name(CAMERA), config, first_frame: Some(lab.now() + secs(1)) };
    lab.add_stream(spec, SyntheticCamera::new(), |_| CountingViewer::default());
}

#[test]
fn while_its_status_is_read_the_base_knows_a_far_hop_as_soon_as_the_sender_does() {
    let mut lab = Lab::chain(Seed(1), 5, kbps(54_000));
    lab.run_for(SETTLE);
    let mut config = SenderConfig::new(Vec::new(), 0);
    (config.offered, config.max_bitrate) = (true, Bitrate::kbps(500));
    start_camera(&mut lab, config);
    let mut receiver = Receiver::new();
    receiver.subscribe(Subscription { source: name(CAMERA), stream: None, depth: false, every_view: false });
    let (next_read, until) = (lab.with_node(VIEWER, |_, now| now).unwrap(), lab.now() + secs(8));
    lab.add_application(VIEWER, Watched { receiver, next_read, until: next_read + secs(8) });
    lab.run_for(secs(4));

    lab.set_link("r1", "r2", |link| link.delay = millis(40));
    let mut slow_since = [None; 2];
    while lab.now() < until {
        lab.run_for(millis(10));
        let at_sender =
            lab.node(CAMERA).unwrap().topology().link((name("r1").id(), name("r2").id())).unwrap();
        let delays = [as_millis(at_sender.delay), announced(&mut lab).0.links[1].figures.delay_ms];
        for (since, delay) in slow_since.iter_mut().zip(delays) {
            *since = since.or((delay > 30.0).then_some(lab.now()));
        }
    }
    let [sender, base] = slow_since.map(Option::unwrap);
    assert!(base.since(sender) <= millis(200), "{:?}", base.since(sender));

    lab.run_for(secs(4));
    let mut age_after_a_while = |_| {
        lab.run_for(millis(100));
        announced(&mut lab).1
    };
    let oldest = (0..20).map(&mut age_after_a_while).max().unwrap();
    assert!((millis(800)..millis(1100)).contains(&oldest), "unread, they come each second: {oldest:?}");
}

#[test]
fn a_viewer_has_its_routes_though_another_viewer_is_absent() {
    let mut lab = Lab::chain(Seed(1), 2, kbps(24_000));
    lab.run_for(SETTLE);
    start_camera(&mut lab, SenderConfig::new(vec![name(VIEWER), name("absent")], 0));
    lab.run_for(secs(5));
    let (route, age) = announced(&mut lab);
    assert!(route.path == [CAMERA, "r1", VIEWER] && age <= millis(1100), "{route:?}, {age:?}");
}
