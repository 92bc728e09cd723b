//! What one node knows of the mesh: everyone's reports, overlaid with fresher news of links in use.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::wire::Report;
use hopcast_common::{Bitrate, Instant, Name, NodeId, Size, millis, secs};

/// News of a busy or suspect link is repeated several times within this. Once it stops, the link
/// is taken to be idle and well: the word that it recovered may have been lost.
const NEWS_LIFETIME: Duration = millis(600);

/// After this, a link's report is trusted again over old news of it.
const NEWS_MEMORY: Duration = secs(20);

/// The mesh, as far as one node has heard.
#[derive(Clone, Debug, Default)]
pub struct View {
    reports: BTreeMap<NodeId, Report>,
    news: BTreeMap<Hop, News>,
    epoch: u64,
}

#[derive(Clone, Copy, Debug)]
struct News {
    state: LinkState,
    version: u16,
    measured: Instant,
}

/// What a report did to a [`View`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learned {
    /// A node or a link came or went.
    Shape,
    /// Only figures changed.
    Figures,
    /// The view already had it.
    Nothing,
    /// The view has a newer one.
    Outdated,
    /// It is of a new node, and the view is full.
    NoRoom,
}

impl View {
    /// The most nodes that a view holds.
    pub const MAX_NODES: usize = 4096;

    /// Takes in a node's report, if it is newer than the one held.
    pub fn learn(&mut self, report: &Report) -> Learned {
        let node = report.name.id();
        let ends = |report: &Report| report.links.iter().map(|link| link.to()).collect::<Vec<_>>();
        let learned = match self.reports.get(&node) {
            Some(held) if (held.version, held.instance) == (report.version, report.instance) => {
                return Learned::Nothing;
            }
            Some(held) if (held.version, held.instance) > (report.version, report.instance) => {
                return Learned::Outdated;
            }
            Some(held) if ends(held) == ends(report) => Learned::Figures,
            None if self.reports.len() >= Self::MAX_NODES => return Learned::NoRoom,
            _ => Learned::Shape,
        };
        self.epoch += u64::from(learned == Learned::Shape);
        self.reports.insert(node, report.clone());
        learned
    }

    /// Takes in the state of one link as it was at `measured`. Returns whether that was news.
    pub fn update(&mut self, hop: Hop, state: LinkState, version: u16, measured: Instant) -> bool {
        let held = self.news.get(&hop);
        let is_old = |held: &News| {
            version.wrapping_sub(held.version) as i16 <= 0 && measured.since(held.measured) < NEWS_LIFETIME
        };
        if held.is_some_and(is_old) || !self.lists(hop) {
            return false;
        }
        self.store(hop, News { state, version, measured });
        true
    }

    /// Sets the state of one of this node's own links.
    pub fn set(&mut self, hop: Hop, state: LinkState, now: Instant) {
        self.store(hop, News { state, version: 0, measured: now });
    }

    fn store(&mut self, hop: Hop, news: News) {
        let was_suspect = self.news.insert(hop, news).is_some_and(|held| held.state.suspect);
        self.epoch += u64::from(was_suspect != news.state.suspect);
    }

    /// Lets old news lapse.
    pub fn expire(&mut self, now: Instant) {
        self.news.retain(|_, news| {
            if now.since(news.measured) > NEWS_LIFETIME {
                self.epoch += u64::from(news.state.suspect);
                news.state = LinkState {
                    suspect: false,
                    backlog: Size::ZERO,
                    load: Bitrate::ZERO,
                    streams: 0,
                    ..news.state
                };
            }
            now.since(news.measured) < NEWS_MEMORY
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

    /// The state of a link that its near end reports and its far end does not deny.
    /// It counts as suspect if either end finds it so.
    pub fn link(&self, hop: Hop) -> Option<LinkState> {
        let (from, to) = hop;
        let packed = self.report(from)?.links.iter().find(|link| link.to() == to)?;
        if self.reports.contains_key(&to) && !self.lists((to, from)) {
            return None;
        }
        let mut state = self.news.get(&hop).map_or_else(|| packed.state(), |news| news.state);
        state.suspect |= self.news.get(&(to, from)).is_some_and(|news| news.state.suspect);
        Some(state)
    }

    /// Whether a link exists and is not suspect.
    pub fn is_usable(&self, hop: Hop) -> bool {
        self.link(hop).is_some_and(|link| !link.suspect)
    }

    /// When a link's backlog and load were measured, if lately enough to have been passed on.
    pub fn measured_at(&self, hop: Hop) -> Option<Instant> {
        self.news.get(&hop).map(|news| news.measured)
    }

    /// Whether a link's load is known: news of it reaches only the nodes that send across it.
    pub fn knows_load(&self, hop: Hop, now: Instant) -> bool {
        self.measured_at(hop).is_some_and(|at| now.since(at) <= NEWS_LIFETIME)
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
    use crate::testing::{id, link, report, view_of};

    #[test]
    fn a_link_that_its_far_end_denies_is_gone() {
        let mut view = view_of(&[("a", "b", link(10))]);
        assert!(view.is_usable((id("a"), id("b"))));
        assert_eq!(view.learn(&Report { version: 2, ..report("b", &[]) }), Learned::Shape);
        assert_eq!(view.link((id("a"), id("b"))), None);
        assert_eq!(view.learn(&report("b", &[("a", link(10))])), Learned::Outdated);
    }

    #[test]
    fn suspicion_holds_both_ways_and_lapses_unless_repeated() {
        let mut view = view_of(&[("a", "b", link(10))]);
        let suspect = LinkState { suspect: true, ..link(10) };
        assert!(view.update((id("a"), id("b")), suspect, 7, Instant::ZERO));
        assert!(!view.update((id("a"), id("b")), link(10), 6, Instant::ZERO), "older news is ignored");
        assert!(!view.is_usable((id("b"), id("a"))));
        view.expire(Instant::ZERO + secs(1));
        assert!(view.is_usable((id("b"), id("a"))));
    }
}
