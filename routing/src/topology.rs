//! A node's link-state database: every node's report, overlaid with fresher updates of the links in use.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::wire::Report;
use hopcast_common::{Bitrate, Instant, Name, NodeId, Size, millis, secs};

/// A busy or suspect link's update is repeated several times within this. Once updates stop, the link counts
/// as idle and working, since the update that said so may have been lost.
const UPDATE_LIFETIME: Duration = millis(600);

/// After this, a link's last update is dropped and its report applies again.
const UPDATE_RETENTION: Duration = secs(20);

/// The mesh's nodes and links, as far as one node has heard.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    reports: BTreeMap<NodeId, Report>,
    updates: BTreeMap<Hop, StoredUpdate>,
    epoch: u64,
}

#[derive(Clone, Copy, Debug)]
struct StoredUpdate {
    state: LinkState,
    version: u16,
    measured: Instant,
}

/// What a report did to a [`Topology`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportOutcome {
    /// A node or a link came or went.
    Shape,
    /// Only figures changed.
    Figures,
    /// The topology already had it.
    Nothing,
    /// The topology has a newer one.
    Outdated,
    /// It is of a new node, and the topology is full.
    NoRoom,
}

impl Topology {
    /// The most nodes that a topology holds.
    pub const MAX_NODES: usize = 4096;

    /// Takes in a node's report, if it is newer than the one held.
    pub fn learn(&mut self, report: &Report) -> ReportOutcome {
        let node = report.name.id();
        let ends = |report: &Report| report.links.iter().map(|link| link.to()).collect::<Vec<_>>();
        let outcome = match self.reports.get(&node) {
            Some(held) if (held.version, held.instance) == (report.version, report.instance) => {
                return ReportOutcome::Nothing;
            }
            Some(held) if (held.version, held.instance) > (report.version, report.instance) => {
                return ReportOutcome::Outdated;
            }
            Some(held) if ends(held) == ends(report) => ReportOutcome::Figures,
            None if self.reports.len() >= Self::MAX_NODES => return ReportOutcome::NoRoom,
            _ => ReportOutcome::Shape,
        };
        self.epoch += u64::from(outcome == ReportOutcome::Shape);
        self.reports.insert(node, report.clone());
        outcome
    }

    /// Takes in the state of one link as it was at `measured`. Returns whether the update was new.
    pub fn update(&mut self, hop: Hop, state: LinkState, version: u16, measured: Instant) -> bool {
        let held = self.updates.get(&hop);
        let is_old = |held: &StoredUpdate| {
            version.wrapping_sub(held.version) as i16 <= 0 && measured.since(held.measured) < UPDATE_LIFETIME
        };
        if held.is_some_and(is_old) || !self.lists(hop) {
            return false;
        }
        self.store(hop, StoredUpdate { state, version, measured });
        true
    }

    /// Sets the state of one of this node's own links.
    pub fn set(&mut self, hop: Hop, state: LinkState, now: Instant) {
        self.store(hop, StoredUpdate { state, version: 0, measured: now });
    }

    fn store(&mut self, hop: Hop, update: StoredUpdate) {
        let was_suspect = self.updates.insert(hop, update).is_some_and(|held| held.state.suspect);
        self.epoch += u64::from(was_suspect != update.state.suspect);
    }

    /// Expires old link-state updates.
    pub fn expire(&mut self, now: Instant) {
        self.updates.retain(|_, update| {
            if now.since(update.measured) > UPDATE_LIFETIME {
                self.epoch += u64::from(update.state.suspect);
                update.state = LinkState {
                    suspect: false,
                    backlog: Size::ZERO,
                    load: Bitrate::ZERO,
                    streams: 0,
                    ..update.state
                };
            }
            now.since(update.measured) < UPDATE_RETENTION
        });
    }

    /// Forgets the nodes for which `keep` is false.
    pub fn retain(&mut self, mut keep: impl FnMut(NodeId) -> bool) {
        self.reports.retain(|&node, _| keep(node));
    }

    /// Changes whenever the set of usable links does, so that a search need not be repeated before.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Every node's latest report.
    pub fn reports(&self) -> impl ExactSizeIterator<Item = (NodeId, &Report)> {
        self.reports.iter().map(|(&node, report)| (node, report))
    }

    /// One node's latest report.
    pub fn report(&self, node: NodeId) -> Option<&Report> {
        self.reports.get(&node)
    }

    /// The names of all nodes heard of, whether or not they are still there.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.reports.values().map(|report| &report.name)
    }

    /// A node's name, or failing that its id.
    pub fn name_of(&self, node: NodeId) -> String {
        self.report(node).map_or_else(|| node.to_string(), |report| report.name.to_string())
    }

    /// The same on a stream's route. Its far `end` is known by name, though that node's report may come after the video.
    #[doc(hidden)]
    pub fn name_on_route(&self, node: NodeId, end: &Name) -> String {
        if node == end.id() { end.to_string() } else { self.name_of(node) }
    }

    /// The names along such a route, which leads from `source` through `rest`.
    #[doc(hidden)]
    pub fn path(&self, source: NodeId, rest: impl IntoIterator<Item = NodeId>, end: &Name) -> Vec<String> {
        std::iter::once(source).chain(rest).map(|node| self.name_on_route(node, end)).collect()
    }

    /// The state of a link that its near end reports and its far end does not contradict.
    /// It counts as suspect if either end finds it so.
    pub fn link(&self, hop: Hop) -> Option<LinkState> {
        let (from, to) = hop;
        let packed = self.report(from)?.links.iter().find(|link| link.to() == to)?;
        if self.reports.contains_key(&to) && !self.lists((to, from)) {
            return None;
        }
        let mut state = self.updates.get(&hop).map_or_else(|| packed.state(), |update| update.state);
        state.suspect |= self.updates.get(&(to, from)).is_some_and(|update| update.state.suspect);
        Some(state)
    }

    /// Whether a link exists and is not suspect.
    pub fn is_usable(&self, hop: Hop) -> bool {
        self.link(hop).is_some_and(|link| !link.suspect)
    }

    /// When a link's backlog and load were measured, if lately enough to have been passed on.
    pub fn measured_at(&self, hop: Hop) -> Option<Instant> {
        self.updates.get(&hop).map(|update| update.measured)
    }

    /// A link's state by its last update, which only the nodes that have sent across it get.
    pub(crate) fn updated(&self, hop: Hop) -> Option<LinkState> {
        self.updates.get(&hop).map(|update| update.state)
    }

    /// Whether a link's load is known: its updates reach only the nodes that send across it.
    pub fn knows_load(&self, hop: Hop, now: Instant) -> bool {
        self.measured_at(hop).is_some_and(|at| now.since(at) <= UPDATE_LIFETIME)
    }

    /// The links out of a node, suspect ones included.
    pub fn links_from(&self, from: NodeId) -> impl Iterator<Item = (NodeId, LinkState)> {
        let ends = self.report(from).into_iter().flat_map(|report| report.links.iter().map(|link| link.to()));
        ends.filter_map(move |to| Some((to, self.link((from, to))?)))
    }

    /// Whether a link's near end reports it, whatever the far end says.
    pub fn lists(&self, (from, to): Hop) -> bool {
        self.report(from).is_some_and(|report| report.links.iter().any(|link| link.to() == to))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{id, link, report, topology_of};

    #[test]
    fn a_link_that_its_far_end_does_not_report_is_gone() {
        let mut topology = topology_of(&[("a", "b", link(10))]);
        assert!(topology.is_usable((id("a"), id("b"))));
        assert_eq!(topology.learn(&Report { version: 2, ..report("b", &[]) }), ReportOutcome::Shape);
        assert_eq!(topology.link((id("a"), id("b"))), None);
        assert_eq!(topology.learn(&report("b", &[("a", link(10))])), ReportOutcome::Outdated);
    }

    #[test]
    fn a_link_is_suspect_both_ways_until_its_update_expires() {
        let mut topology = topology_of(&[("a", "b", link(10))]);
        let suspect = LinkState { suspect: true, ..link(10) };
        assert!(topology.update((id("a"), id("b")), suspect, 7, Instant::ZERO));
        assert!(
            !topology.update((id("a"), id("b")), link(10), 6, Instant::ZERO),
            "an older update is ignored"
        );
        assert!(!topology.is_usable((id("b"), id("a"))));
        topology.expire(Instant::ZERO + secs(1));
        assert!(topology.is_usable((id("b"), id("a"))));
    }
}
