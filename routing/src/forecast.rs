//! Forecasts how a route will treat the next packet.
//!
//! News of a distant link is always a little old. Replaying what the stream has sent since, against
//! the link's capacity, brings its backlog up to the present.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::route::Hop;
use hopcast_common::wire::Claim;
use hopcast_common::{Bitrate, Instant, NodeId, Route, Size, millis, secs};

use crate::{Demand, View, share};

/// The part of the latency that is kept for repairs and wrong forecasts, and the least time that those take.
const RESERVE: f64 = 0.28;
const LEAST_RESERVE: Duration = millis(50);

/// The part of what a route leaves of the latency that is planned with, however little that is.
const LEAST_SPARE: f64 = 0.2;

/// Longer than news of a link in use ever goes unrenewed.
const MEMORY: Duration = secs(1);

/// The span over which the stream's own load is averaged, as relays average theirs.
const LOAD_WINDOW: Duration = millis(250);

/// On one channel, about this many hops in a row hear each other and so take turns.
const HOPS_SHARING_AIR: usize = 3;

/// A link that is loaded to less than this share has not yet shown how it fares beside its neighbours.
const IDLE_BELOW: f64 = 0.05;

/// About what a link has handed to its radio, and cannot take back.
const IN_DRIVER: Size = Size::bytes(3 * FULL_DATAGRAM.as_bytes());

/// What one stream has sent lately, and by which routes.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    /// What the stream asks of the links that it shares.
    pub claim: Claim,
    entries: VecDeque<Entry>,
    abandoned_at: Option<Instant>,
}

#[derive(Clone, Debug)]
struct Entry {
    at: Instant,
    route: Route,
    size: Size,
}

/// What a stream can expect of one route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outlook {
    /// The rate that it can carry for this stream.
    pub capacity: Bitrate,
    /// The time that a packet takes when nothing is ahead of it.
    pub transit: Duration,
    /// The time to clear what is ahead of it.
    pub wait: Duration,
    /// The chance that a packet crosses every hop at the radio's first attempt.
    pub first_time_delivery: f64,
    /// One of its links is suspect.
    pub suspect: bool,
}

impl Outlook {
    /// The time until the last of `size` bytes sent now would arrive.
    pub fn delivery(&self, size: Size) -> Duration {
        self.transit + self.wait + (size - FULL_DATAGRAM) / self.capacity
    }

    /// How long a frame may spend queueing and being sent.
    pub fn time_to_spare(&self, demand: &Demand) -> Duration {
        let reserve = demand.latency.mul_f64(RESERVE).max(LEAST_RESERVE);
        match demand.latency.checked_sub(self.transit) {
            Some(left) => left.saturating_sub(reserve).max(left.mul_f64(LEAST_SPARE)),
            // Nothing can be in time, but a late picture beats none.
            None => demand.frame_interval.min(LEAST_RESERVE),
        }
    }

    /// The largest frame that would arrive in time with nothing ahead of it. Its first packet is part of the transit.
    pub fn room(&self, demand: &Demand) -> Size {
        self.capacity * self.time_to_spare(demand) + FULL_DATAGRAM
    }

    /// The rate at which it can carry frames in time, which a short latency brings below its capacity.
    pub fn timely_capacity(&self, demand: &Demand) -> Bitrate {
        self.capacity.min(self.room(demand) / demand.frame_interval)
    }
}

impl Ledger {
    /// Notes that `size` bytes left by `route`.
    pub fn record(&mut self, now: Instant, route: &Route, size: Size) {
        while self.entries.front().is_some_and(|oldest| now.since(oldest.at) > MEMORY) {
            self.entries.pop_front();
        }
        match self
            .entries
            .iter_mut()
            .rev()
            .take_while(|entry| entry.at == now)
            .find(|entry| entry.route == *route)
        {
            Some(entry) => entry.size += size,
            None => self.entries.push_back(Entry { at: now, route: route.clone(), size }),
        }
    }

    /// The rate at which the stream has been sending, by all routes.
    pub fn rate(&self, now: Instant) -> Bitrate {
        rate_of(now, self.entries.iter(), LOAD_WINDOW)
    }

    /// The rate at which it has been sending by one route, over a longer time.
    pub fn rate_by(&self, now: Instant, route: &Route) -> Bitrate {
        rate_of(now, self.entries.iter().filter(|entry| entry.route == *route), MEMORY)
    }

    /// Notes that relays are about to drop all that the stream has queued.
    pub fn abandon(&mut self, now: Instant) {
        self.abandoned_at = Some(now);
    }

    /// What the stream can have of one link.
    pub(crate) fn share_of(&self, now: Instant, from: NodeId, hop: Hop, link: &LinkState) -> Bitrate {
        share_of(link, rate_of(now, self.sends_over(from, hop), LOAD_WINDOW), self.claim)
            * (1.0 - link.residual_loss)
    }

    fn sends_over(&self, from: NodeId, hop: Hop) -> impl Iterator<Item = &Entry> + Clone {
        self.entries.iter().filter(move |entry| entry.route.hops(from).any(|crossed| crossed == hop))
    }

    pub(crate) fn outlook(&self, now: Instant, view: &View, from: NodeId, route: &Route) -> Option<Outlook> {
        self.outlook_beside(now, view, from, route, &BTreeMap::new())
    }

    pub(crate) fn outlooks(&self, now: Instant, view: &View, from: NodeId, routes: &[Route]) -> Vec<Outlook> {
        let mut taken = BTreeMap::new();
        let claim = |route: &Route| {
            let outlook = self.outlook_beside(now, view, from, route, &taken)?;
            route.hops(from).for_each(|hop| *taken.entry(hop).or_default() += outlook.capacity);
            Some(outlook)
        };
        routes.iter().filter_map(claim).collect()
    }

    fn outlook_beside(
        &self,
        now: Instant,
        view: &View,
        from: NodeId,
        route: &Route,
        taken: &BTreeMap<Hop, Bitrate>,
    ) -> Option<Outlook> {
        let links: Vec<_> =
            route.hops(from).map(|hop| Some((hop, view.link(hop)?))).collect::<Option<_>>()?;
        let mut outlook = Outlook {
            capacity: if_idle_links_share_air(&links),
            transit: Duration::ZERO,
            wait: Duration::ZERO,
            first_time_delivery: 1.0,
            suspect: false,
        };
        let mut ahead = Size::ZERO;
        for (hop, link) in &links {
            let (sends, available) = (self.sends_over(from, *hop), self.share_of(now, from, *hop, link));
            let recent = sends.clone().filter(|entry| now.since(entry.at) < LOAD_WINDOW);
            // A link reports its backlog at the end of a burst. That burst is gone by the time of the next.
            let standing = link.backlog - recent.map(|entry| entry.size).max().unwrap_or_default();
            let sends = sends.filter(|entry| self.abandoned_at.is_none_or(|at| entry.at >= at));
            let known_until = view.measured_at(*hop).unwrap_or(now - MEMORY) - outlook.transit;
            let is_outdated =
                self.abandoned_at.is_some_and(|at| known_until < at + IN_DRIVER / link.capacity);
            let link =
                &LinkState { backlog: if is_outdated { standing.min(IN_DRIVER) } else { standing }, ..*link };
            let drain = if link.suspect { Bitrate::ZERO } else { available };
            // What waits at earlier hops has still to come here, and keeps this link's own backlog from draining.
            let upstream_since = now - outlook.wait - outlook.transit - LOAD_WINDOW;
            let coming = ahead
                .min(sends.clone().filter(|entry| entry.at >= upstream_since).map(|entry| entry.size).sum());
            let kept_up = coming + (link.backlog - (drain * now.since(known_until) - coming));
            ahead = replay(link.backlog, known_until, sends, drain, now).max(kept_up);
            outlook.capacity = outlook.capacity.min(available - taken.get(hop).copied().unwrap_or_default());
            // A backlog is every stream's, and goes at the whole link's pace. Alone, the stream knows that pace better.
            let pace = if link.streams > 1 { link.capacity } else { available };
            outlook.wait = outlook.wait.max(ahead / pace);
            outlook.transit += link.delay + link.packet_time();
            outlook.first_time_delivery *= 1.0 - link.loss_out;
            outlook.suspect |= link.suspect;
        }
        Some(outlook)
    }
}

fn rate_of<'a>(now: Instant, sends: impl Iterator<Item = &'a Entry>, span: Duration) -> Bitrate {
    sends.filter(|entry| now.since(entry.at) < span).map(|entry| entry.size).sum::<Size>() / span
}

/// What other streams leave of a link that carries `own` for this one, but no less than its due.
fn share_of(link: &LinkState, own: Bitrate, claim: Claim) -> Bitrate {
    let others = link.streams.saturating_sub((own > Bitrate::ZERO).into());
    if others == 0 {
        return link.capacity;
    }
    (link.capacity - (link.load - own)).max(share::due(link, link.capacity, claim, own == Bitrate::ZERO))
}

/// The backlog at `now` of a queue that held `backlog` at `since`.
fn replay<'a>(
    backlog: Size,
    since: Instant,
    sends: impl Iterator<Item = &'a Entry>,
    drain: Bitrate,
    now: Instant,
) -> Size {
    let (backlog, at) =
        sends.filter(|entry| entry.at > since).fold((backlog, since), |(backlog, at), entry| {
            (backlog - drain * entry.at.since(at) + entry.size, entry.at)
        });
    backlog - drain * now.since(at)
}

/// What a route carries if its idle links, which were each measured with the air to themselves, take turns
/// with their neighbours on the same channel. Links that name no channel are taken to share one.
fn if_idle_links_share_air(links: &[(Hop, LinkState)]) -> Bitrate {
    let on_channel = |run: &[(Hop, LinkState)], channel: Option<u16>| -> Duration {
        let is_idle = |link: &LinkState| link.load < link.capacity * IDLE_BELOW;
        let sharing = run.iter().filter(|(_, link)| is_idle(link) && link.radio.channel == channel);
        sharing.map(|(_, link)| link.packet_time()).sum()
    };
    let runs = links.windows(HOPS_SHARING_AIR.min(links.len()).max(1));
    let times = runs.flat_map(|run| run.iter().map(move |(_, link)| on_channel(run, link.radio.channel)));
    FULL_DATAGRAM / times.max().unwrap_or(Duration::ZERO)
}

#[cfg(test)]
mod tests {
    use hopcast_common::time::as_millis;

    use super::*;
    use crate::testing::{id, link, route, view_of};

    fn in_use(mbps: u64) -> LinkState {
        LinkState { streams: 1, load: Bitrate::mbps(mbps) * 0.5, ..link(mbps) }
    }

    #[test]
    fn what_was_sent_since_the_last_news_counts_as_backlog() {
        let view = view_of(&[("cam", "base", in_use(1))]);
        let mut ledger = Ledger::default();
        ledger.record(Instant::ZERO, &route("base"), Bitrate::mbps(1) * millis(100));
        let outlook = ledger.outlook(Instant::ZERO + millis(30), &view, id("cam"), &route("base")).unwrap();
        assert_eq!(as_millis(outlook.wait).round(), 70.0);
    }

    #[test]
    fn routes_through_one_bottleneck_do_not_add_up() {
        let view = view_of(&[
            ("cam", "a", link(100)),
            ("cam", "b", link(100)),
            ("b", "a", link(100)),
            ("a", "base", link(1)),
        ]);
        let outlooks = Ledger::default().outlooks(
            Instant::ZERO,
            &view,
            id("cam"),
            &[route("a-base"), route("b-a-base")],
        );
        let total: Bitrate = outlooks.iter().map(|outlook| outlook.capacity).sum();
        assert!((990.0..=1001.0).contains(&total.as_kbps()), "{total}");
    }

    #[test]
    fn idle_hops_share_air_only_on_one_channel() {
        let mbps_on = |channels: [u16; 2]| {
            let [mut first, mut second] = [link(10); 2];
            (first.radio.channel, second.radio.channel) = (Some(channels[0]), Some(channels[1]));
            let view = view_of(&[("cam", "a", first), ("a", "base", second)]);
            let outlook =
                Ledger::default().outlook(Instant::ZERO, &view, id("cam"), &route("a-base")).unwrap();
            outlook.capacity.as_mbps().round()
        };
        assert_eq!([mbps_on([1, 1]), mbps_on([1, 6])], [5.0, 10.0]);
    }

    #[test]
    fn a_newcomer_to_a_full_link_can_expect_an_equal_share() {
        let view = view_of(&[("cam", "base", LinkState { load: Bitrate::mbps(4), ..in_use(4) })]);
        let outlook = Ledger::default().outlook(Instant::ZERO, &view, id("cam"), &route("base")).unwrap();
        assert_eq!(outlook.capacity.as_mbps().round(), 2.0);
    }
}
