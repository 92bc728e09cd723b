//! Reads a node's parts into the plain values of [`crate::status`].

use std::time::Duration;

use hopcast_common::wire::Report;
use hopcast_common::{Bitrate, Instant, Name, Route, StreamId, secs};
use hopcast_routing::{Topology, policy, search};

use crate::counters::Counters;
use crate::flows::Flows;
use crate::link_layer::LinkLayer;
use crate::status::{
    FlowStatus, InboundLink, LinkFigures, MeshLink, MeshNode, NeighbourStatus, NodeStatus, Offer, RouteStatus,
};
use crate::telemetry::Tunnels;

/// Routes are listed to at most this many nodes: each is a search, made while the node waits.
const MAX_ROUTES_SHOWN: usize = 128;

/// A stream is listed for this long after its last packet.
const FLOW_SHOWN_FOR: Duration = secs(2);

pub(crate) struct Inspector<'a> {
    pub name: &'a Name,
    pub topology: &'a Topology,
    pub link_layer: &'a LinkLayer,
    pub flows: &'a Flows,
    pub tunnels: &'a Tunnels,
    pub counters: &'a Counters,
}

impl Inspector<'_> {
    pub fn reachable_names(&self) -> Vec<Name> {
        let me = self.name.id();
        let others = search::reachable(self.topology, me).into_iter().filter(|&node| node != me);
        let mut names: Vec<_> =
            others.filter_map(|node| Some(self.topology.report(node)?.name.clone())).collect();
        names.sort();
        names
    }

    pub fn route_names(&self, route: &Route) -> Vec<String> {
        self.topology.path(self.name.id(), route.iter().copied(), self.name)
    }

    pub fn offers(&self) -> Vec<Offer> {
        let sources = std::iter::once(self.name.clone()).chain(self.reachable_names());
        let reports = sources.filter_map(|source| self.topology.report(source.id()));
        let offer =
            |report: &Report, stream: &Name| Offer { source: report.name.clone(), stream: stream.clone() };
        reports.flat_map(|report| report.offers.iter().map(move |stream| offer(report, stream))).collect()
    }

    pub fn inbound_link(&self, stream: StreamId) -> Option<InboundLink> {
        let path = self.flows.upstream(stream)?;
        let capacity = self.link_layer.links().get(path)?.rx().capacity();
        (capacity > Bitrate::ZERO).then_some(InboundLink { path, capacity })
    }

    pub fn status(&self, now: Instant) -> NodeStatus {
        let others = self.reachable_names();
        let everyone = || std::iter::once(self.name).chain(&others);
        NodeStatus {
            name: self.name.clone(),
            neighbours: self.neighbours(now),
            nodes: everyone().map(|name| self.node(name)).collect(),
            links: everyone().flat_map(|name| self.links_from(now, name)).collect(),
            routes: others.iter().take(MAX_ROUTES_SHOWN).filter_map(|name| self.route_to(name)).collect(),
            streams: self.streams(now),
            offers: self.offers(),
            counters: self.counters.clone(),
            telemetry: self.tunnels.statuses(),
        }
    }

    fn node(&self, name: &Name) -> MeshNode {
        MeshNode { name: name.clone(), position: self.topology.report(name.id()).and_then(|it| it.position) }
    }

    fn route_to(&self, name: &Name) -> Option<RouteStatus> {
        let route = search::best(self.topology, self.name.id(), name.id())?;
        Some(RouteStatus { to: name.to_string(), path: self.route_names(&route) })
    }

    fn links_from(&self, now: Instant, name: &Name) -> impl Iterator<Item = MeshLink> {
        let from = name.id();
        self.topology.links_from(from).map(move |(to, link)| {
            let mut figures = LinkFigures::from(link);
            figures
                .load_kbps
                .take_if(|_| from != self.name.id() && !self.topology.knows_load((from, to), now));
            MeshLink { from: name.to_string(), to: self.topology.name_of(to), figures }
        })
    }

    fn neighbours(&self, now: Instant) -> Vec<NeighbourStatus> {
        let statuses = self.link_layer.neighbours().iter().map(|(path, neighbour)| {
            let link = self.link_layer.links().get(path);
            let figures = link.and_then(|link| self.link_layer.state_of(now, link));
            let state = match (link, figures) {
                (_, Some(figures)) if figures.suspect => "suspect",
                (_, Some(_)) => "up",
                _ if neighbour.is_silent(now) => "down",
                (Some(link), None) if link.tx().is_measured() => "down",
                (Some(_), None) => "connecting",
                (None, None) => "heard",
            };
            let name = self.topology.name_of(neighbour.id);
            NeighbourStatus { name, address: path.remote, state, link: figures.map(Into::into) }
        });
        statuses.collect()
    }

    fn streams(&self, now: Instant) -> Vec<FlowStatus> {
        let live =
            self.flows.iter().filter(|(_, flow)| flow.is_stream && now.since(flow.seen_at) < FLOW_SHOWN_FOR);
        live.map(|(stream, flow)| FlowStatus {
            source: self.topology.name_of(stream.source),
            session: stream.session,
            policy: policy::by_code(flow.policy).map_or("unknown", |policy| policy.name),
            paths: flow.routes.iter().map(|route| self.route_names(route)).collect(),
            packets: flow.packets,
            bytes: flow.size.as_bytes() as u64,
        })
        .collect()
    }
}
