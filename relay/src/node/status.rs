//! A node's state in plain values, for people and programs.

use std::net::SocketAddr;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Position;
use hopcast_common::time::as_millis;
use hopcast_common::{Instant, Name, Route, secs};
use hopcast_routing::{policy, search};
use serde::Serialize;

use super::{Node, Offer};
use crate::links::state_if_up;
use crate::{Counters, TunnelStatus};

/// Routes are listed to at most this many nodes: each is a search, made while the node waits.
const MAX_ROUTES_SHOWN: usize = 128;

/// All that a node knows.
#[derive(Clone, Debug, Serialize)]
pub struct NodeStatus {
    /// Its name.
    pub name: Name,
    /// The nodes in earshot, once for each address.
    pub neighbours: Vec<NeighbourStatus>,
    /// The nodes that it can reach, itself included.
    pub nodes: Vec<MeshNode>,
    /// The links among them, once for each direction.
    pub links: Vec<MeshLink>,
    /// The best route to each of them.
    pub routes: Vec<RouteStatus>,
    /// The streams that start, pass or end here.
    pub streams: Vec<FlowStatus>,
    /// The streams that any node in reach offers.
    pub offers: Vec<Offer>,
    /// What became of their packets.
    pub counters: Counters,
    /// The telemetry tunnels that end here.
    pub telemetry: Vec<TunnelStatus>,
}

/// A node in earshot.
#[derive(Clone, Debug, Serialize)]
pub struct NeighbourStatus {
    /// Its name, or its id until that is known.
    pub name: String,
    /// Its address.
    pub address: SocketAddr,
    /// `up`, `suspect`, `down`, `connecting`, or `heard` if no link to it is needed.
    pub state: &'static str,
    /// The link's figures, while it is up or suspect.
    pub link: Option<LinkFigures>,
}

/// A node of the mesh.
#[derive(Clone, Debug, Serialize)]
pub struct MeshNode {
    /// Its name.
    pub name: Name,
    /// Where it stands, if it knows.
    pub position: Option<Position>,
}

/// One direction of a link of the mesh.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct MeshLink {
    /// The sending end.
    pub from: String,
    /// The receiving end.
    pub to: String,
    /// Its figures.
    #[serde(flatten)]
    pub figures: LinkFigures,
}

/// A [`LinkState`], whose fields say what each figure is, in the units that their names end in.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[expect(missing_docs)]
pub struct LinkFigures {
    pub capacity_kbps: f64,
    pub load_kbps: Option<f64>,
    pub delay_ms: f64,
    pub queue_delay_ms: f64,
    pub loss_out_pct: f64,
    pub loss_in_pct: f64,
    pub residual_loss_pct: f64,
    pub etx: f64,
    pub suspect: bool,
    pub retries: Option<f64>,
    pub busy_pct: Option<f64>,
    pub signal_dbm: Option<f64>,
    pub channel: Option<u16>,
    pub rate_mbps: Option<f64>,
}

/// The best route to one node.
#[derive(Clone, Debug, Serialize)]
pub struct RouteStatus {
    /// The node.
    pub to: String,
    /// Every node on the way, both ends included.
    pub path: Vec<String>,
}

/// A stream as a relay sees it.
#[derive(Clone, Debug, Serialize)]
pub struct FlowStatus {
    /// The node that sends it.
    pub source: String,
    /// Tells it from that node's other streams.
    pub session: u32,
    /// Its policy.
    pub policy: &'static str,
    /// Its latest way on from here to each destination, both ends included.
    pub paths: Vec<Vec<String>>,
    /// Packets seen.
    pub packets: u64,
    /// Their payload.
    pub bytes: u64,
}

impl From<LinkState> for LinkFigures {
    fn from(link: LinkState) -> Self {
        Self {
            capacity_kbps: link.capacity.as_kbps(),
            load_kbps: Some(link.load.as_kbps()),
            delay_ms: as_millis(link.delay),
            queue_delay_ms: as_millis(link.queue_delay()),
            loss_out_pct: 100.0 * link.loss_out,
            loss_in_pct: 100.0 * link.loss_in,
            residual_loss_pct: 100.0 * link.residual_loss,
            etx: link.etx(),
            suspect: link.suspect,
            retries: link.radio.retries,
            busy_pct: link.radio.busy.map(|busy| 100.0 * busy),
            signal_dbm: link.radio.signal_dbm,
            channel: link.radio.channel,
            rate_mbps: link.radio.rate.map(|rate| rate.as_mbps()),
        }
    }
}

impl Node {
    /// The names of the nodes that it can reach, in order, without its own.
    pub fn known_names(&self) -> Vec<Name> {
        let reachable = search::reachable(&self.view, self.id).into_iter().filter(|&node| node != self.id);
        let mut names: Vec<_> =
            reachable.filter_map(|node| Some(self.view.report(node)?.name.clone())).collect();
        names.sort();
        names
    }

    /// A route from here, as the names of every node on it.
    pub fn spell(&self, route: &Route) -> Vec<String> {
        std::iter::once(&self.id).chain(route.iter()).map(|&node| self.view.name_of(node)).collect()
    }

    /// All that it knows.
    pub fn status(&self, now: Instant) -> NodeStatus {
        let others = self.known_names();
        let everyone = || std::iter::once(&self.name).chain(&others);
        let route_to = |name: &Name| {
            Some(RouteStatus {
                to: name.to_string(),
                path: self.spell(&search::best(&self.view, self.id, name.id())?),
            })
        };
        NodeStatus {
            name: self.name.clone(),
            neighbours: self.neighbour_statuses(now),
            nodes: everyone()
                .map(|name| MeshNode {
                    name: name.clone(),
                    position: self.view.report(name.id()).and_then(|it| it.position),
                })
                .collect(),
            links: everyone().flat_map(|name| self.mesh_links_from(now, name)).collect(),
            routes: others.iter().take(MAX_ROUTES_SHOWN).filter_map(route_to).collect(),
            streams: self.flow_statuses(now),
            offers: self.offers(),
            counters: self.counters.clone(),
            telemetry: self.tunnels.statuses(),
        }
    }

    fn mesh_links_from(&self, now: Instant, name: &Name) -> impl Iterator<Item = MeshLink> {
        let from = name.id();
        self.view.links_from(from).map(move |(to, link)| {
            let mut figures = LinkFigures::from(link);
            figures.load_kbps.take_if(|_| from != self.id && !self.view.knows_load((from, to), now));
            MeshLink { from: name.to_string(), to: self.view.name_of(to), figures }
        })
    }

    fn neighbour_statuses(&self, now: Instant) -> Vec<NeighbourStatus> {
        let statuses = self.neighbours.iter().map(|(path, neighbour)| {
            let link = self.links.iter().find(|link| link.path == path);
            let figures = link.and_then(|link| state_if_up(now, link, &self.neighbours));
            let state = match (link, figures) {
                (_, Some(figures)) if figures.suspect => "suspect",
                (_, Some(_)) => "up",
                _ if neighbour.is_silent(now) => "down",
                (Some(link), None) if link.is_measured() => "down",
                (Some(_), None) => "connecting",
                (None, None) => "heard",
            };
            NeighbourStatus {
                name: self.view.name_of(neighbour.id),
                address: path.remote,
                state,
                link: figures.map(Into::into),
            }
        });
        statuses.collect()
    }

    fn flow_statuses(&self, now: Instant) -> Vec<FlowStatus> {
        let live = self.flows.iter().filter(|(_, flow)| flow.is_stream && now.since(flow.seen_at) < secs(2));
        live.map(|(stream, flow)| FlowStatus {
            source: self.view.name_of(stream.source),
            session: stream.session,
            policy: policy::by_code(flow.policy).map_or("unknown", |policy| policy.name),
            paths: flow.routes.iter().map(|route| self.spell(route)).collect(),
            packets: flow.packets,
            bytes: flow.size.as_bytes() as u64,
        })
        .collect()
    }
}
