//! The default policy: as few routes as carry the stream, filled evenly, with key frames on the safest.

mod multipath;
mod selection;

use hopcast_common::Route;
use hopcast_common::video::FrameKind;

use self::selection::Selection;
use super::Policy;
use crate::{Aids, Outlook, Parcel, Placement, Planner, Situation, hop};

pub(super) static POLICY: Policy = Policy {
    name: "auto",
    code: 0,
    source: "hopcast",
    summary: "as few routes as carry the stream, with every aid",
    planner: || Box::<Auto>::default(),
    queueing: hop::by_deadline,
    aids: Aids::ALL,
    ..Policy::PLAIN
};

/// A key frame leaves the routes in use only for one whose delivery is this many times better.
const SAFER: f64 = 1.25;

/// The part of its time that a key frame may spend waiting for a safer route.
const KEY_FRAME_PATIENCE: f64 = 0.75;

#[derive(Default)]
struct Auto {
    selection: Selection,
}

impl Planner for Auto {
    fn plan(&mut self, situation: &Situation) -> Vec<Route> {
        self.selection.review(situation);
        self.selection.in_use().to_vec()
    }

    fn place(&mut self, situation: &Situation, parcel: &Parcel) -> Option<Placement> {
        let (emptiest, usual) =
            with_outlooks(situation, self.selection.in_use()).min_by(|(_, a), (_, b)| {
                fullness(situation, a, parcel).total_cmp(&fullness(situation, b, parcel))
            })?;
        let safer =
            (parcel.kind == Some(FrameKind::I)).then(|| self.safer_than(situation, &usual, parcel)).flatten();
        let route = safer.unwrap_or(emptiest);
        Some(Placement { route: route.clone(), tries: tries(situation, route, parcel) })
    }
}

impl Auto {
    /// The safest route that gets `parcel` there in time, if it is clearly safer than the usual one.
    fn safer_than(&self, situation: &Situation, usual: &Outlook, parcel: &Parcel) -> Option<&Route> {
        let allowed = parcel.due.since(situation.now).mul_f64(KEY_FRAME_PATIENCE);
        with_outlooks(situation, self.selection.candidates())
            .filter(|(_, outlook)| !outlook.suspect && outlook.delivery(parcel.size) <= allowed)
            .filter(|(_, outlook)| outlook.first_time_delivery > usual.first_time_delivery * SAFER)
            .max_by(|(_, a), (_, b)| a.first_time_delivery.total_cmp(&b.first_time_delivery))
            .map(|(route, _)| route)
    }
}

fn with_outlooks<'a>(
    situation: &Situation,
    routes: &'a [Route],
) -> impl Iterator<Item = (&'a Route, Outlook)> {
    routes.iter().filter_map(|route| Some((route, situation.outlook(route)?)))
}

/// The share of a route's spare time that would be used up with `parcel` on it. Keeping this equal
/// loads routes in proportion to their capacity, and spares those with long delays.
fn fullness(situation: &Situation, outlook: &Outlook, parcel: &Parcel) -> f64 {
    let spare = situation.demand.latency.saturating_sub(outlook.transit).as_secs_f64().max(1e-3);
    (outlook.wait + parcel.size / outlook.capacity).as_secs_f64() / spare
}

/// Enough tries on the route's worst link to make the expected distortion of giving up negligible.
fn tries(situation: &Situation, route: &Route, parcel: &Parcel) -> u8 {
    /// Luma mean squared error: far below what any encoder leaves.
    const NEGLIGIBLE: f64 = 1e-3;
    /// Even a clean link fades, and a fade loses several tries in a row.
    const LEAST_LOSS: f64 = 0.1;
    let links = route.hops(situation.from).filter_map(|hop| situation.view.link(hop));
    let loss = links.map(|link| link.residual_loss).fold(LEAST_LOSS, f64::max).min(0.99);
    (NEGLIGIBLE / parcel.worth.distortion().max(1.0)).log(loss).ceil().clamp(4.0, 15.0) as u8
}
