//! The status JSON, which the HTTP server and `--stats` give.

use hopcast_common::Name;
use hopcast_receiver::StreamState;
use hopcast_relay::{
    Counters, FlowStatus, IpStatus, MeshLink, MeshNode, NeighbourStatus, NodeStatus, Offer, RouteStatus,
    TunnelStatus,
};
use serde::Serialize;

use super::diagnosis;
use super::links::{self, LinkStatus};
use super::streams::{PictureStatus, Streams};

/// The version of the status JSON.
pub const STATUS_VERSION: u32 = 1;

/// The status JSON: one node's view of the mesh, and the streams that begin or end in this process.
#[derive(Serialize)]
pub struct Status {
    pub version: u32,
    pub uptime_s: f64,
    pub name: Name,
    pub neighbours: Vec<NeighbourStatus>,
    pub nodes: Vec<MeshNode>,
    pub links: Vec<LinkStatus>,
    /// What the delay of a link is judged against, unless a stream that crosses it has a latency of its own.
    pub latency_ms: f64,
    pub routes: Vec<RouteStatus>,
    #[serde(rename = "streams")]
    pub flows: Vec<FlowStatus>,
    pub offers: Vec<Offer>,
    pub counters: Counters,
    pub telemetry: Vec<TunnelStatus>,
    pub ip: Option<IpStatus>,
    #[serde(flatten)]
    pub streams: Streams,
    pub picture: Option<PictureStatus>,
    pub events: Vec<Notice>,
}

impl Status {
    /// Grades the `links`, which replace the node's own, and says what limits each stream. It has no events yet.
    pub(super) fn new(
        uptime_s: f64,
        node: NodeStatus,
        mut links: Vec<LinkStatus>,
        mut streams: Streams,
    ) -> Self {
        let NodeStatus {
            name,
            neighbours,
            nodes,
            links: _,
            routes,
            streams: flows,
            offers,
            counters,
            telemetry,
        } = node;
        for stream in &streams.receiving {
            let hops = stream.stats.routes.iter().flat_map(|route| &route.links);
            // This node knows best whether a link of its own is still there.
            let may_add = |hop: &MeshLink| stream.state == StreamState::Live && hop.to != name.as_str();
            hops.for_each(|hop| links::refresh(&mut links, hop, stream.routes_age_ms, may_add(hop)));
        }
        let sent = streams.sending.iter().flat_map(|it| it.paths().map(|path| (path, Some(it.latency_ms))));
        let received =
            streams.receiving.iter().flat_map(|it| it.paths().map(|path| (path, Some(it.stats.latency_ms))));
        let relayed = flows.iter().filter(|flow| flow.source != name.as_str()).flat_map(|flow| &flow.paths);
        let relayed = relayed.map(|path| (&path[..], None));
        let latency_ms = links::grade(&mut links, &Vec::from_iter(sent.chain(received).chain(relayed)));
        streams.sending.iter_mut().for_each(|it| it.summary = diagnosis::of_sending(it, &links));
        streams.receiving.iter_mut().for_each(|it| it.summary = diagnosis::of_receiving(it, &links));
        // Afterwards, since a hop with little margin need not limit the picture yet.
        links::mark_low_margins(&mut links, streams.margins());
        Self {
            version: STATUS_VERSION,
            uptime_s,
            name,
            neighbours,
            nodes,
            links,
            latency_ms,
            routes,
            flows,
            offers,
            counters,
            telemetry,
            ip: None,
            streams,
            picture: None,
            events: Vec::new(),
        }
    }
}

/// Something that a node's operator should hear, such as a lost link or a viewer out of reach.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Notice {
    /// Goes up by one for each, from 1.
    pub id: u64,
    /// Seconds since the node started.
    pub at_s: f64,
    /// Where it happened.
    pub node: Name,
    /// The node that sends the stream that it is about, if it is about one.
    pub source: Option<Name>,
    /// That stream's name.
    pub stream: Option<Name>,
    /// What happened, in plain words.
    pub text: String,
    /// Whether something is wrong.
    pub warning: bool,
}
