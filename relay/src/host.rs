//! A node together with what runs on it. This is the unit that sockets and the lab both drive.

use std::net::IpAddr;

use bytes::Bytes;
use hopcast_common::ip::{IpNet, IpSpec};
use hopcast_common::radio::{InterfaceId, Path, RadioReading, Transmit};
use hopcast_common::state_machine::StateMachine;
use hopcast_common::telemetry::TunnelSpec;
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, Wakeup};

use crate::node::Node;

/// A state machine that sends and receives packets through a [`Node`].
pub trait Application {
    /// A packet has arrived for this node. It may be meant for another application.
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet);

    /// Does whatever is due.
    fn advance(&mut self, now: Instant, node: &mut Node);

    /// When something will next be due.
    fn next_wakeup(&self) -> Option<Wakeup>;
}

/// A node and its applications. After any call on any of them, drain [`Host::poll_transmit`].
pub struct Host<A> {
    /// The node.
    pub node: Node,
    /// What runs on it: `()` for a bare relay.
    pub app: A,
}

impl<A: Application> Host<A> {
    /// A datagram has arrived.
    pub fn receive(&mut self, now: Instant, from: Path, datagram: Bytes) {
        self.node.receive(now, from, datagram);
        self.deliver(now);
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        self.node.advance(now);
        self.app.advance(now, &mut self.node);
        self.deliver(now);
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        self.deliver(now);
        self.node.poll_transmit(now)
    }

    /// When [`Host::advance`] is next needed.
    pub fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.node.next_wakeup(), self.app.next_wakeup()])
    }

    fn deliver(&mut self, now: Instant) {
        while let Some(packet) = self.node.poll_delivery() {
            self.app.receive(now, &mut self.node, &packet);
        }
    }
}

impl<A: Application> StateMachine for Host<A> {
    fn receive(&mut self, now: Instant, from: Path, datagram: Bytes) {
        Host::receive(self, now, from, datagram);
    }

    fn advance(&mut self, now: Instant) {
        Host::advance(self, now);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        Host::poll_transmit(self, now)
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Host::next_wakeup(self)
    }

    fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]) {
        self.node.set_interfaces(now, interfaces);
    }

    fn observe_radio(&mut self, now: Instant, interface: InterfaceId, reading: &RadioReading) {
        self.node.observe_radio(now, interface, reading);
    }

    fn add_peer(&mut self, path: Path) {
        self.node.add_peer(path);
    }

    fn open_tunnel(&mut self, spec: TunnelSpec) -> Option<usize> {
        self.node.open_tunnel(spec)
    }

    fn send_telemetry(&mut self, now: Instant, tunnel: usize, datagram: Bytes) {
        self.node.send_telemetry(now, tunnel, datagram);
    }

    fn poll_telemetry(&mut self) -> Option<(usize, Bytes)> {
        self.node.poll_telemetry()
    }

    fn open_ip(&mut self, now: Instant, spec: IpSpec) {
        self.node.open_ip(now, spec);
    }

    fn send_ip(&mut self, now: Instant, packet: Bytes) {
        self.node.send_ip(now, packet);
    }

    fn poll_ip(&mut self) -> Option<Bytes> {
        self.node.poll_ip()
    }

    fn poll_ip_routes(&mut self) -> Option<(Vec<IpNet>, Vec<IpAddr>)> {
        self.node.poll_ip_routes()
    }
}

impl Application for () {
    fn receive(&mut self, _: Instant, _: &mut Node, _: &Packet) {}

    fn advance(&mut self, _: Instant, _: &mut Node) {}

    fn next_wakeup(&self) -> Option<Wakeup> {
        None
    }
}

impl<A: Application, B: Application> Application for (A, B) {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        self.0.receive(now, node, packet);
        self.1.receive(now, node, packet);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.0.advance(now, node);
        self.1.advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([self.0.next_wakeup(), self.1.next_wakeup()])
    }
}

macro_rules! application_for_each_in {
    ($($collection:ident),*) => {$(
        impl<A: Application> Application for $collection<A> {
            fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
                self.iter_mut().for_each(|app| app.receive(now, node, packet));
            }

            fn advance(&mut self, now: Instant, node: &mut Node) {
                self.iter_mut().for_each(|app| app.advance(now, node));
            }

            fn next_wakeup(&self) -> Option<Wakeup> {
                Wakeup::earliest(self.iter().map(A::next_wakeup))
            }
        }
    )*};
}

application_for_each_in!(Option, Vec);
