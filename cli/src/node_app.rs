//! What runs on a node: its session, remote control, and the consumers of the video that it receives.

use std::collections::BTreeMap;
use std::sync::Arc;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, Wakeup};
use hopcast_receiver::Receiver;
use hopcast_relay::{Application, Host, Node};
use hopcast_session::{Played, Received, Reception, ReceptionId, Selection, Session};

use crate::control::ControlService;

/// The way to a running node, for any thread.
pub type NodeHandle = hopcast_linux::Handle<Host<NodeApp>>;

/// Takes what a reception gives, on the node's thread. Forwarding waits for it, so it must not block.
pub trait Consumer: Send + Sync {
    fn take(&self, received: Received, receiver: &Receiver, now: Instant);

    fn key_frame_demand(&self) -> KeyFrameDemand;
}

pub struct NodeApp {
    pub session: Session,
    pub control: ControlService,
    consumers: BTreeMap<ReceptionId, Arc<dyn Consumer>>,
}

impl NodeApp {
    pub fn new(control: ControlService) -> Self {
        Self { session: Session::default(), control, consumers: BTreeMap::new() }
    }

    pub fn attach(&mut self, selection: Selection, consumer: Arc<dyn Consumer>) -> ReceptionId {
        let id = self.session.add_reception(selection);
        self.consumers.insert(id, consumer);
        id
    }

    /// Returns the streams that the consumer was given.
    pub fn detach(&mut self, id: ReceptionId) -> Vec<Played> {
        self.consumers.remove(&id);
        self.session.remove_reception(id)
    }

    /// Gives each consumer what has come for it.
    pub fn serve_consumers(&mut self, now: Instant) {
        for (&id, consumer) in &self.consumers {
            while let Some(received) = self.session.reception(id).and_then(Reception::poll) {
                if let Some(receiver) = self.session.receiver() {
                    consumer.take(received, receiver, now);
                }
            }
            self.session.request_key_frames(now, id, || consumer.key_frame_demand());
        }
    }
}

impl Application for NodeApp {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.session.receive(now, node, packet);
        self.control.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.session.advance(now, node);
        self.control.advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.session.next_wakeup(), self.control.next_wakeup()])
    }
}
