//! Where packets were dropped, and why.

use std::collections::BTreeMap;

use hopcast_common::Name;
use hopcast_relay::{ByKind, Cause};
use serde::Serialize;

use super::RelayTotals;
use crate::Mesh;
use crate::network::AirLosses;

/// One node's share of [`RelayTotals::discarded`] and of [`AirReport::datagrams_lost`](super::AirReport).
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeDrops {
    /// The node.
    pub node: Name,
    /// The streams' packets that it discarded, by cause and frame type.
    pub discarded: BTreeMap<Cause, ByKind>,
    /// Its datagrams that its radios or peer links lost, by cause.
    pub datagrams_lost: AirLosses,
}

impl NodeDrops {
    /// Takes each node's counters and losses, in the mesh's order.
    pub(super) fn all(mesh: &Mesh, counters: Vec<RelayTotals>, losses: Vec<AirLosses>) -> Vec<Self> {
        let all = mesh.nodes.iter().zip(counters).zip(losses).map(|((node, counters), datagrams_lost)| {
            Self { node: node.name.clone(), discarded: counters.discarded, datagrams_lost }
        });
        all.filter(|it| !it.discarded.is_empty() || it.datagrams_lost != AirLosses::default()).collect()
    }
}
