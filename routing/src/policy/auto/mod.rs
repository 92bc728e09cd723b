//! The default policy: as few routes as carry the stream, loaded evenly, with the frames that a whole group
//! depends on sent by the most reliable.

mod multipath;
mod selection;

use hopcast_common::Route;
use hopcast_common::video::FrameKind;

use self::multipath::share_one_channel;
use self::selection::Selection;
use super::plain::PLAIN;
use crate::{Aids, PacketMeta, Placement, PlanContext, Planner, Policy, PolicyParams, RouteEstimate, hop};

pub(super) static POLICY: Policy = Policy {
    name: "auto",
    code: 0,
    source: "hopcast",
    summary: "as few routes as carry the stream, with every aid",
    planner: || Box::<Auto>::default(),
    queueing: hop::by_deadline,
    aids: Aids::ALL,
    ..PLAIN
};

/// A key frame leaves the routes in use only for one whose delivery is this many times better.
const MIN_DELIVERY_GAIN: f64 = 1.25;

/// The share of its time left that a key frame may spend on a more reliable route.
const MAX_KEY_FRAME_WAIT: f64 = 0.75;

#[derive(Default)]
struct Auto {
    selection: Selection,
    params: PolicyParams,
}

impl Planner for Auto {
    fn plan(&mut self, context: &PlanContext) -> Vec<Route> {
        self.selection.update(context, &self.params);
        self.selection.in_use().to_vec()
    }

    fn place(&mut self, context: &PlanContext, packet: &PacketMeta) -> Option<Placement> {
        let (least_loaded, usual) =
            with_estimates(context, self.selection.in_use()).min_by(|(_, a), (_, b)| {
                slack_used(context, a, packet).total_cmp(&slack_used(context, b, packet))
            })?;
        let is_anchor = packet.kind.is_some_and(|kind| kind == FrameKind::I || packet.place_in_gop == 0);
        let reliable = is_anchor.then(|| self.more_reliable_than(context, &usual, packet)).flatten();
        let route = reliable.unwrap_or(least_loaded);
        Some(Placement { route: route.clone(), tries: tries(context, route, packet) })
    }

    fn set_params(&mut self, params: &PolicyParams) {
        self.params = *params;
    }
}

impl Auto {
    /// The most reliable route that delivers `packet` in time, if it is clearly more reliable than the usual
    /// one.
    fn more_reliable_than(
        &self,
        context: &PlanContext,
        usual: &RouteEstimate,
        packet: &PacketMeta,
    ) -> Option<&Route> {
        let allowed = packet.due.since(context.now).mul_f64(MAX_KEY_FRAME_WAIT);
        // On one channel the route in use loses packets to its own hops, and an idle one would too.
        let is_comparable = |route: &Route| {
            let in_use = self.selection.in_use();
            in_use.contains(route)
                || !share_one_channel(context, &[in_use, std::slice::from_ref(route)].concat())
        };
        with_estimates(context, self.selection.candidates())
            .filter(|(_, estimate)| !estimate.suspect && estimate.delivery(packet.size) <= allowed)
            .filter(|(_, estimate)| {
                estimate.first_time_delivery > usual.first_time_delivery * MIN_DELIVERY_GAIN
            })
            .filter(|(route, _)| is_comparable(route))
            .max_by(|(_, a), (_, b)| a.first_time_delivery.total_cmp(&b.first_time_delivery))
            .map(|(route, _)| route)
    }
}

fn with_estimates<'a>(
    context: &PlanContext,
    routes: &'a [Route],
) -> impl Iterator<Item = (&'a Route, RouteEstimate)> {
    routes.iter().filter_map(|route| Some((route, context.estimate(route)?)))
}

/// The share of a route's slack that would be used with `packet` on it. Keeping this equal loads routes in
/// proportion to their capacity, and puts less on those with long delays.
fn slack_used(context: &PlanContext, estimate: &RouteEstimate, packet: &PacketMeta) -> f64 {
    let slack = context.demand.latency.saturating_sub(estimate.transit).as_secs_f64().max(1e-3);
    (estimate.wait + packet.size / estimate.capacity).as_secs_f64() / slack
}

/// Enough tries on the route's worst link to make the expected distortion of giving up negligible.
fn tries(context: &PlanContext, route: &Route, packet: &PacketMeta) -> u8 {
    /// Luma mean squared error: far below what any encoder leaves.
    const NEGLIGIBLE: f64 = 1e-3;
    /// Even a clean link fades, and a fade loses several tries in a row.
    const MIN_LOSS: f64 = 0.1;
    let links = route.hops(context.from).filter_map(|hop| context.view.link(hop));
    let loss = links.map(|link| link.residual_loss).fold(MIN_LOSS, f64::max).min(0.99);
    (NEGLIGIBLE / packet.worth.distortion().max(1.0)).log(loss).ceil().clamp(4.0, 15.0) as u8
}
