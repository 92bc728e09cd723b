//! A node that sends any number of streams, and receives for any number of screens.

use anyhow::Result;
use hopcast_common::playout::Playout;
use hopcast_common::view::Bearing;
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, StreamId, Wakeup};
use hopcast_receiver::Receiver;
use hopcast_relay::driver::Handle;
use hopcast_relay::{Application, Node};
use hopcast_sender::Sender;

use crate::monitor::{Happening, Observed, Streams};
use crate::node::{NodeSetup, RunningNode};

/// Is given every stream's new steps after each turn of the node. Forwarding waits for it: it must not block.
type Screen = Box<dyn FnMut(&mut Receiver, &[(StreamId, Playout)], Instant) + Send>;

/// What runs on the node. Screens are added before it starts, so that none misses a step.
#[derive(Default)]
pub struct Programs {
    ends: (Vec<Sender>, Option<Receiver>),
    screens: Vec<Screen>,
}

impl Programs {
    /// The node's one receiver, which it has only once that is asked for.
    pub fn receiver(&mut self) -> &mut Receiver {
        self.ends.1.get_or_insert_with(Receiver::new)
    }

    pub fn watch(
        &mut self,
        screen: impl FnMut(&mut Receiver, &[(StreamId, Playout)], Instant) + Send + 'static,
    ) {
        self.receiver();
        self.screens.push(Box::new(screen));
    }

    /// Joins the mesh.
    pub fn start(self, setup: NodeSetup) -> Result<Station> {
        setup.start(self, |host, now| host.app.serve_screens(now)).map(Station)
    }

    fn serve_screens(&mut self, now: Instant) {
        let Some(receiver) = &mut self.ends.1 else { return };
        let steps: Vec<_> = std::iter::from_fn(|| receiver.poll_playout()).collect();
        self.screens.iter_mut().for_each(|screen| screen(receiver, &steps, now));
    }
}

impl Application for Programs {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.ends.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.ends.advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        self.ends.next_wakeup()
    }
}

impl Observed for Programs {
    fn next_happening(&mut self) -> Option<Happening> {
        self.ends.0.iter_mut().find_map(Sender::next_happening).or_else(|| self.ends.1.next_happening())
    }

    fn add_streams(&self, node: &Node, streams: &mut Streams) {
        self.ends.0.iter().for_each(|sender| sender.add_streams(node, streams));
        self.ends.1.add_streams(node, streams);
    }

    fn look(&mut self, viewpoint: Bearing) -> bool {
        self.ends.1.as_mut().map(|receiver| receiver.look(viewpoint)).is_some()
    }
}

/// The running node. Dropping it stops it.
pub struct Station(RunningNode<Programs>);

/// The way to one of a station's senders, for any thread.
#[derive(Clone)]
pub struct SenderHandle {
    host: Handle<Programs>,
    index: usize,
}

impl Station {
    /// Starts a sender, which begins to look for its receivers.
    pub fn add_sender(&self, sender: Sender) -> SenderHandle {
        self.0.with(|host, now| {
            host.app.ends.0.push(sender);
            host.advance(now);
            SenderHandle { host: self.0.handle(), index: host.app.ends.0.len() - 1 }
        })
    }

    /// Runs `act` on the receiver. Forwarding waits for it: keep it short.
    pub fn with_receiver<T>(&self, act: impl FnOnce(&mut Receiver, Instant) -> T) -> T {
        self.0.with(|host, now| act(host.app.receiver(), now))
    }

    /// The time on the node's clock.
    pub fn now(&self) -> Instant {
        self.0.with(|_, now| now)
    }
}

impl SenderHandle {
    /// Runs `act` on the sender. Forwarding waits for it: keep it short.
    pub fn with<T>(&self, act: impl FnOnce(&mut Sender, &mut Node, Instant) -> T) -> T {
        self.host.with(|host, now| act(&mut host.app.ends.0[self.index], &mut host.node, now))
    }
}
