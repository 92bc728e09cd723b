//! Andreopoulos, Mastronarde and van der Schaar: for each packet, each node chooses the path, the retry
//! limit and the modulation together. The variants differ in how far a node can see.

mod choice;
mod leg;
mod overlay;
mod paths;

use std::collections::{BTreeMap, BTreeSet};

use hopcast_common::radio::RadioSettings;
use hopcast_common::route::Hop;
use hopcast_common::{NodeId, Route};

pub(super) use self::leg::best_rate;
use self::overlay::Overlay;
use super::Policy;
use crate::hop::{self, Junction, Need, Steering};
use crate::{Aid, Aids, Parcel, Placement, Planner, Situation};

/// Whatever the deadline allows, more would only hold the radio for a neighbour that has gone.
pub(super) const MAX_ATTEMPTS: u8 = 12;

/// The most destinations that a relay keeps beliefs for. With one more, it starts afresh.
const MAX_DESTINATIONS: usize = 256;

const SHARED: Policy = Policy {
    source: "Andreopoulos, Mastronarde and van der Schaar, Cross-layer optimized video streaming over wireless multihop mesh networks",
    queueing: hop::by_deadline_then_worth,
    needs: &[Need::Rate, Need::RetryLimit],
    aids: Aids::NONE.with(Aid::Importance),
    ..Policy::PLAIN
};

pub(super) static END_TO_END: Policy = Policy {
    name: "cross-layer",
    code: 3,
    summary: "path, retry limit and modulation for each packet at each hop",
    planner: || Chooser::boxed(Scheme::END_TO_END),
    steering: Some(|| Chooser::boxed(Scheme::END_TO_END)),
    ..SHARED
};

pub(super) static LOCAL: Policy = Policy {
    name: "cross-layer-local",
    code: 4,
    summary: "cross-layer, estimating all but a node's own links",
    planner: || Chooser::boxed(Scheme::LOCAL),
    steering: Some(|| Chooser::boxed(Scheme::LOCAL)),
    ..SHARED
};

pub(super) static ESTIMATE: Policy = Policy {
    name: "cross-layer-estimate",
    code: 5,
    summary: "cross-layer, estimating every link",
    planner: || Chooser::boxed(Scheme::ESTIMATE),
    steering: Some(|| Chooser::boxed(Scheme::ESTIMATE)),
    ..SHARED
};

pub(super) static HIGHEST_BANDWIDTH: Policy = Policy {
    name: "highest-bandwidth",
    code: 12,
    summary: "baseline: the widest path for each packet at each hop",
    planner: || Chooser::boxed(Scheme::WIDEST),
    steering: Some(|| Chooser::boxed(Scheme::WIDEST)),
    ..SHARED
};

#[derive(Clone, Copy)]
struct Scheme {
    /// The information horizon: whether a node has news of a link.
    sees: fn(NodeId, Hop) -> bool,
    rule: choice::Rule,
}

impl Scheme {
    const END_TO_END: Self = Self { sees: |_, _| true, rule: choice::by_utility };
    const LOCAL: Self = Self { sees: |here, (from, _)| from == here, ..Self::END_TO_END };
    const ESTIMATE: Self = Self { sees: |_, _| false, ..Self::END_TO_END };
    const WIDEST: Self = Self { rule: choice::by_bandwidth, ..Self::END_TO_END };
}

/// What one variant has to weigh, and to be told, for each packet.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// The variant.
    pub policy: &'static Policy,
    /// The paths that it chooses among.
    pub paths: usize,
    /// The links on them of which it needs news.
    pub links_followed: usize,
}

/// The effort of each variant of `cross-layer`, at the source of a stream.
pub fn efforts(&Situation { view, from, to, .. }: &Situation) -> [Effort; 3] {
    let paths = paths::between(view, from, to);
    let links: BTreeSet<_> = paths.iter().flat_map(|path| path.hops(from)).collect();
    [(&END_TO_END, Scheme::END_TO_END), (&LOCAL, Scheme::LOCAL), (&ESTIMATE, Scheme::ESTIMATE)].map(
        |(policy, scheme)| {
            let links_followed = links.iter().filter(|&&hop| (scheme.sees)(from, hop)).count();
            Effort { policy, paths: paths.len(), links_followed }
        },
    )
}

/// Makes the same choice at the source as at every relay.
struct Chooser {
    scheme: Scheme,
    overlays: BTreeMap<NodeId, Overlay>,
}

impl Chooser {
    fn boxed(scheme: Scheme) -> Box<Self> {
        Box::new(Self { scheme, overlays: BTreeMap::new() })
    }

    fn overlay(&mut self, junction: &Junction, goal: NodeId) -> &mut Overlay {
        if self.overlays.len() >= MAX_DESTINATIONS && !self.overlays.contains_key(&goal) {
            self.overlays.clear();
        }
        let overlay = self.overlays.entry(goal).or_default();
        overlay.list(junction.now, junction.view, junction.here, goal);
        overlay
    }
}

impl Steering for Chooser {
    fn steer(&mut self, junction: &Junction, ahead: &Route) -> Option<(Route, RadioSettings)> {
        let (scheme, overlay) = (self.scheme, self.overlay(junction, *ahead.last()?));
        let allowed =
            |route: &Route| if junction.is_source { route == ahead } else { route.len() <= ahead.len() };
        if !overlay.routes.iter().any(allowed) {
            return Some((ahead.clone(), RadioSettings::default()));
        }
        let choice = overlay.choose(scheme, junction, allowed)?;
        let radio =
            RadioSettings { rate: choice.first.rate, attempts: Some(choice.attempts), ..Default::default() };
        Some((overlay.routes[choice.path].clone(), radio))
    }
}

impl Planner for Chooser {
    fn plan(&mut self, situation: &Situation) -> Vec<Route> {
        let overlay = self.overlays.entry(situation.to).or_default();
        overlay.list(situation.now, situation.view, situation.from, situation.to);
        // One for each first link is enough to tell what the mesh can carry.
        let mut firsts = BTreeSet::new();
        overlay.routes.iter().filter(|route| firsts.insert(route[0])).cloned().collect()
    }

    fn place(&mut self, situation: &Situation, parcel: &Parcel) -> Option<Placement> {
        let &Situation { now, view, from: here, radio, .. } = situation;
        let junction =
            Junction { now, view, here, radio, is_source: true, size: parcel.size, deadline: parcel.due };
        let (scheme, overlay) = (self.scheme, self.overlay(&junction, situation.to));
        // A packet that no path suits is left to the node, which drops it and counts it.
        let path = overlay.choose(scheme, &junction, |_| true).map_or(0, |choice| choice.path);
        overlay.routes.get(path).cloned().map(Placement::on)
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::link::LinkState;
    use hopcast_common::{Bitrate, Size, millis};

    use super::*;
    use crate::testing::{Scene, id, link, route};

    /// Two hops through `a`, or three through `b` and `c`.
    fn fork() -> Scene {
        let pairs = [("cam", "a"), ("a", "base"), ("cam", "b"), ("b", "c"), ("c", "base")];
        Scene::new(&pairs.map(|(a, b)| (a, b, link(10))))
    }

    fn first_route(policy: &Policy, scene: &Scene) -> Route {
        (policy.planner)().place(&scene.situation(), &scene.parcel(1)).unwrap().route
    }

    #[test]
    fn a_queue_is_avoided_only_within_the_horizon() {
        let jammed = LinkState { backlog: Bitrate::mbps(10) * millis(80), ..link(10) };
        let avoids = |from, to| {
            let mut scene = fork();
            scene.view.set((id(from), id(to)), jammed, scene.now);
            [&END_TO_END, &LOCAL, &ESTIMATE, &HIGHEST_BANDWIDTH]
                .map(|it| first_route(it, &scene) != route("a-base"))
        };
        assert_eq!(avoids("cam", "a"), [true, true, false, false]);
        assert_eq!(avoids("a", "base"), [true, false, false, false]);
    }

    #[test]
    fn a_relay_never_lengthens_a_route_and_drops_what_cannot_arrive() {
        let mut scene = fork();
        let jammed = LinkState { backlog: Bitrate::mbps(10) * millis(80), ..link(10) };
        scene.view.set((id("a"), id("base")), jammed, scene.now);
        let steer = |time_left| {
            let Scene { now, view, radio, .. } = &scene;
            let (size, deadline) = (Size::bytes(1000), *now + millis(time_left));
            let junction =
                Junction { now: *now, view, here: id("cam"), radio, is_source: false, size, deadline };
            Chooser::boxed(Scheme::END_TO_END).steer(&junction, &route("a-base")).map(|(route, _)| route)
        };
        assert_eq!([steer(200), steer(50)], [Some(route("a-base")), None]);
    }
}
