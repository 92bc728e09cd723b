//! The reports that this node did not pass to a neighbour, because the node that they came from has a link to it too.
//! If that link is failing they never arrive, and nothing would repeat them.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::route::Hop;
use hopcast_common::{Instant, NodeId, secs};
use hopcast_routing::Topology;

/// A link that has failed is out of its node's report within this.
const LIFETIME: Duration = secs(12);

/// Past it no more are recorded. A mesh so dense has other ways for a report to arrive.
const MAX_ENTRIES: usize = 64;

/// By the node whose report it is and the neighbour: who was to deliver it, and when.
#[derive(Default)]
pub(super) struct Delegated(BTreeMap<(NodeId, NodeId), (NodeId, Instant)>);

impl Delegated {
    /// `node`'s report, which is for the whole mesh, has come from `from`.
    pub fn record(
        &mut self,
        now: Instant,
        node: NodeId,
        from: NodeId,
        topology: &Topology,
        peers: impl Iterator<Item = NodeId>,
    ) {
        // The loss of a node's own link brings a new report of it anyway.
        for peer in peers.filter(|&peer| node != from && peer != node && topology.is_usable((from, peer))) {
            if self.0.len() < MAX_ENTRIES {
                self.0.insert((node, peer), (from, now));
            }
        }
    }

    /// Whose reports are to go to which neighbours after all, as the link that they were left to has gone.
    pub fn take_undelivered(&mut self, now: Instant, topology: &Topology) -> Vec<(NodeId, NodeId)> {
        let is_gone = |hop: Hop| topology.link(hop).is_none();
        self.0.retain(|_, (_, at)| now.since(*at) < LIFETIME);
        self.0
            .extract_if(.., |&(_, peer), &mut (from, _)| is_gone((from, peer)))
            .map(|(key, _)| key)
            .collect()
    }
}
