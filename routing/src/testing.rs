//! Views written out by hand, for tests and benchmarks.

use std::collections::BTreeMap;

use hopcast_common::link::LinkState;
use hopcast_common::wire::{PackedLink, Report};
use hopcast_common::{Bitrate, Name, NodeId, Route, millis};

use crate::View;

fn name(text: &str) -> Name {
    text.parse().expect("a valid name")
}

/// The id of the node with this name.
pub fn id(node: &str) -> NodeId {
    name(node).id()
}

/// A route written like `a-b-base`, without its first node.
pub fn route(nodes: &str) -> Route {
    nodes.split('-').map(id).collect()
}

/// An idle, lossless link with a millisecond of delay.
pub fn link(mbps: u64) -> LinkState {
    LinkState { capacity: Bitrate::mbps(mbps), delay: millis(1), ..LinkState::default() }
}

/// A node's first report.
pub fn report(node: &str, links: &[(&str, LinkState)]) -> Report {
    let links = links.iter().map(|(to, state)| PackedLink::new(id(to), state)).collect();
    Report { name: name(node), instance: 1, version: 1, reach: u8::MAX, position: None, links }
}

/// A view of these links, each the same both ways.
pub fn view_of(links: &[(&str, &str, LinkState)]) -> View {
    let mut nodes = BTreeMap::<&str, Vec<_>>::new();
    for &(a, b, state) in links {
        nodes.entry(a).or_default().push((b, state));
        nodes.entry(b).or_default().push((a, state));
    }
    let mut view = View::default();
    for (node, links) in nodes {
        view.learn(&report(node, &links));
    }
    view
}
