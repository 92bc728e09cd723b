//! This node's own route searches: what each has found, and the packets that wait for it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::route::Hop;
use hopcast_common::wire::{Packet, RouteReply, RouteRequest};
use hopcast_common::{Instant, NodeId, millis, secs};
use hopcast_routing::discovery::{Flooding, ReplyContent, RouteCache};

/// The most searches at once: one for each policy and destination in use.
const MAX_SEARCHES: usize = 256;

/// The most packets that wait for one search. Past it, the oldest goes.
const MAX_BUFFERED: usize = 1024;

/// The wait for a reply, at first and at most. It doubles each time, as in RFC 3561.
const INITIAL_REPLY_TIMEOUT: Duration = millis(300);
const MAX_REPLY_TIMEOUT: Duration = secs(2);

/// After this many unanswered floods, nodes are asked not to withhold the next.
const INSISTENT_AFTER: u32 = 2;

/// How long a flood's replies get to come in before they replace what was known.
const REPLY_WINDOW: Duration = millis(600);

/// A link cache keeps a link for this long after a reply last named it, as floods miss lossy links. RFC 4728's
/// Link-MaxLife begins at 25 s.
const LINK_LIFETIME: Duration = secs(25);

/// A search ends once no packet has needed it for this long: RFC 3561's active route timeout.
const ACTIVE_ROUTE_TIMEOUT: Duration = secs(3);

pub(super) struct Searches {
    me: NodeId,
    next_number: u16,
    /// By policy and destination.
    open: BTreeMap<(u8, NodeId), Search>,
    empty: RouteCache,
}

struct Search {
    refresh: Option<Duration>,
    keeps_links: bool,
    cache: RouteCache,
    /// What the newest flood alone has found, and when that is to replace `cache`.
    fresh: Option<(RouteCache, Instant)>,
    /// When each link's figures last came, if the policy keeps a link cache.
    reported_at: BTreeMap<Hop, Instant>,
    flooded_at: Instant,
    floods: u32,
    unanswered: u32,
    needed_at: Instant,
    buffered: VecDeque<Packet>,
}

impl Search {
    fn next_flood(&self) -> Option<Instant> {
        let backoff = |floods: u32| INITIAL_REPLY_TIMEOUT * (1 << floods.min(8));
        let wait = match self.cache.trails.len() {
            0 => backoff(self.unanswered.saturating_sub(1)).min(MAX_REPLY_TIMEOUT),
            // The first flood may have missed a second route.
            1 if self.keeps_links => backoff(self.floods).min(self.refresh?),
            _ => self.refresh?,
        };
        Some(self.flooded_at + wait)
    }

    fn commit_fresh(&mut self, now: Instant) {
        let fresh = self.fresh.take_if(|(_, at)| *at <= now);
        if let Some((mut fresh, _)) = fresh.filter(|(fresh, _)| !fresh.trails.is_empty()) {
            self.reported_at.retain(|_, at| now.since(*at) < LINK_LIFETIME);
            for (hop, link) in self.cache.chart.links.iter().filter(|it| self.reported_at.contains_key(it.0))
            {
                fresh.chart.links.entry(*hop).or_insert(*link);
            }
            self.cache = RouteCache { version: self.cache.version + 1, ..fresh };
        }
    }

    fn caches(&mut self) -> impl Iterator<Item = &mut RouteCache> {
        std::iter::once(&mut self.cache).chain(self.fresh.as_mut().map(|(fresh, _)| fresh))
    }
}

impl Searches {
    pub fn new(me: NodeId, first_number: u16) -> Self {
        Self { me, next_number: first_number, open: BTreeMap::new(), empty: RouteCache::default() }
    }

    pub fn cache(&self, policy: u8, target: NodeId) -> &RouteCache {
        self.open.get(&(policy, target)).map_or(&self.empty, |search| &search.cache)
    }

    /// Notes that a packet needs a route, and gives the request to flood if one is due. So searches
    /// need no timer: they go on for as long as their streams do.
    pub fn poll_request(
        &mut self,
        now: Instant,
        policy: u8,
        flooding: &Flooding,
        target: NodeId,
    ) -> Option<RouteRequest> {
        if self.open.len() >= MAX_SEARCHES && !self.open.contains_key(&(policy, target)) {
            return None;
        }
        let search = self.open.entry((policy, target)).or_insert_with(|| Search {
            refresh: flooding.refresh,
            keeps_links: flooding.gathers == ReplyContent::Figures,
            cache: RouteCache::default(),
            fresh: None,
            reported_at: BTreeMap::new(),
            flooded_at: Instant::LONG_AGO,
            floods: 0,
            unanswered: 0,
            needed_at: now,
            buffered: VecDeque::new(),
        });
        search.needed_at = now;
        search.commit_fresh(now);
        search.next_flood().filter(|&at| at <= now)?;
        let insistent = search.unanswered >= INSISTENT_AFTER;
        (search.flooded_at, search.unanswered) = (now, search.unanswered.saturating_add(1));
        search.floods = search.floods.saturating_add(1);
        search.fresh = Some((RouteCache::default(), now + REPLY_WINDOW));
        self.next_number = self.next_number.wrapping_add(1);
        let (number, trail) = (self.next_number, vec![self.me]);
        Some(RouteRequest { policy, number, target, insistent, trail, costs: Vec::new() })
    }

    /// Keeps a packet until there is a route to `target`. Returns any that there is no room for.
    pub fn buffer(&mut self, target: NodeId, packet: Packet) -> Option<Packet> {
        let Some(search) = self.open.get_mut(&(packet.policy, target)) else { return Some(packet) };
        search.buffered.push_back(packet);
        (search.buffered.len() > MAX_BUFFERED).then(|| search.buffered.pop_front()).flatten()
    }

    /// Takes in a reply, and returns the packets that now have a route.
    pub fn on_reply(&mut self, now: Instant, policy: u8, reply: &RouteReply) -> Vec<Packet> {
        let Some(search) = self.open.get_mut(&(policy, reply.target)) else { return Vec::new() };
        search.caches().for_each(|cache| cache.learn(reply));
        if search.keeps_links && search.reported_at.len() < RouteCache::MAX_LINKS {
            search.reported_at.extend(reply.trail.windows(2).map(|ends| ((ends[0], ends[1]), now)));
        }
        let Some(record) = search.cache.trails.first() else { return Vec::new() };
        search.unanswered = 0;
        search
            .buffered
            .drain(..)
            .map(|packet| Packet { routes: [record.route.clone()].into(), ..packet })
            .collect()
    }

    pub fn forget(&mut self, broken: Hop) {
        self.open.values_mut().flat_map(Search::caches).for_each(|cache| cache.forget(self.me, broken));
    }

    /// Ends idle searches, and returns the packets that have waited in vain.
    pub fn expire(&mut self, now: Instant) -> Vec<Packet> {
        let mut expired = Vec::new();
        self.open.retain(|_, search| {
            let is_needed = now.since(search.needed_at) < ACTIVE_ROUTE_TIMEOUT;
            let overdue =
                search.buffered.iter().take_while(|packet| !is_needed || packet.deadline() < now).count();
            expired.extend(search.buffered.drain(..overdue));
            is_needed
        });
        expired
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unanswered_floods_back_off_and_then_insist() {
        let mut searches = Searches::new(NodeId(1), 0);
        let floods = (0..7000).step_by(100).filter_map(|ms| {
            let request =
                searches.poll_request(Instant::ZERO + millis(ms), 9, &Flooding::FIRST_COPY, NodeId(2))?;
            Some((ms, request.insistent))
        });
        let expected = [(0, false), (300, false), (900, true), (2100, true), (4100, true), (6100, true)];
        assert_eq!(floods.collect::<Vec<_>>(), expected);
    }
}
