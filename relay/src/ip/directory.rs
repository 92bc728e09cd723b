//! Which node has which addresses.
//!
//! A node with addresses sends them to each node that it can reach, and asks for theirs, once for each run of that node.
//! Reports cannot carry them, since a relay of the first release would leave them out.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use hopcast_common::ip::IpNet;
use hopcast_common::{Instant, NodeId, millis, secs};
use hopcast_routing::{Topology, search};

/// A question is repeated at doubling intervals, from the first to the second. A node of the first release never answers.
const FIRST_RETRY: Duration = millis(500);
const MAX_RETRY: Duration = secs(64);

/// The most questions that one review asks.
const MAX_QUESTIONS: usize = 16;

/// It has an entry for each node of the topology at most.
#[derive(Default)]
pub(super) struct Directory {
    entries: BTreeMap<NodeId, Entry>,
}

#[derive(Default)]
struct Entry {
    prefixes: Vec<IpNet>,
    /// The run of the node that was last asked.
    instance: Option<u32>,
    /// When to ask again, and how long to wait after that; `None` once it has answered.
    retry: Option<(Instant, Duration)>,
    is_reachable: bool,
}

impl Directory {
    /// Follows the topology, and returns the nodes that are to be asked now.
    pub fn review(&mut self, now: Instant, topology: &Topology, me: NodeId) -> Vec<NodeId> {
        let (reachable, mut questions) = (search::reachable(topology, me), Vec::new());
        self.entries.retain(|&node, _| topology.report(node).is_some());
        for (node, report) in topology.reports().filter(|&(node, _)| node != me) {
            let entry = self.entries.entry(node).or_default();
            let was_reachable = std::mem::replace(&mut entry.is_reachable, reachable.contains(&node));
            let is_new_run = entry.instance.replace(report.instance) != Some(report.instance);
            if is_new_run || (!was_reachable && entry.retry.is_some()) {
                entry.retry = Some((now, FIRST_RETRY));
            }
            if let Some((at, wait)) = &mut entry.retry
                && *at <= now
                && entry.is_reachable
                && questions.len() < MAX_QUESTIONS
            {
                (*at, *wait) = (now + *wait, (*wait * 2).min(MAX_RETRY));
                questions.push(node);
            }
        }
        questions
    }

    /// Takes what a node has said. A question does not show that it knows our addresses, as an answer does.
    pub fn learn(&mut self, node: NodeId, prefixes: Vec<IpNet>, is_answer: bool) {
        if let Some(entry) = self.entries.get_mut(&node) {
            entry.prefixes = prefixes;
            entry.retry.take_if(|_| is_answer);
        }
    }

    /// The node in reach with the longest prefix that holds `address`; of two such, the one with the lower id.
    pub fn owner(&self, address: IpAddr) -> Option<NodeId> {
        let matches =
            self.all().filter(|(_, prefix, is_reachable)| *is_reachable && prefix.contains(&address));
        matches.min_by_key(|&(node, prefix, _)| (u8::MAX - prefix.prefix_len(), node)).map(|(node, ..)| node)
    }

    /// Each prefix, with its node and whether that is in reach.
    pub fn all(&self) -> impl Iterator<Item = (NodeId, IpNet, bool)> {
        self.entries
            .iter()
            .flat_map(|(&node, entry)| entry.prefixes.iter().map(move |&it| (node, it, entry.is_reachable)))
    }
}
