//! Tunnels that carry other programs' datagrams between two nodes, ahead of video.

mod packetiser;
mod reassembler;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::telemetry::{MAX_TUNNELLED, MAX_TUNNELS, TunnelSpec};
use hopcast_common::wire::{Packet, Port, Telemetry, Wire};
use hopcast_common::{Bitrate, Instant, Name, NodeId, StreamId, secs};
use hopcast_routing::Topology;
use serde::Serialize;

use self::packetiser::Packetiser;
use self::reassembler::Reassembler;
use crate::event::{Event, Events};
use crate::unicast::{UnicastRoutes, unicast_packet};

/// The most datagrams that wait to be polled. Past it the oldest go.
const MAX_RECEIVED: usize = 4096;

/// The far end is reported as unreachable once that has lasted this long.
const UNREACHABLE_TIMEOUT: Duration = secs(5);

/// A tunnel's datagrams so far.
#[derive(Clone, Debug, Serialize)]
pub struct TunnelStatus {
    /// The node at the other end.
    pub peer: Name,
    /// Its channel.
    pub channel: Name,
    /// Sent into the mesh.
    pub sent: u64,
    /// Come out of the mesh.
    pub received: u64,
    /// Not sent: too long, beyond the rate, or with no route.
    pub dropped: u64,
}

pub(crate) struct Tunnels {
    me: NodeId,
    session: u32,
    tunnels: Vec<Tunnel>,
    routes: UnicastRoutes,
    received: VecDeque<(usize, Bytes)>,
}

struct Tunnel {
    status: TunnelStatus,
    rate: Bitrate,
    packetiser: Packetiser,
    reassembler: Reassembler,
    unrouted_since: Option<Instant>,
    warned_unreachable: bool,
}

impl Tunnels {
    pub fn new(me: NodeId, session: u32) -> Self {
        Self { me, session, tunnels: Vec::new(), routes: UnicastRoutes::default(), received: VecDeque::new() }
    }

    pub fn open(&mut self, TunnelSpec { peer, channel, rate }: TunnelSpec) -> Option<usize> {
        let index = Some(self.tunnels.len()).filter(|&index| index < MAX_TUNNELS)?;
        self.tunnels.push(Tunnel {
            packetiser: Packetiser::new(channel.clone(), rate),
            reassembler: Reassembler::default(),
            status: TunnelStatus { peer, channel, sent: 0, received: 0, dropped: 0 },
            rate,
            unrouted_since: None,
            warned_unreachable: false,
        });
        Some(index)
    }

    pub fn send(&mut self, now: Instant, number: usize, datagram: Bytes, events: &mut Events<Event>) {
        let Some(tunnel) = self.tunnels.get_mut(number) else { return };
        let warning = if datagram.len() > MAX_TUNNELLED {
            Event::TelemetryTooLong(tunnel.status.peer.to_string())
        } else if tunnel.packetiser.push(now, datagram) {
            return;
        } else {
            Event::TelemetryTooFast(tunnel.status.peer.to_string(), tunnel.rate)
        };
        tunnel.status.dropped += 1;
        events.push_once(warning);
    }

    /// The next packet that may go.
    pub fn poll_packet(
        &mut self,
        now: Instant,
        topology: &Topology,
        events: &mut Events<Event>,
    ) -> Option<Packet> {
        self.tunnels.iter_mut().enumerate().find_map(|(index, tunnel)| {
            loop {
                let message = tunnel.packetiser.pop(now)?;
                let datagrams = if message.part == 0 { message.pieces.len() as u64 } else { 0 };
                let route = self.routes.between(now, topology, self.me, tunnel.status.peer.id());
                tunnel.track_reachability(now, route.is_some(), events);
                let Some(route) = route else {
                    tunnel.status.dropped += datagrams;
                    continue;
                };
                tunnel.status.sent += datagrams;
                let stream = StreamId { source: self.me, session: self.session.wrapping_add(index as u32) };
                let packet = unicast_packet(now, stream, Port::Telemetry, route, message.encode());
                return Some(Packet { frame: message.number as u16, ..packet });
            }
        })
    }

    /// Takes a packet that is addressed to this node. Only a tunnel that names its source gets it.
    pub fn receive(&mut self, packet: Packet, topology: &Topology, events: &mut Events<Event>) {
        let (Ok(message), from) = (Telemetry::decode(packet.payload), packet.stream) else { return };
        let matches = |tunnel: &Tunnel| {
            tunnel.status.peer.id() == from.source && tunnel.status.channel == message.channel
        };
        let Some(index) = self.tunnels.iter().position(matches) else {
            let (peer, channel) = (topology.name_of(from.source), message.channel.to_string());
            return events.push_once(Event::NoTunnel { peer, channel });
        };
        let tunnel = &mut self.tunnels[index];
        for datagram in tunnel.reassembler.accept(from.session, message) {
            tunnel.status.received += 1;
            if self.received.len() == MAX_RECEIVED {
                self.received.pop_front();
            }
            self.received.push_back((index, datagram));
        }
    }

    pub fn poll_received(&mut self) -> Option<(usize, Bytes)> {
        self.received.pop_front()
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.tunnels.iter().filter_map(|tunnel| tunnel.packetiser.due()).min()
    }

    pub fn statuses(&self) -> Vec<TunnelStatus> {
        self.tunnels.iter().map(|tunnel| tunnel.status.clone()).collect()
    }
}

impl Tunnel {
    /// Tells the operator when the far end has had no route for long, and when it has one again.
    fn track_reachability(&mut self, now: Instant, is_routed: bool, events: &mut Events<Event>) {
        self.unrouted_since = (!is_routed).then(|| self.unrouted_since.unwrap_or(now));
        let unreachable = self.unrouted_since.is_some_and(|since| now.since(since) >= UNREACHABLE_TIMEOUT);
        if std::mem::replace(&mut self.warned_unreachable, unreachable) != unreachable {
            let event = if unreachable { Event::TelemetryUnrouted } else { Event::TelemetryRouted };
            events.push(event(self.status.peer.to_string()));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn each_datagram_comes_out_whole_and_once_though_packets_come_backwards_and_twice(
            sizes in prop::collection::vec(prop_oneof![0..40usize, 1000..1100usize, 0..=MAX_TUNNELLED], 1..20),
        ) {
            let channel = "x".repeat(Name::MAX_BYTES).parse().unwrap();
            let (mut packetiser, mut reassembler) = (Packetiser::new(channel, Bitrate::mbps(10)), Reassembler::default());
            let mut sent: Vec<Bytes> =
                sizes.iter().map(|&size| (size..2 * size).map(|byte| (byte % 251) as u8).collect()).collect();
            prop_assert!(sent.iter().all(|datagram| packetiser.push(Instant::ZERO, datagram.clone())));
            let packets: Vec<_> = std::iter::from_fn(|| Some(packetiser.pop(packetiser.due()?)?.encode())).collect();
            prop_assert!(packets.iter().all(|packet| packet.len() <= Packet::MAX_PAYLOAD));

            let arrivals = packets.iter().rev().chain(&packets).map(|packet| Telemetry::decode(packet.clone()).unwrap());
            let mut received: Vec<_> = arrivals.flat_map(|message| reassembler.accept(7, message)).collect();
            sent.sort();
            received.sort();
            prop_assert_eq!(received, sent);
        }
    }
}
