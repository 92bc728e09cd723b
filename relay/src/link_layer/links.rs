//! The table of a node's links: opening and closing them, and choosing among several to one neighbour.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::{AccessClass, Path, Transmit};
use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::{Instant, NodeId, millis, secs};
use hopcast_routing::Topology;
use rand::Rng;
use rand::rngs::StdRng;

use super::handshakes::HandshakePacer;
use crate::accounting::Accounting;
use crate::key::{KeyId, Keyring};
use crate::link::{Connection, Credentials, Instances, Link, LinkParams, QuicClock};
use crate::neighbours::{Neighbour, Neighbours, should_idle};

/// The most links that a node has open.
pub const MAX_LINKS: usize = 32;

/// A handshake that takes longer is started afresh, which is quicker than waiting out QUIC's back-off.
const HANDSHAKE_TIMEOUT: Duration = secs(3);

/// A node with this many working links can afford to back off from a neighbour after a failed handshake.
const MIN_LINKS_TO_BACK_OFF: usize = 2;

/// The interval between capacity probes is divided by the share of time that the channel is free, or by this if more.
const MIN_FREE_SHARE: f64 = 0.25;

/// A datagram from an unknown address costs a decryption on each routed link, so few are tried.
const MIGRATION_SPACING: Duration = millis(10);
const MIGRATION_BURST: u32 = 16;

pub(crate) struct Links {
    me: NodeId,
    clock: QuicClock,
    credentials: BTreeMap<KeyId, Credentials>,
    rng: StdRng,
    params: LinkParams,
    open: Vec<Link>,
    /// The links to an earlier run of a node that has restarted at another address.
    superseded: Vec<Path>,
    migrations: TokenBucket,
    handshakes: HandshakePacer,
    /// A link has been refused because the table is full.
    overflowed: bool,
}

impl Links {
    pub fn new(me: NodeId, clock: QuicClock, keys: &Keyring, rng: StdRng) -> Self {
        Self {
            me,
            clock,
            credentials: credentials_of(keys),
            rng,
            params: LinkParams::default(),
            open: Vec::new(),
            superseded: Vec::new(),
            migrations: TokenBucket::default(),
            handshakes: HandshakePacer::default(),
            overflowed: false,
        }
    }

    /// For the links that open from now on.
    pub fn set_params(&mut self, params: LinkParams) {
        self.params = params;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.open.iter()
    }

    /// Those that are not superseded.
    pub fn current(&self) -> impl Iterator<Item = &Link> {
        self.open.iter().filter(|link| !self.superseded.contains(&link.path()))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.open.iter_mut()
    }

    pub fn get(&self, path: Path) -> Option<&Link> {
        self.open.iter().find(|link| link.path() == path)
    }

    pub fn get_mut(&mut self, path: Path) -> Option<&mut Link> {
        self.open.iter_mut().find(|link| link.path() == path)
    }

    /// The link that would get a packet to `peer` soonest.
    pub fn best_to(&mut self, now: Instant, peer: NodeId) -> Option<&mut Link> {
        // One that is measured but not open is being rekeyed.
        let takes_packets = |link: &Link| {
            (link.connection().is_open() || link.tx().is_measured())
                && !self.superseded.contains(&link.path())
        };
        let mut links =
            self.open.iter_mut().filter(|link| link.peer() == peer && takes_packets(link)).peekable();
        let first = links.next()?;
        if links.peek().is_none() {
            return Some(first);
        }
        std::iter::once(first)
            .chain(links)
            .min_by_key(|link| (link.tx().is_suspect(), link.tx().delivery_time(now)))
    }

    pub(super) fn set_keys(&mut self, keys: &Keyring) {
        self.credentials = credentials_of(keys);
    }

    /// Starts a new handshake on each link whose key one of its ends no longer holds.
    pub(super) fn rekey(&mut self, now: Instant, neighbours: &Neighbours) {
        for index in 0..self.open.len() {
            let link = &self.open[index];
            let path = link.path();
            let stale = neighbours
                .get(path)
                .filter(|it| it.instance == link.instance() && !it.keys.contains(&link.key()));
            if let Some((key, connection)) =
                stale.and_then(|it| self.connect(now, path, it, neighbours.instance()))
            {
                self.open[index].rekey(now, key, connection);
            }
        }
    }

    /// The link that a QUIC datagram is for. The datagram may open a link, or move one to a new address.
    pub(super) fn demultiplex(
        &mut self,
        now: Instant,
        from: Path,
        datagram: &Bytes,
        neighbours: &mut Neighbours,
    ) -> Option<&mut Link> {
        self.handshakes.on_reply(from);
        if Connection::is_initial(datagram) {
            self.accept(now, from, neighbours);
        }
        if self.get(from).is_none() {
            self.migrate(now, from, datagram, neighbours);
        }
        self.get_mut(from)
    }

    /// Accepts a handshake that an authenticated neighbour is starting.
    fn accept(&mut self, now: Instant, path: Path, neighbours: &Neighbours) {
        if let Some(neighbour) = neighbours.get(path).filter(|neighbour| neighbour.id < self.me)
            && self.get(path).is_none()
        {
            self.add(now, path, neighbour, neighbours.instance());
        }
    }

    /// Moves a link to `path`, if `datagram` shows that its neighbour is now there, as when a NAT gives it
    /// a new port. A replay cannot show that: QUIC takes each packet only once.
    fn migrate(&mut self, now: Instant, path: Path, datagram: &Bytes, neighbours: &mut Neighbours) {
        if path.interface.is_some() || self.migrations.next_turn(now) > now {
            return;
        }
        self.migrations.spend(now, MIGRATION_SPACING, MIGRATION_BURST);
        let mut movable = self
            .open
            .iter_mut()
            .filter(|link| link.path().interface.is_none() && !neighbours.is_peer(link.path()));
        if let Some(link) = movable.find_map(|link| link.authenticates(now, datagram).then_some(link)) {
            neighbours.migrate(link.migrate(path), path);
        }
    }

    /// Removes and returns the links that are of no more use.
    pub(super) fn close_dead(&mut self, now: Instant, neighbours: &mut Neighbours) -> Vec<Link> {
        let is_full = self.open.len() >= MAX_LINKS;
        let closed: Vec<_> =
            self.open.extract_if(.., |link| is_dead(now, link, neighbours, is_full)).collect();
        closed.iter().for_each(|link| self.handshakes.on_closed(link, neighbours));
        let established = self.iter().filter(|link| link.connection().is_established()).count();
        if neighbours.density().is_dense() || established >= MIN_LINKS_TO_BACK_OFF {
            let failed = closed.iter().filter(|link| !link.connection().is_established());
            failed.for_each(|link| neighbours.back_off(now, link.path(), link.instance()));
        }
        closed
    }

    /// Dials the neighbours that either end wants a link with. The lower id dials, so that they never open two.
    pub(super) fn dial_wanted(&mut self, now: Instant, neighbours: &Neighbours) {
        let mut dials = self.handshakes.review(now, &self.open, neighbours, &mut self.rng);
        for (path, neighbour) in neighbours.iter() {
            let is_wanted = (neighbour.wanted || neighbour.wants_us) && neighbour.is_eligible(now);
            if self.me < neighbour.id && is_wanted && self.get(path).is_none() && dials > 0 {
                dials -= 1;
                self.add(now, path, neighbour, neighbours.instance());
            }
        }
    }

    pub(super) fn maintain(&mut self, now: Instant, neighbours: &Neighbours, topology: &Topology) {
        self.superseded =
            self.iter().filter(|link| is_superseded(link, &self.open, neighbours)).map(Link::path).collect();
        let density = neighbours.density();
        let probe_stretch = density.factor() / (1.0 - density.busy()).max(MIN_FREE_SHARE);
        let receiving: Vec<_> = self
            .iter()
            .filter(|link| link.rx().is_receiving(now))
            .filter_map(|link| link.path().interface)
            .collect();
        for link in &mut self.open {
            let senders = receiving.iter().filter(|&&radio| Some(radio) == link.path().interface).count();
            let is_idle = neighbours
                .get(link.path())
                .is_some_and(|it| should_idle(topology, self.me, it, link.is_idle()));
            link.maintain(now, is_idle, senders as u32, self.rng.random_range(1.0..2.0) * probe_stretch);
        }
    }

    /// Whether a link has been refused since this was last asked, because the table was full.
    pub(super) fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    /// The neighbours that small datagrams reach and large ones do not.
    pub(super) fn black_holes(&mut self) -> Vec<SocketAddr> {
        let established = self.open.iter().filter(|link| link.tx().is_black_hole()).map(Link::path);
        established.chain(self.handshakes.take_black_holes()).map(|path| path.remote).collect()
    }

    /// The next datagram of any link.
    pub(super) fn poll_transmit(
        &mut self,
        now: Instant,
        class_for: impl Fn(Path) -> AccessClass,
        counters: &mut Accounting,
    ) -> Option<Transmit> {
        self.open.iter_mut().find_map(|link| {
            loop {
                let transmit = link.poll_transmit(now, class_for(link.path()), counters)?;
                if self.handshakes.admits(now, link) {
                    return Some(transmit);
                }
            }
        })
    }

    fn add(&mut self, now: Instant, path: Path, neighbour: &Neighbour, own_instance: u64) {
        if self.open.len() >= MAX_LINKS {
            self.overflowed = true;
        } else if let Some((key, connection)) = self.connect(now, path, neighbour, own_instance) {
            self.open.push(Link::new(now, path, neighbour, self.params, key, connection));
        }
    }

    /// Both ends take the first key that they share.
    fn connect(
        &mut self,
        now: Instant,
        path: Path,
        neighbour: &Neighbour,
        own_instance: u64,
    ) -> Option<(KeyId, Connection)> {
        let &key = neighbour.keys.first()?;
        let credentials = self.credentials.get(&key)?;
        let connection = if self.me < neighbour.id {
            let instances = Instances { dialler: own_instance, listener: neighbour.instance };
            Connection::dial(now, self.clock, path.remote, credentials, instances, self.rng.random())
        } else {
            let instances = Instances { dialler: neighbour.instance, listener: own_instance };
            Connection::listen(self.clock, path.remote, credentials, instances, self.rng.random())
        };
        Some((key, connection))
    }
}

fn credentials_of(keys: &Keyring) -> BTreeMap<KeyId, Credentials> {
    keys.keys().iter().map(|key| (key.id(), Credentials::new(key))).collect()
}

/// Whether another run of the link's peer has linked since this one was last heard. The link stays open: if two
/// nodes have one name, it is heard again.
fn is_superseded(link: &Link, open: &[Link], neighbours: &Neighbours) -> bool {
    let is_successor = |other: &Link| {
        (other.peer() == link.peer()
            && other.instance() != link.instance()
            && other.connection().is_established())
            && neighbours.get(link.path()).is_some_and(|it| it.heard_at < other.opened_at())
    };
    open.iter().any(is_successor)
}

fn is_dead(now: Instant, link: &Link, neighbours: &Neighbours, is_table_full: bool) -> bool {
    let Some(neighbour) =
        neighbours.get(link.path()).filter(|neighbour| neighbour.instance == link.instance())
    else {
        return true;
    };
    let has_timed_out =
        !link.connection().is_established() && now.since(link.opened_at()) > HANDSHAKE_TIMEOUT;
    let is_half_open =
        neighbour.denied_link_at.is_some_and(|at| at.since(link.opened_at()) > HANDSHAKE_TIMEOUT);
    link.connection().is_closed()
        || has_timed_out
        || is_half_open
        || (is_table_full && neighbour.is_silent(now))
}
