//! Andreopoulos, Mastronarde and van der Schaar: for each packet, each node chooses the path, the retry
//! limit and the modulation together. The variants differ in how far a node can see.

mod choice;
mod link_model;
mod overlay;
mod paths;
mod scheme;

use std::collections::{BTreeMap, BTreeSet};

use hopcast_common::radio::RadioSettings;
use hopcast_common::{NodeId, Route};

pub(super) use self::link_model::best_rate;
use self::overlay::Overlay;
use self::scheme::Scheme;
use super::plain::PLAIN;
use crate::hop::{self, ForwardingContext, RadioFeature, Steering};
use crate::{Aid, Aids, PacketMeta, Placement, PlanContext, Planner, Policy, PolicyParams};

/// The most destinations that a relay keeps an overlay for. With one more, it starts afresh.
const MAX_DESTINATIONS: usize = 256;

const COMMON: Policy = Policy {
    source: "Andreopoulos, Mastronarde and van der Schaar, Cross-layer optimized video streaming over wireless multihop mesh networks",
    queueing: hop::by_deadline_then_importance,
    needs: &[RadioFeature::Rate, RadioFeature::RetryLimit],
    aids: Aids::NONE.with(Aid::Importance),
    ..PLAIN
};

pub(super) static END_TO_END: Policy = Policy {
    name: "cross-layer",
    code: 3,
    summary: "path, retry limit and modulation for each packet at each hop",
    planner: || CrossLayer::boxed(Scheme::END_TO_END),
    steering: Some(|| CrossLayer::boxed(Scheme::END_TO_END)),
    ..COMMON
};

pub(super) static LOCAL: Policy = Policy {
    name: "cross-layer-local",
    code: 4,
    summary: "cross-layer, estimating all but a node's own links",
    planner: || CrossLayer::boxed(Scheme::LOCAL),
    steering: Some(|| CrossLayer::boxed(Scheme::LOCAL)),
    ..COMMON
};

pub(super) static ESTIMATE: Policy = Policy {
    name: "cross-layer-estimate",
    code: 5,
    summary: "cross-layer, estimating every link",
    planner: || CrossLayer::boxed(Scheme::ESTIMATE),
    steering: Some(|| CrossLayer::boxed(Scheme::ESTIMATE)),
    ..COMMON
};

pub(super) static HIGHEST_BANDWIDTH: Policy = Policy {
    name: "highest-bandwidth",
    code: 12,
    summary: "baseline: the widest path for each packet at each hop",
    planner: || CrossLayer::boxed(Scheme::WIDEST),
    steering: Some(|| CrossLayer::boxed(Scheme::WIDEST)),
    ..COMMON
};

pub(super) static ETX_PER_PACKET: Policy = Policy {
    name: "etx-per-packet",
    code: 18,
    summary: "baseline: the least ETX that is in time, for each packet at each hop",
    planner: || CrossLayer::boxed(Scheme::LEAST_ETX),
    steering: Some(|| CrossLayer::boxed(Scheme::LEAST_ETX)),
    ..COMMON
};

/// One variant's cost in computation and signalling.
#[derive(Clone, Copy, Debug)]
pub struct Overhead {
    /// The variant.
    pub policy: &'static Policy,
    /// The paths that it chooses among.
    pub paths: usize,
    /// The links on them of which it needs link-state updates.
    pub links_followed: usize,
}

/// The overhead of each variant of `cross-layer`, at the source of a stream.
pub fn overheads(&PlanContext { view: topology, from, to, .. }: &PlanContext) -> [Overhead; 3] {
    let paths = paths::between(topology, from, to);
    let links: BTreeSet<_> = paths.iter().flat_map(|path| path.hops(from)).collect();
    [(&END_TO_END, Scheme::END_TO_END), (&LOCAL, Scheme::LOCAL), (&ESTIMATE, Scheme::ESTIMATE)].map(
        |(policy, scheme)| {
            let links_followed = links.iter().filter(|&&hop| (scheme.sees)(from, hop)).count();
            Overhead { policy, paths: paths.len(), links_followed }
        },
    )
}

/// Makes the same choice at the source as at every relay.
struct CrossLayer {
    scheme: Scheme,
    max_attempts: u8,
    overlays: BTreeMap<NodeId, Overlay>,
}

impl CrossLayer {
    fn boxed(scheme: Scheme) -> Box<Self> {
        Box::new(Self {
            scheme,
            max_attempts: PolicyParams::default().max_attempts as u8,
            overlays: BTreeMap::new(),
        })
    }

    fn overlay(&mut self, context: &ForwardingContext, destination: NodeId) -> &mut Overlay {
        if self.overlays.len() >= MAX_DESTINATIONS && !self.overlays.contains_key(&destination) {
            self.overlays.clear();
        }
        let overlay = self.overlays.entry(destination).or_default();
        overlay.list(context.now, context.view, context.here, destination);
        overlay.max_attempts = self.max_attempts;
        overlay
    }
}

impl Steering for CrossLayer {
    fn steer(&mut self, context: &ForwardingContext, ahead: &Route) -> Option<(Route, RadioSettings)> {
        let (scheme, overlay) = (self.scheme, self.overlay(context, *ahead.last()?));
        let allowed =
            |route: &Route| if context.is_source { route == ahead } else { route.len() <= ahead.len() };
        if !overlay.routes.iter().any(allowed) {
            return Some((ahead.clone(), RadioSettings::default()));
        }
        let choice = overlay.choose(scheme, context, allowed)?;
        let radio =
            RadioSettings { rate: choice.first.rate, attempts: Some(choice.attempts), ..Default::default() };
        Some((overlay.routes[choice.path].clone(), radio))
    }

    fn set_params(&mut self, params: &PolicyParams) {
        self.max_attempts = (params.max_attempts as u8).max(1);
    }
}

impl Planner for CrossLayer {
    fn plan(&mut self, context: &PlanContext) -> Vec<Route> {
        let overlay = self.overlays.entry(context.to).or_default();
        overlay.list(context.now, context.view, context.from, context.to);
        // One for each first link is enough to tell what the mesh can carry.
        let mut firsts = BTreeSet::new();
        overlay.routes.iter().filter(|route| firsts.insert(route[0])).cloned().collect()
    }

    fn place(&mut self, context: &PlanContext, packet: &PacketMeta) -> Option<Placement> {
        let &PlanContext { now, view: topology, from: here, radio, .. } = context;
        let at_source = ForwardingContext {
            now,
            view: topology,
            here,
            radio,
            is_source: true,
            size: packet.size,
            deadline: packet.due,
        };
        let (scheme, overlay) = (self.scheme, self.overlay(&at_source, context.to));
        // A packet that no path suits is left to the node, which drops it and counts it.
        let path = overlay.choose(scheme, &at_source, |_| true).map_or(0, |choice| choice.path);
        overlay.routes.get(path).cloned().map(Placement::on)
    }

    fn set_params(&mut self, params: &PolicyParams) {
        self.max_attempts = (params.max_attempts as u8).max(1);
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::link::LinkState;
    use hopcast_common::{Bitrate, Size, millis};

    use super::*;
    use crate::testing::{PlanFixture, id, link, route};

    /// Two hops through `a`, or three through `b` and `c`.
    fn fork() -> PlanFixture {
        let pairs = [("cam", "a"), ("a", "base"), ("cam", "b"), ("b", "c"), ("c", "base")];
        PlanFixture::new(&pairs.map(|(a, b)| (a, b, link(10))))
    }

    fn first_route(policy: &Policy, fixture: &PlanFixture) -> Route {
        (policy.planner)().place(&fixture.context(), &fixture.packet(1)).unwrap().route
    }

    #[test]
    fn a_queue_is_avoided_only_within_the_horizon() {
        let congested = LinkState { backlog: Bitrate::mbps(10) * millis(80), ..link(10) };
        let avoids = |from, to| {
            let mut fixture = fork();
            fixture.view.set((id(from), id(to)), congested, fixture.now);
            [&END_TO_END, &LOCAL, &ESTIMATE, &HIGHEST_BANDWIDTH]
                .map(|it| first_route(it, &fixture) != route("a-base"))
        };
        assert_eq!(avoids("cam", "a"), [true, true, false, false]);
        assert_eq!(avoids("a", "base"), [true, false, false, false]);
    }

    #[test]
    fn a_relay_never_lengthens_a_route_and_drops_what_cannot_arrive() {
        let mut fixture = fork();
        let congested = LinkState { backlog: Bitrate::mbps(10) * millis(80), ..link(10) };
        fixture.view.set((id("a"), id("base")), congested, fixture.now);
        let steer = |time_left| {
            let PlanFixture { now, view: topology, radio, .. } = &fixture;
            let (size, deadline) = (Size::bytes(1000), *now + millis(time_left));
            let context = ForwardingContext {
                now: *now,
                view: topology,
                here: id("cam"),
                radio,
                is_source: false,
                size,
                deadline,
            };
            CrossLayer::boxed(Scheme::END_TO_END).steer(&context, &route("a-base")).map(|(route, _)| route)
        };
        assert_eq!([steer(200), steer(50)], [Some(route("a-base")), None]);
    }
}
