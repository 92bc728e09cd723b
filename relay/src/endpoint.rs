//! Where messages and IP packets begin and end at a node: it hands each that has come to its service.

use bytes::Bytes;
use hopcast_common::NodeId;
use hopcast_common::wire::{Packet, Port, Service, Wire};

use crate::event::{Event, Events};
use crate::ip::{self, IpRouter};
use crate::service::{Air, Received, Services};

pub(crate) struct Endpoint {
    pub services: Services,
    pub ip: Option<IpRouter>,
}

impl Endpoint {
    pub fn new(me: NodeId, session: u32) -> Self {
        Self { services: Services::new(me, session), ip: None }
    }

    pub fn send_ip(&mut self, air: Air, packet: Bytes, events: &mut Events<Event>) {
        if let Some(ip) = &mut self.ip {
            ip.send(air, &mut self.services, packet, events);
        }
    }

    pub fn review(&mut self, air: Air, events: &mut Events<Event>) {
        self.services.expire(air.now);
        if let Some(ip) = &mut self.ip {
            ip.review(air, &mut self.services, events);
        }
    }

    /// Takes the messages that have come, and returns those that are for the node's applications.
    pub fn dispatch(&mut self, air: Air) -> Vec<Packet> {
        let mut for_applications = Vec::new();
        while let Some(Received { from, message }) = self.services.poll_received() {
            match (message.service, self.ip.as_mut()) {
                (Service::Addresses, ip) => {
                    ip::receive_addresses(ip, air, &mut self.services, from.source, message.body)
                }
                (Service::Ip, Some(ip)) => ip.receive(message.body),
                (Service::Ip, None) => {}
                _ => for_applications.push(Packet::new(from, Port::Telemetry, air.now, message.encode())),
            }
        }
        for_applications
    }
}
