//! The known links, numbered, so that planning looks nothing up by name.

use std::collections::VecDeque;
use std::ops::Range;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{Bitrate, NodeId, Route};

use crate::search::LinkGraph;
use crate::{LinkMap, Topology};

#[derive(Default)]
pub(super) struct Graph {
    /// In order.
    pub nodes: Vec<NodeId>,
    /// In order of their near ends.
    pub links: Vec<Link>,
    /// Where each node's links begin, and where the last one's end.
    starts: Vec<usize>,
    /// For each node, those with a link to or from it.
    neighbours: Vec<Vec<usize>>,
}

pub(super) struct Link {
    pub from: usize,
    pub to: usize,
    pub state: LinkState,
}

impl Graph {
    pub fn of(map: &LinkMap) -> Self {
        let mut nodes: Vec<_> = map.links.keys().flat_map(|&(from, to)| [from, to]).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let index = |node| nodes.partition_point(|&other| other < node);
        let links: Vec<_> = map
            .links
            .iter()
            .map(|(&(from, to), &state)| Link { from: index(from), to: index(to), state })
            .collect();
        let mut neighbours = vec![Vec::new(); nodes.len()];
        for link in &links {
            if !neighbours[link.from].contains(&link.to) {
                neighbours[link.from].push(link.to);
                neighbours[link.to].push(link.from);
            }
        }
        let starts = (0..=nodes.len()).map(|node| links.partition_point(|link| link.from < node)).collect();
        Self { nodes, links, starts, neighbours }
    }

    pub fn index_of(&self, node: NodeId) -> Option<usize> {
        self.nodes.binary_search(&node).ok()
    }

    pub fn link(&self, (from, to): Hop) -> Option<usize> {
        self.links_from(self.index_of(from)?).find(|&at| self.nodes[self.links[at].to] == to)
    }

    pub fn ends(&self, link: &Link) -> Hop {
        (self.nodes[link.from], self.nodes[link.to])
    }

    /// Those of a route's links that it has.
    pub fn links_of(&self, from: NodeId, route: &Route) -> impl Iterator<Item = usize> {
        route.hops(from).filter_map(|hop| self.link(hop))
    }

    /// Takes the figures of the links that the source gets updates of.
    pub fn apply_updates(&mut self, topology: &Topology) {
        for link in &mut self.links {
            link.state = topology.updated((self.nodes[link.from], self.nodes[link.to])).unwrap_or(link.state);
        }
    }

    /// Each capacity that is known.
    pub fn capacities(&self) -> Vec<(Hop, Bitrate)> {
        let known = self.links.iter().filter(|link| link.state.capacity > Bitrate::ZERO);
        known.map(|link| (self.ends(link), link.state.capacity)).collect()
    }

    /// Holds each link's capacity to `factor` times what it was `before`.
    pub fn limit_growth(&mut self, before: &[(Hop, Bitrate)], factor: f64) {
        for &(hop, was) in before {
            if let Some(at) = self.link(hop) {
                let capacity = &mut self.links[at].state.capacity;
                *capacity = (*capacity).min(was * factor);
            }
        }
    }

    pub fn links_from(&self, node: usize) -> Range<usize> {
        self.starts[node]..self.starts[node + 1]
    }

    pub fn neighbours(&self, node: usize) -> &[usize] {
        &self.neighbours[node]
    }

    /// For each node, a number of hops that no route from it to `goal` is under.
    pub fn hops_to(&self, goal: usize) -> Vec<Option<usize>> {
        let (mut hops, mut frontier) = (vec![None; self.nodes.len()], VecDeque::from([(goal, 0)]));
        hops[goal] = Some(0);
        while let Some((node, so_far)) = frontier.pop_front() {
            for &next in self.neighbours(node) {
                if hops[next].is_none() {
                    hops[next] = Some(so_far + 1);
                    frontier.push_back((next, so_far + 1));
                }
            }
        }
        hops
    }
}

impl LinkGraph for Graph {
    fn links_from(&self, from: NodeId) -> impl Iterator<Item = (NodeId, LinkState)> {
        let links = self.index_of(from).map_or(&[][..], |node| &self.links[Self::links_from(self, node)]);
        links.iter().map(|link| (self.nodes[link.to], link.state))
    }
}
