//! Finds a way round when a packet's route crosses a link that has stopped answering.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::route::Hop;
use hopcast_common::{Instant, NodeId, Route, millis};
use hopcast_routing::{View, search};

/// A detour is searched for again after this, or as soon as any link fails or recovers.
const LIFETIME: Duration = millis(500);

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
        self.found.entry(destination).or_insert_with(|| search::best(view, me, destination)).as_ref()
    }
}

/// The links of a node that this one has not heard of get the benefit of the doubt.
fn is_blocked(view: &View, hop: Hop) -> bool {
    view.report(hop.0).is_some() && !view.is_usable(hop)
}
