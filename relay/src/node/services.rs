//! The part of a node's interface that is for messages and IP packets.

use std::net::IpAddr;

use bytes::Bytes;
use hopcast_common::ip::{IpNet, IpSpec};
use hopcast_common::wire::{Packet, Port, Service, ServiceMessage, Wire};
use hopcast_common::{Instant, NodeId, Size};

use super::Node;
use crate::event::{Event, Events};
use crate::ip::{self, IpRouter, IpStatus};
use crate::service::{Air, FlowId, Received, Services};

#[doc(hidden)]
impl Node {
    /// Sends one packet to a service of another node, ahead of video. It may be lost, or come twice. Returns
    /// whether there was a route.
    pub fn send_message(&mut self, now: Instant, to: NodeId, service: Service, body: Bytes) -> bool {
        let message = ServiceMessage { service, body };
        let is_routed =
            self.with_services(now, |services, air, _, _| services.send_message(air, to, &message));
        self.receive_service_packets(now);
        is_routed
    }

    /// Queues a message that is to use the air that video leaves. Such messages keep their order, but may be lost.
    /// Returns whether there was a route, and room.
    pub fn send_bulk(&mut self, now: Instant, to: NodeId, service: Service, body: Bytes) -> bool {
        let flow = (to, FlowId::of_service(service));
        body.len() <= ServiceMessage::MAX_BODY
            && self.with_services(now, |services, air, _, _| services.send_in_flow(air, flow, body, None))
    }

    /// How much of what [`Node::send_bulk`] took for this node and service has yet to leave.
    pub fn bulk_backlog(&self, to: NodeId, service: Service) -> Size {
        self.services.backlog(to, FlowId::of_service(service))
    }

    /// Gives it IP addresses.
    pub fn open_ip(&mut self, now: Instant, spec: IpSpec) {
        self.ip = Some(IpRouter::new(now, spec));
        self.control.review_by(now);
    }

    /// Sends an IP packet to the node that has its destination.
    pub fn send_ip(&mut self, now: Instant, packet: Bytes) {
        self.with_services(now, |services, air, ip, events| {
            ip.map(|ip| ip.send(air, services, packet, events))
        });
    }

    /// The next IP packet that has come for this machine.
    pub fn poll_ip(&mut self) -> Option<Bytes> {
        self.ip.as_mut()?.poll_received()
    }

    /// The other nodes' addresses and subnets, if they have changed, and the addresses at which neighbours are reached.
    pub fn poll_ip_routes(&mut self) -> Option<(Vec<IpNet>, Vec<IpAddr>)> {
        let prefixes = self.ip.as_mut()?.poll_routes()?;
        Some((prefixes, self.link_layer.neighbours().iter().map(|(path, _)| path.remote.ip()).collect()))
    }

    /// `None` unless it has an IP address.
    pub fn ip_status(&self) -> Option<IpStatus> {
        Some(self.ip.as_ref()?.status(self.id, self.topology(), &self.services))
    }

    pub(super) fn review_services(&mut self, now: Instant) {
        self.services.expire(now);
        self.with_services(now, |services, air, ip, events| ip.map(|ip| ip.review(air, services, events)));
    }

    pub(super) fn advance_services(&mut self, now: Instant) {
        if self.services.next_due().is_some_and(|at| at <= now) {
            self.with_services(now, |services, air, _, _| services.advance(air));
        }
    }

    pub(super) fn receive_service_packets(&mut self, now: Instant) {
        while let Some(packet) = self.forwarder.poll_service_packet() {
            self.with_services(now, |services, air, _, _| services.receive(air, &packet));
        }
    }

    /// Runs `act`, hands each message that has come to its service, and sends the packets that result.
    fn with_services<T>(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Services, Air, Option<&mut IpRouter>, &mut Events<Event>) -> T,
    ) -> T {
        let Self { services, ip, control, link_layer, forwarder, events, .. } = self;
        let air =
            Air { now, me: self.id, topology: control.topology(), link_layer, flows: forwarder.flows() };
        let outcome = act(services, air, ip.as_mut(), events);
        let mut for_applications = Vec::new();
        while let Some(Received { from, message }) = services.poll_received() {
            match (message.service, ip.as_mut()) {
                (Service::Addresses, ip) => {
                    ip::receive_addresses(ip, air, services, from.source, message.body)
                }
                (Service::Ip, Some(ip)) => ip.receive(message.body),
                (Service::Ip, None) => {}
                _ => for_applications.push(Packet::new(from, Port::Telemetry, now, message.encode())),
            }
        }
        for_applications.into_iter().for_each(|packet| self.forwarder.deliver_message(packet));
        let packets = self.services.take_packets();
        self.send_all(now, packets);
        outcome
    }
}
