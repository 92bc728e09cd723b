//! All of a node's links: opening and closing them, and choosing among several to one neighbour.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::{Path, Transmit};
use hopcast_common::{Instant, NodeId, millis, secs};
use rand::Rng;
use rand::rngs::StdRng;

use crate::handshakes::Handshakes;
use crate::key::KeyId;
use crate::link::{Clock, Credentials, Ends, Link, Tunnel};
use crate::neighbours::{Neighbour, Neighbours};
use crate::{Counters, Keyring};

/// The most links that a node has open.
pub const MAX_LINKS: usize = 32;

/// A handshake that takes longer is started afresh, which beats waiting out QUIC's back-off.
const HANDSHAKE_LIMIT: Duration = secs(3);

/// A link is withdrawn from the node's report when its neighbour's hellos stop, or when it has been
/// suspect for this long. A crowded channel makes links suspect, and reports would crowd it more.
const SUSPICION_LIMIT: Duration = secs(10);

/// A node with this many working links can afford to leave a neighbour alone after a failed handshake.
const WELL_LINKED: usize = 2;

/// How long after a stalled link has stopped slowing the others their measurements still show it.
const HINDRANCE: Duration = millis(60);

/// Surveys are as much rarer as the channel is less free, down to this share.
const LEAST_FREE: f64 = 0.25;

pub(crate) struct Links {
    me: NodeId,
    clock: Clock,
    credentials: BTreeMap<KeyId, Credentials>,
    rng: StdRng,
    open: Vec<Link>,
    pub handshakes: Handshakes,
    /// A link has been refused for want of room.
    pub overflowed: bool,
}

impl Links {
    pub fn new(me: NodeId, clock: Clock, keys: &Keyring, rng: StdRng) -> Self {
        let (credentials, handshakes) = (credentials_of(keys), Handshakes::default());
        Self { me, clock, credentials, rng, open: Vec::new(), handshakes, overflowed: false }
    }

    pub fn set_keys(&mut self, keys: &Keyring) {
        self.credentials = credentials_of(keys);
    }

    /// Shakes hands again over each link whose key one of its ends has given up.
    pub fn renew(&mut self, now: Instant, neighbours: &Neighbours) {
        for index in 0..self.open.len() {
            let Link { path, instance, key, .. } = self.open[index];
            let moved = neighbours.get(path).filter(|it| it.instance == instance && !it.keys.contains(&key));
            if let Some((key, tunnel)) =
                moved.and_then(|it| self.tunnel(now, path, it, neighbours.instance()))
            {
                self.open[index].renew(now, key, tunnel);
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.open.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.open.iter_mut()
    }

    pub fn by_path(&mut self, path: Path) -> Option<&mut Link> {
        self.open.iter_mut().find(|link| link.path == path)
    }

    /// The link that would get a packet to `peer` soonest.
    pub fn to(&mut self, peer: NodeId) -> Option<&mut Link> {
        // One that is measured but not open is being renewed.
        let takes_packets = |link: &Link| link.tunnel().is_open() || link.is_measured();
        let mut links =
            self.open.iter_mut().filter(|link| link.peer == peer && takes_packets(link)).peekable();
        let first = links.next()?;
        if links.peek().is_none() {
            return Some(first);
        }
        std::iter::once(first).chain(links).min_by_key(|link| (link.is_suspect(), link.crossing_time()))
    }

    /// The state of the best link to `peer` that is up.
    pub fn state_to(&self, now: Instant, peer: NodeId, neighbours: &Neighbours) -> Option<LinkState> {
        let states = self
            .iter()
            .filter(|link| link.peer == peer)
            .filter_map(|link| state_if_up(now, link, neighbours));
        states.max_by_key(|state| (!state.suspect, state.streams > 0, state.capacity))
    }

    /// Every neighbour to which a link is up, with the state of the best.
    pub fn states(&self, now: Instant, neighbours: &Neighbours) -> Vec<(NodeId, LinkState)> {
        let mut peers: Vec<_> = self.iter().map(|link| link.peer).collect();
        peers.sort();
        peers.dedup();
        peers.into_iter().filter_map(|peer| Some((peer, self.state_to(now, peer, neighbours)?))).collect()
    }

    /// Does what is due on every link, and returns those whose neighbours should be probed.
    pub fn advance(&mut self, now: Instant) -> Vec<(Path, NodeId)> {
        let mut unanswered = Vec::new();
        for index in 0..self.open.len() {
            let link = &mut self.open[index];
            let (path, peer) = (link.path, link.peer);
            if !link.advance(now) {
                continue;
            }
            unanswered.push((path, peer));
            if link.is_hogging(now) {
                let on_same_radio = self
                    .iter_mut()
                    .filter(|other| other.path != path && other.path.interface == path.interface);
                on_same_radio.for_each(|other| other.belief.hinder(now + HINDRANCE));
            }
        }
        unanswered
    }

    /// Makes ready for a handshake that a proven neighbour is starting.
    pub fn listen(&mut self, now: Instant, path: Path, neighbours: &Neighbours) {
        if let Some(neighbour) = neighbours.get(path).filter(|neighbour| neighbour.id < self.me)
            && self.by_path(path).is_none()
        {
            self.add(now, path, neighbour, neighbours.instance());
        }
    }

    /// Closes the links that are of no more use and returns them; then dials those that are wanted.
    /// Of two neighbours the lower id dials, so that they never open two.
    pub fn reconcile(&mut self, now: Instant, neighbours: &mut Neighbours) -> Vec<Link> {
        let crowded = self.open.len() >= MAX_LINKS;
        let closed: Vec<_> =
            self.open.extract_if(.., |link| is_spent(now, link, neighbours, crowded)).collect();
        if neighbours.is_crowd()
            || self.iter().filter(|link| link.tunnel().is_talking()).count() >= WELL_LINKED
        {
            let failed = closed.iter().filter(|link| !link.tunnel().is_talking());
            failed.for_each(|link| neighbours.rest(now, link.path, link.instance));
        }
        let mut dials = self.handshakes.review(now, &self.open, neighbours, &mut self.rng);
        for (path, neighbour) in neighbours.iter() {
            let is_wanted = (neighbour.wanted || neighbour.wants_us) && neighbour.is_approachable(now);
            if self.me < neighbour.id && is_wanted && self.by_path(path).is_none() && dials > 0 {
                dials -= 1;
                self.add(now, path, neighbour, neighbours.instance());
            }
        }
        neighbours
            .set_linked(|path| self.open.iter().any(|link| link.path == path && link.tunnel().is_talking()));
        let restraint = neighbours.crowding() / (1.0 - neighbours.busy()).max(LEAST_FREE);
        for link in &mut self.open {
            link.tidy(now, self.rng.random_range(1.0..2.0) * restraint);
        }
        closed
    }

    /// The next datagram of any link.
    pub fn poll_transmit(&mut self, now: Instant, counters: &mut Counters) -> Option<Transmit> {
        self.open.iter_mut().find_map(|link| {
            loop {
                let transmit = link.poll_transmit(now, counters)?;
                if self.handshakes.admits(now, link) {
                    return Some(transmit);
                }
            }
        })
    }

    fn add(&mut self, now: Instant, path: Path, neighbour: &Neighbour, own_instance: u64) {
        if self.open.len() >= MAX_LINKS {
            self.overflowed = true;
        } else if let Some((key, tunnel)) = self.tunnel(now, path, neighbour, own_instance) {
            self.open.push(Link::new(now, path, neighbour, key, tunnel));
        }
    }

    /// Both ends take the first key that they share.
    fn tunnel(
        &mut self,
        now: Instant,
        path: Path,
        neighbour: &Neighbour,
        own_instance: u64,
    ) -> Option<(KeyId, Tunnel)> {
        let &key = neighbour.keys.first()?;
        let credentials = self.credentials.get(&key)?;
        let tunnel = if self.me < neighbour.id {
            let ends = Ends { dialler: own_instance, listener: neighbour.instance };
            Tunnel::dial(now, self.clock, path.remote, credentials, ends, self.rng.random())
        } else {
            let ends = Ends { dialler: neighbour.instance, listener: own_instance };
            Tunnel::listen(self.clock, path.remote, credentials, ends, self.rng.random())
        };
        Some((key, tunnel))
    }
}

fn credentials_of(keys: &Keyring) -> BTreeMap<KeyId, Credentials> {
    keys.keys().iter().map(|key| (key.id(), Credentials::new(key))).collect()
}

pub(crate) fn state_if_up(now: Instant, link: &Link, neighbours: &Neighbours) -> Option<LinkState> {
    let neighbour = neighbours.get(link.path).filter(|neighbour| !neighbour.is_silent(now))?;
    let answers = link.suspect_since().is_none_or(|since| now.since(since) < SUSPICION_LIMIT);
    (link.is_measured() && answers).then(|| link.state(now, neighbour))
}

fn is_spent(now: Instant, link: &Link, neighbours: &Neighbours, crowded: bool) -> bool {
    let Some(neighbour) = neighbours.get(link.path).filter(|neighbour| neighbour.instance == link.instance)
    else {
        return true;
    };
    let is_stuck = !link.tunnel().is_talking() && now.since(link.opened) > HANDSHAKE_LIMIT;
    let is_disowned = neighbour.denied_link_at.is_some_and(|at| at.since(link.opened) > HANDSHAKE_LIMIT);
    link.tunnel().is_closed() || is_stuck || is_disowned || (crowded && neighbour.is_silent(now))
}
