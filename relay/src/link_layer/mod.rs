//! Everything one hop away: the neighbours, the links to them, and the radios underneath.

mod access_class;
mod bond;
mod handshakes;
mod links;
mod radios;

use bytes::Bytes;
use hopcast_common::link::LinkState;
use hopcast_common::radio::{InterfaceId, Path, Position, RadioReading, Transmit};
use hopcast_common::wire::Hello;
use hopcast_common::{Instant, NodeId, Wakeup};
use hopcast_routing::Topology;
use smallvec::SmallVec;

use self::access_class::AccessClassSelector;
pub(crate) use self::links::Links;
pub use self::links::MAX_LINKS;
use self::radios::Radios;
use crate::accounting::Accounting;
use crate::event::{Event, Events};
use crate::key::Keyring;
use crate::link::{Incoming, Link};
use crate::neighbours::Neighbours;

pub(crate) struct LinkLayer {
    me: NodeId,
    neighbours: Neighbours,
    links: Links,
    radios: Radios,
    access_class: AccessClassSelector,
    position: Option<Position>,
}

/// An authentic datagram from a link.
pub(crate) struct Received {
    pub peer: NodeId,
    /// It is the link's first, and completes its handshake.
    pub is_first: bool,
    /// The link's state is worth publishing. Of datagrams that are read together, the first is enough for that.
    pub updates_state: bool,
    pub contents: SmallVec<[Incoming; 2]>,
}

impl LinkLayer {
    pub fn new(me: NodeId, neighbours: Neighbours, links: Links) -> Self {
        let (radios, access_class) = (Radios::default(), AccessClassSelector::default());
        Self { me, neighbours, links, radios, access_class, position: None }
    }

    pub fn neighbours(&self) -> &Neighbours {
        &self.neighbours
    }

    pub fn links(&self) -> &Links {
        &self.links
    }

    pub fn links_mut(&mut self) -> &mut Links {
        &mut self.links
    }

    pub fn radios(&self) -> &Radios {
        &self.radios
    }

    pub fn position(&self) -> Option<Position> {
        self.position
    }

    /// The state of one link, if it is up.
    pub fn state_of(&self, now: Instant, link: &Link) -> Option<LinkState> {
        let neighbour = self.neighbours.get(link.path()).filter(|neighbour| !neighbour.is_silent(now))?;
        link.is_up(now).then(|| link.state(now, neighbour))
    }

    /// The state of the links to `peer` that are up, bonded.
    pub fn state_to(&self, now: Instant, peer: NodeId) -> Option<LinkState> {
        let links = self.links.current().filter(|link| link.peer() == peer);
        bond::state(now, links.filter_map(|link| Some((link, self.state_of(now, link)?))).collect())
    }

    /// Whether `peer` is out of reach, and not only behind a queue. That is so once its hellos have stopped, as in
    /// RFC 3561, or once it has fallen silent and the radio gives up on every frame for it, as in ns-2.
    pub fn is_broken(&self, now: Instant, peer: NodeId) -> bool {
        let works = |link: &Link| {
            let Some(neighbour) = self.neighbours.get(link.path()) else { return false };
            let is_unheard = link.tx().suspect_since().is_some_and(|since| neighbour.heard_at < since);
            link.answers(now) && !neighbour.is_silent(now) && !(is_unheard && link.radio().is_failing())
        };
        !self.links.current().filter(|link| link.peer() == peer).any(works)
    }

    /// Every neighbour to which a link is up, with the state of its links.
    pub fn states(&self, now: Instant) -> Vec<(NodeId, LinkState)> {
        let mut peers: Vec<_> = self.links.iter().map(Link::peer).collect();
        peers.sort();
        peers.dedup();
        peers.into_iter().filter_map(|peer| Some((peer, self.state_to(now, peer)?))).collect()
    }

    pub fn set_position(&mut self, position: Position) {
        self.position = Some(position);
    }

    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]) {
        self.neighbours.set_interfaces(now, interfaces);
        self.radios.retain(interfaces);
    }

    pub fn add_peer(&mut self, path: Path) {
        self.neighbours.add_peer(path);
    }

    pub fn set_peers(&mut self, now: Instant, peers: Vec<Path>) {
        self.neighbours.set_peers(now, peers);
    }

    pub fn set_keys(&mut self, now: Instant, keys: &Keyring) {
        self.neighbours.set_keys(now, keys);
        self.links.set_keys(keys);
        self.links.rekey(now, &self.neighbours);
    }

    pub fn observe_radio(&mut self, interface: InterfaceId, reading: &RadioReading) {
        self.radios.observe(interface, reading);
        self.neighbours.observe_radio(interface, reading);
        for link in self.links.iter_mut().filter(|link| link.path().interface == Some(interface)) {
            link.observe_radio(reading);
        }
    }

    /// Returns the hello if it is fresh and from an authenticated neighbour.
    pub fn receive_hello(
        &mut self,
        now: Instant,
        from: Path,
        datagram: Bytes,
        events: &mut Events<Event>,
    ) -> Option<Hello> {
        let hello = self.neighbours.receive(now, from, datagram, events)?;
        self.links.rekey(now, &self.neighbours);
        if let Some(nonce) = hello.answer {
            self.access_class.on_echo_reply(now, from, nonce);
        }
        if let Some(link) = self.links.get_mut(from).filter(|link| link.instance() == hello.instance) {
            link.on_hello(now, hello.probe == Some(self.me));
        }
        Some(hello)
    }

    /// Whether this hello is from a neighbour that has no link yet, and wants one or has just been admitted.
    pub fn may_need_link(&self, from: Path, hello: &Hello) -> bool {
        self.links.get(from).is_none_or(|link| link.instance() != hello.instance)
            && self.neighbours.get(from).is_some_and(|it| it.wants_us || hello.answer.is_some())
    }

    /// Takes a QUIC datagram.
    pub fn receive(
        &mut self,
        now: Instant,
        from: Path,
        datagram: Bytes,
        counters: &mut Accounting,
    ) -> Option<Received> {
        let Some(link) = self.links.demultiplex(now, from, &datagram, &mut self.neighbours) else {
            counters.rejected += 1;
            return None;
        };
        let is_first = !link.connection().is_established();
        let before = (link.heard_at(), link.tx().is_suspect());
        let contents = link.receive(now, datagram, counters)?;
        if let Some(standing) = link.tx().fresh_standing_delay(now) {
            self.access_class.on_standing_delay(now, from, standing);
        }
        let updates_state = before != (now, link.tx().is_suspect());
        Some(Received { peer: link.peer(), is_first, updates_state, contents })
    }

    /// A link's datagram has shown that the neighbour is there.
    pub fn mark_heard(&mut self, now: Instant, path: Path) {
        self.neighbours.mark_heard(now, path);
    }

    /// Sends `payload` to every neighbour in a hello.
    pub fn broadcast(&mut self, payload: Bytes) {
        self.neighbours.broadcast(payload);
    }

    /// Runs the links' timers. Returns the peers whose links are stalled, and have been probed with a hello.
    pub fn advance_links(&mut self, now: Instant) -> Vec<NodeId> {
        let mut probed = Vec::new();
        for link in self.links.iter_mut() {
            if link.advance(now) {
                self.neighbours.probe(now, link.path());
                probed.push(link.peer());
            }
        }
        probed
    }

    /// Sends the periodic hello if it is due, and returns whether it was.
    pub fn advance_hellos(&mut self, now: Instant, topology: &Topology) -> bool {
        self.neighbours.advance(now, topology)
    }

    /// Opens, closes and maintains links. Returns those that it has closed, with the packets that they held.
    pub fn reconcile(&mut self, now: Instant, topology: &Topology) -> Vec<Link> {
        let closed = self.links.close_dead(now, &mut self.neighbours);
        self.links.dial_wanted(now, &self.neighbours);
        self.neighbours
            .set_linked(|path| self.links.get(path).is_some_and(|link| link.connection().is_established()));
        let is_open = |path| self.links.get(path).is_some();
        for (path, nonce) in self.access_class.poll_echoes(now, self.neighbours.density().factor(), is_open) {
            self.neighbours.send_echo(path, nonce);
        }
        self.links.maintain(now, &self.neighbours, topology);
        closed
    }

    /// Tells the operator of refused links, and of paths whose MTU is too small.
    pub fn warn(&mut self, events: &mut Events<Event>) {
        if self.links.take_overflow() {
            events.push_once(Event::Full { what: "links", limit: MAX_LINKS });
        }
        for address in self.links.black_holes() {
            events.push_once(Event::MtuTooSmall(address));
        }
    }

    pub fn poll_transmit(&mut self, now: Instant, counters: &mut Accounting) -> Option<Transmit> {
        let class_for = |path| self.access_class.class_for(path);
        self.neighbours.poll_transmit().or_else(|| self.links.poll_transmit(now, class_for, counters))
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest(
            self.links.iter().map(Link::next_wakeup).chain([Some(self.neighbours.next_wakeup())]),
        )
    }
}
