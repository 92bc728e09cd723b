//! Finds a way round when a packet's route crosses a link that has stopped answering.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::route::Hop;
use hopcast_common::{Instant, NodeId, Route, millis};
use hopcast_routing::{View, search};

/// A detour is searched for again after this, or as soon as any link fails or recovers.
const LIFETIME: Duration = millis(500);

/// Enough to go back a few hops and take a parallel route. Beyond it, waiting costs the mesh less.
const MOST_EXTRA_HOPS: usize = 6;

/// On a contended channel, a long detour jams the links that it passes, and they need detours in turn.
const MOST_CONTENDED_HOPS: usize = 1;

/// A link that would carry less than this share of the load only delays what could wait for the route instead.
const LEAST_SHARE: f64 = 0.6;

#[derive(Default)]
pub(crate) struct Detours {
    found: BTreeMap<NodeId, Option<Route>>,
    valid: (u64, Instant),
}

impl Detours {
    /// A working route to the same destination, if `route` is known not to work and there is one.
    /// It may well lead back the way the packet came.
    pub fn around(&mut self, now: Instant, view: &View, me: NodeId, route: &Route) -> Option<&Route> {
        if !route.hops(me).any(|hop| is_blocked(view, hop)) {
            return None;
        }
        if self.valid.0 != view.epoch() || now > self.valid.1 {
            self.found.clear();
            self.valid = (view.epoch(), now + LIFETIME);
        }
        let &destination = route.last()?;
        let found =
            self.found.entry(destination).or_insert_with(|| search::best(view, me, destination)).as_ref();
        let may_recover = route.hops(me).all(|hop| view.link(hop).is_some());
        let load =
            route.hops(me).filter_map(|hop| view.link(hop)).map(|link| link.load).max().unwrap_or_default();
        let is_sound = |hop| {
            view.link(hop)
                .is_some_and(|link| link.etx() <= search::FRAIL && link.capacity >= load * LEAST_SHARE)
        };
        let is_contended = route.hops(me).filter_map(|hop| view.link(hop)).any(|link| link.is_contended());
        let longest = route.len() + if is_contended { MOST_CONTENDED_HOPS } else { MOST_EXTRA_HOPS };
        found.filter(|detour| !may_recover || (detour.len() <= longest && detour.hops(me).all(is_sound)))
    }
}

/// The links of a node that this one has not heard of get the benefit of the doubt.
fn is_blocked(view: &View, hop: Hop) -> bool {
    view.report(hop.0).is_some() && !view.is_usable(hop)
}
