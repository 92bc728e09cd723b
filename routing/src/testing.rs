//! Views written out by hand, for tests and benchmarks.

use std::collections::BTreeMap;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{PackedLink, Report, Worth};
use hopcast_common::{Bitrate, Instant, Name, NodeId, Route, millis};

use crate::discovery::Findings;
use crate::hop::Radio;
use crate::{Aids, Chart, Demand, Ledger, Parcel, Situation, Tuning, View};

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
    Report {
        name: name(node),
        instance: 1,
        version: 1,
        reach: u8::MAX,
        position: None,
        links,
        offers: Box::default(),
    }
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

/// What a planner at `cam` goes by, for a stream to `base`.
#[expect(missing_docs)]
pub struct Scene {
    pub now: Instant,
    pub view: View,
    pub found: Findings,
    pub radio: Radio,
    pub ledger: Ledger,
    pub demand: Demand,
}

impl Scene {
    /// A stream of 2 Mb/s in GOPs of ten, with these links both reported and discovered.
    pub fn new(links: &[(&str, &str, LinkState)]) -> Self {
        let (view, mut found) = (view_of(links), Findings::default());
        found.chart = Chart::of(&view);
        let demand = Demand {
            rate: Bitrate::mbps(2),
            weight: Default::default(),
            latency: millis(200),
            frame_interval: millis(40),
            gop: Some(10),
            aids: Aids::NONE,
            policy: crate::policy::DEFAULT,
            tuning: Tuning::default(),
        };
        Self { now: Instant::ZERO, view, found, radio: Radio::default(), ledger: Ledger::default(), demand }
    }

    /// The same, as a planner takes it.
    pub fn situation(&self) -> Situation<'_> {
        let Self { now, view, found, radio, ledger, demand } = self;
        Situation { now: *now, view, found, radio, ledger, from: id("cam"), to: id("base"), demand }
    }

    /// A full packet of a frame that has just been coded.
    pub fn parcel(&self, place_in_gop: u32) -> Parcel {
        let kind = Some(if place_in_gop == 0 { FrameKind::I } else { FrameKind::P });
        let due = self.now + self.demand.latency;
        Parcel { size: FULL_DATAGRAM, kind, place_in_gop, worth: Worth::of(100.0), due }
    }
}
