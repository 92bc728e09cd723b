//! Papageorgiou et al.: minimum-distortion routing. Frames are planned in GOP order, each on the route
//! that is best for it and the frames after it, so the early ones get the links that lose least.

mod distortion;
mod fixed_point;
mod graph;
mod load;
mod programme;

use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{Instant, Route, millis};

use self::distortion::Gop;
use self::graph::Graph;
use self::load::Load;
use super::dsr_etx;
use super::plain::PLAIN;
use crate::{LinkMap, PacketMeta, Placement, PlanContext, Planner, Policy, PolicyParams, search};

const SOURCE: &str =
    "Papageorgiou et al., Distortion-resilient routing for video flows in wireless multi-hop networks";

pub(super) static POLICY: Policy = Policy {
    name: "mdr",
    code: 1,
    source: SOURCE,
    summary: "each frame of a GOP on its route of least distortion",
    discovery: Some(dsr_etx::FLOODING),
    planner: || Box::new(Mdr::new(&DISCOVERED)),
    ..PLAIN
};

pub(super) static FIXED_POINT: Policy = Policy {
    name: "mdr-fixed-point",
    code: 2,
    source: SOURCE,
    summary: "mdr over the whole mesh, with loss from a model of the MAC",
    planner: || Box::new(Mdr::new(&MODELLED)),
    ..PLAIN
};

/// The programme's cost grows with the GOP, so a longer one is planned as several of this length.
const MAX_GOP: u32 = 60;

/// No link is taken to lose less, so that of two clean routes the shorter wins.
const MIN_LOSS: f64 = 0.0005;

/// The graph is built again this often even if no link has come or gone.
const REBUILD_INTERVAL: Duration = millis(1000);

/// The chance that an attempt fails on each link, where a model gives it. Otherwise that is 1 − 1/ETX.
type Failures = Option<Vec<f64>>;

/// Where the links come from.
struct LinkSource {
    version: fn(&PlanContext) -> u64,
    build: fn(&PlanContext, &Load) -> (Graph, Failures),
}

static DISCOVERED: LinkSource = LinkSource {
    version: |context| context.found.version,
    build: |context, _| (Graph::of(&context.found.chart), None),
};

static MODELLED: LinkSource = LinkSource {
    version: |context| context.view.epoch(),
    build: |context, own| {
        let (map, gop_time) =
            (LinkMap::of(context.view), context.demand.frame_interval * gop_length(context));
        let by_others =
            |(&hop, link): (&Hop, &LinkState)| (link.load - own.of_last_gop(hop) / gop_time) / link.capacity;
        let (graph, offered) = (Graph::of(&map), map.links.iter().map(by_others).collect::<Vec<_>>());
        let failures = fixed_point::losses(&graph, &offered);
        (graph, Some(failures))
    },
};

struct Mdr {
    source: &'static LinkSource,
    params: PolicyParams,
    built: Option<(Instant, u64)>,
    updated_at: Instant,
    graph: Graph,
    failures: Failures,
    hops_to_goal: Vec<Option<usize>>,
    /// The links of the route that takes least airtime.
    quickest: Vec<usize>,
    load: Load,
    /// The routes of this GOP's frames so far.
    planned: Vec<Route>,
    /// The newest frame's place in the GOP, and when it is due.
    frame: Option<(u32, Instant)>,
}

impl Planner for Mdr {
    fn plan(&mut self, context: &PlanContext) -> Vec<Route> {
        self.refresh(context);
        let mut routes = self.planned.clone();
        routes.retain(|route| self.graph.links_of(context.from, route).count() == route.len());
        routes.sort();
        routes.dedup();
        if routes.is_empty() {
            routes.extend(self.route_for(context, 0));
        }
        routes
    }

    fn place(&mut self, context: &PlanContext, packet: &PacketMeta) -> Option<Placement> {
        self.refresh(context);
        if packet.kind.is_none() {
            let is_whole = |route: &&Route| self.graph.links_of(context.from, route).count() == route.len();
            let route = self.planned.iter().rfind(is_whole).cloned();
            return route.or_else(|| self.route_for(context, 0)).map(Placement::on);
        }
        let place = packet.place_in_gop % gop_length(context);
        if self.frame.is_none_or(|(before, due)| place != before || packet.due > due) {
            let begins_gop = self.frame.is_none_or(|(before, _)| place <= before);
            self.load.begin_frame(context.now, place, begins_gop);
            let route = self.route_for(context, place)?;
            if begins_gop {
                self.planned.clear();
            }
            self.planned.push(route);
            self.frame = Some((place, packet.due));
        }
        let route = self.planned.last()?;
        self.load.add(context.now, &self.graph, self.graph.links_of(context.from, route), packet.size);
        Some(Placement::on(route.clone()))
    }

    fn set_params(&mut self, params: &PolicyParams) {
        self.params = *params;
    }
}

fn gop_length(context: &PlanContext) -> u32 {
    context.demand.gop.unwrap_or(MAX_GOP).clamp(1, MAX_GOP)
}

impl Mdr {
    fn new(source: &'static LinkSource) -> Self {
        let (params, graph, hops_to_goal, quickest, load, planned) = Default::default();
        let (built, failures, frame, updated_at) = (None, None, None, Instant::LONG_AGO);
        Self {
            source,
            params,
            built,
            updated_at,
            graph,
            failures,
            hops_to_goal,
            quickest,
            load,
            planned,
            frame,
        }
    }

    fn refresh(&mut self, context: &PlanContext) {
        let &PlanContext { now, view: topology, from, to, .. } = context;
        let version = (self.source.version)(context);
        let is_stale =
            self.built.is_none_or(|(at, then)| then != version || now.since(at) >= REBUILD_INTERVAL);
        if !is_stale && now == self.updated_at {
            return;
        }
        let doublings =
            now.since(self.updated_at).div_duration_f64(self.params.capacity_doubling_time + millis(1));
        let (growth, before) = (doublings.min(32.0).exp2(), self.graph.capacities());
        if is_stale {
            (self.graph, self.failures) = (self.source.build)(context, &self.load);
            self.hops_to_goal = self.graph.index_of(to).map(|to| self.graph.hops_to(to)).unwrap_or_default();
            self.built = Some((now, version));
        }
        self.graph.apply_updates(topology);
        self.graph.limit_growth(&before, growth);
        self.updated_at = now;
        if is_stale {
            let quickest =
                search::cheapest(&self.graph, from, to, |_, link| Some(link.packet_time().as_secs_f64()));
            self.quickest = quickest.iter().flat_map(|route| self.graph.links_of(from, route)).collect();
        }
    }

    /// The best route for the frames from `place` on, over links that carry those already planned.
    fn route_for(&self, context: &PlanContext, place: u32) -> Option<Route> {
        let start = self.graph.index_of(context.from).filter(|_| !self.hops_to_goal.is_empty())?;
        let frames = gop_length(context);
        let room = self.load.room(context, &self.params, &self.graph, &self.quickest, [place, frames]);
        let loss = |at: usize| {
            let link = &self.graph.links[at].state;
            let failure = self.failures.as_ref().map_or_else(|| 1.0 - link.etx().recip(), |all| all[at]);
            let failure = 1.0 - (1.0 - failure) * (1.0 - fixed_point::access(0.0) * room.activity(at));
            let lost = failure.powf(self.params.attempts).max(link.residual_loss).max(MIN_LOSS);
            1.0 - (1.0 - lost) * (1.0 - room.overload_loss(at))
        };
        let gop = Gop::from_frame(place, frames, context.demand.tuning.sensitivity);
        let links = programme::solve(&self.graph, &gop, start, &self.hops_to_goal, loss)?;
        Some(links.into_iter().map(|at| self.graph.nodes[self.graph.links[at].to]).collect())
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::Bitrate;
    use hopcast_common::link::RadioState;

    use super::*;
    use crate::testing::{PlanFixture, link, route};

    /// The routes of a second GOP over a clean diamond side through `a` and a lossier one through `b`. Its I frame has
    /// 25 packets and its P frames 6 each, which makes 2 Mb/s.
    fn gop_over(policy: &Policy, clean: LinkState, lossy: LinkState) -> Vec<Route> {
        let lossy = LinkState { loss_out: 0.25, loss_in: 0.25, ..lossy };
        let mut fixture = PlanFixture::new(&[
            ("cam", "a", link(50)),
            ("a", "base", clean),
            ("cam", "b", lossy),
            ("b", "base", link(50)),
        ]);
        fixture.demand.latency = millis(1000);
        let mut planner = (policy.planner)();
        let frame = |place| {
            fixture.now += fixture.demand.frame_interval;
            let packets = 0..if place == 0 { 25 } else { 6 };
            let placed = packets.map(|_| planner.place(&fixture.context(), &fixture.packet(place)).unwrap());
            placed.reduce(|_, last| last).unwrap().route
        };
        (0..10).chain(0..10).map(frame).collect::<Vec<_>>().split_off(10)
    }

    fn on_clean(routes: &[Route]) -> usize {
        routes.iter().take_while(|it| **it == route("a-base")).count()
    }

    #[test]
    fn a_clean_route_with_room_carries_the_whole_gop() {
        for policy in [&POLICY, &FIXED_POINT] {
            assert_eq!(on_clean(&gop_over(policy, link(50), link(50))), 10);
        }
    }

    #[test]
    fn a_thin_clean_route_carries_the_start_of_the_gop_and_no_more_than_fits() {
        let routes = gop_over(&POLICY, link(1), link(50));
        // Four fifths of 400 ms at 1 Mb/s hold 31 packets.
        assert_eq!(on_clean(&routes), 2);
        assert_eq!(routes[2..], vec![route("b-base"); 8]);
    }

    #[test]
    fn a_slow_clean_route_leaves_the_air_that_later_frames_need() {
        let on_clean_with = |lossy_channel| {
            let radio = |mbps, channel| {
                let (rate, channel) = (Some(Bitrate::mbps(mbps)), Some(channel));
                LinkState { radio: RadioState { rate, channel, ..Default::default() }, ..link(mbps * 3 / 4) }
            };
            on_clean(&gop_over(&POLICY, radio(3, 1), radio(6, lossy_channel)))
        };
        let [shared, apart] = [1, 6].map(on_clean_with);
        assert!((1..apart).contains(&shared), "{shared} against {apart}");
    }
}
