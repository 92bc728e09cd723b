//! Messages between nodes that belong to no stream.

mod routes;

use bytes::Bytes;
use hopcast_common::wire::{Packet, Port, Service, ServiceMessage, Wire};
use hopcast_common::{Instant, NodeId, StreamId, millis};
use hopcast_routing::{Topology, policy};

use self::routes::UnicastRoutes;

pub(crate) struct Services {
    stream: StreamId,
    number: u16,
    routes: UnicastRoutes,
}

impl Services {
    pub fn new(source: NodeId, session: u32) -> Self {
        Self { stream: StreamId { source, session }, number: 0, routes: UnicastRoutes::default() }
    }

    pub fn packet(
        &mut self,
        now: Instant,
        topology: &Topology,
        (to, port): (NodeId, Port),
        service: Service,
        body: Bytes,
    ) -> Option<Packet> {
        self.number = self.number.wrapping_add(1);
        Some(Packet {
            policy: policy::DEFAULT.code,
            frame: self.number,
            grace: millis(800),
            tries: 15,
            detours: 5,
            routes: [self.routes.to(now, topology, self.stream.source, to)?].into(),
            ..Packet::new(self.stream, port, now + millis(200), ServiceMessage { service, body }.encode())
        })
    }
}
