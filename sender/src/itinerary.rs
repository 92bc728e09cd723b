//! Which routes an announcement lists, and how often.

use std::time::Duration;

use hopcast_common::link::DATAGRAM_OVERHEAD;
use hopcast_common::wire::{HopMargin, PackedLink, RouteInUse};
use hopcast_common::{Instant, Size, millis};

/// The time between announcements of the routes, and the least while a viewer wants them fresh.
const REFRESH_INTERVAL: Duration = millis(1000);
const FRESH_INTERVAL: Duration = millis(100);

/// Fresh routes take at most this share of a stream's part of its slowest hop.
const MAX_CAPACITY_SHARE: f64 = 0.01;

/// About what an announcement without routes, and the feedback that answers it, hold.
const EXCHANGE_SIZE: Size = Size::bytes(130);

/// The most hops of routes that an announcement lists, which keeps it well under a packet of video.
const MAX_HOPS_ANNOUNCED: usize = 24;

/// A route that has lately carried video, and the margin of each of its hops.
#[derive(Clone)]
pub(crate) struct UsedRoute {
    pub route: RouteInUse,
    pub margins: Vec<HopMargin>,
}

pub(crate) struct Itinerary {
    listed_at: Instant,
    /// Where not all viewers' routes fit, they take turns.
    next_viewer: usize,
    fresh_interval: Duration,
}

impl Itinerary {
    pub fn new() -> Self {
        Self { listed_at: Instant::LONG_AGO, next_viewer: 0, fresh_interval: REFRESH_INTERVAL }
    }

    /// The time between lists, given whether some viewer wants them fresh.
    pub fn interval(&self, is_wanted: bool) -> Duration {
        if is_wanted { self.fresh_interval } else { REFRESH_INTERVAL }
    }

    pub fn is_due(&self, now: Instant, is_wanted: bool) -> bool {
        now >= self.listed_at + self.interval(is_wanted)
    }

    /// The routes to list now, of those of each viewer.
    pub fn list(&mut self, now: Instant, by_viewer: Vec<Vec<UsedRoute>>) -> Vec<UsedRoute> {
        let mut by_viewer = Vec::from_iter(by_viewer.into_iter().map(busiest));
        let first = self.next_viewer.checked_rem(by_viewer.len()).unwrap_or(0);
        by_viewer.rotate_left(first);
        let mut hops = 0;
        by_viewer.retain(|routes| fits(&mut hops, routes));
        self.next_viewer = first + by_viewer.len();
        let routes = by_viewer.concat();
        let links = || routes.iter().flat_map(|used| &used.route.links).map(PackedLink::state);
        if let Some(slowest) =
            links().map(|link| link.capacity * f64::from(link.streams.max(1)).recip()).min()
        {
            let size =
                EXCHANGE_SIZE + DATAGRAM_OVERHEAD * 2.0 + Size::bytes(PackedLink::BYTES * links().count());
            self.fresh_interval =
                (size / (slowest * MAX_CAPACITY_SHARE)).clamp(FRESH_INTERVAL, REFRESH_INTERVAL);
            self.listed_at = now;
        }
        routes
    }
}

/// As many of one viewer's routes as fit, busiest first.
fn busiest(mut routes: Vec<UsedRoute>) -> Vec<UsedRoute> {
    routes.sort_by(|a, b| b.route.share.total_cmp(&a.route.share));
    let mut hops = 0;
    routes.retain(|route| fits(&mut hops, std::slice::from_ref(route)));
    routes
}

fn fits(hops: &mut usize, routes: &[UsedRoute]) -> bool {
    *hops += routes.iter().map(|used| used.route.links.len()).sum::<usize>();
    *hops <= MAX_HOPS_ANNOUNCED
}

#[cfg(test)]
mod tests {
    use hopcast_common::NodeId;
    use hopcast_routing::testing::link;

    use super::*;

    /// One route of four hops of `mbps` to each viewer.
    fn routes(viewers: u32, mbps: u64) -> Vec<Vec<UsedRoute>> {
        let to =
            |viewer| RouteInUse { share: 1.0, links: vec![PackedLink::new(NodeId(viewer), &link(mbps)); 4] };
        (0..viewers).map(|viewer| vec![UsedRoute { route: to(viewer), margins: Vec::new() }]).collect()
    }

    #[test]
    fn viewers_whose_routes_do_not_all_fit_take_turns() {
        let mut itinerary = Itinerary::new();
        let mut listed = || {
            let routes = itinerary.list(Instant::ZERO, routes(8, 10));
            Vec::from_iter(routes.iter().map(|used| used.route.links[0].to().0))
        };
        assert_eq!([listed(), listed()], [[0, 1, 2, 3, 4, 5], [6, 7, 0, 1, 2, 3]]);
    }

    #[test]
    fn fresh_routes_are_rarer_on_a_slow_hop() {
        let intervals = [24, 1, 0].map(|mbps| {
            let mut itinerary = Itinerary::new();
            itinerary.list(Instant::ZERO, routes(1, mbps));
            itinerary.interval(true).as_millis() / 100
        });
        assert_eq!(intervals, [1, 4, 10]);
    }
}
