//! A plain map of some of the mesh: what route discovery has turned up, or a copy of a [`View`].

use std::collections::BTreeMap;

use hopcast_common::NodeId;
use hopcast_common::link::LinkState;
use hopcast_common::radio::Position;
use hopcast_common::route::Hop;

use crate::View;
use crate::search::Topology;

/// Links with their figures, and where nodes stand.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chart {
    /// Each direction that is known.
    pub links: BTreeMap<Hop, LinkState>,
    /// Each position that is known.
    pub positions: BTreeMap<NodeId, Position>,
}

impl Chart {
    /// Everything in `view`.
    pub fn of(view: &View) -> Self {
        let links_of = |(from, _)| view.links_from(from).map(move |(to, link)| ((from, to), link));
        Self {
            links: view.reports().flat_map(links_of).collect(),
            positions: view.reports().filter_map(|(node, report)| Some((node, report.position?))).collect(),
        }
    }

    /// Whether two nodes are one, or have a link either way.
    pub fn are_adjacent(&self, a: NodeId, b: NodeId) -> bool {
        a == b || self.links.contains_key(&(a, b)) || self.links.contains_key(&(b, a))
    }
}

impl Topology for Chart {
    fn links_from(&self, from: NodeId) -> impl Iterator<Item = (NodeId, LinkState)> {
        let out = self.links.range((from, NodeId(0))..=(from, NodeId(u32::MAX)));
        out.map(|(&(_, to), &link)| (to, link))
    }
}
