//! Neighbour discovery: sends and receives hellos, and keeps the table of authenticated neighbours.
//!
//! A hello could be a replay, so an unknown sender gets a challenge, and nothing is stored until it responds.
//! From then on its rising counter keeps replays out.

mod auth;
mod density;
mod neighbour;
mod selection;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::{Destination, InterfaceId, Path, Purpose, RadioReading, RadioSettings, Transmit};
use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::wire::{Hello, NeighbourEntry, PeriodicHello};
use hopcast_common::{Due, Instant, NodeId, Wakeup, millis, secs};
use hopcast_routing::Topology;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

pub(crate) use self::auth::is_hello;
use self::auth::{Authenticator, Claimant, Rejection, SharedKeys};
use self::density::Density;
pub(crate) use self::neighbour::Neighbour;
pub(crate) use self::selection::{is_near, should_idle};
use crate::event::{Event, Events};
use crate::key::Keyring;

/// The most neighbours that a node keeps track of, counting each address once.
pub const MAX_NEIGHBOURS: usize = 128;

/// The interval between periodic hellos. It grows with the neighbours, so that a radio hears about ten a
/// second at most.
const HELLO_INTERVAL: Duration = millis(500);
const HELLO_INTERVAL_PER_NEIGHBOUR: Duration = millis(100);

/// The delay of the hello that follows a change. It doubles back up to the usual interval, as in Trickle (RFC
/// 6206).
const TRIGGERED_HELLO_INTERVAL: Duration = millis(40);

/// In a sparse mesh, the interval while a linked neighbour is silent, so that its return is soon noticed.
const FAST_HELLO_INTERVAL: Duration = millis(200);

/// A silent neighbour is remembered this long, so that its link is ready if it comes back.
const NEIGHBOUR_TIMEOUT: Duration = secs(120);

/// A node's probes are this far apart for each unit of [`Density::factor`] above 1.
const PROBE_SPACING: Duration = millis(10);

/// Challenges are what a replayed hello can make a node send, so they are rate-limited.
const CHALLENGE_SPACING: Duration = millis(20);
const CHALLENGE_BURST: u32 = 32;

/// In a dense mesh, one that goes unanswered counts as this many: it has used all the radio's retries.
const UNANSWERED_COST: u32 = 8;

pub(crate) struct Neighbours {
    me: NodeId,
    instance: u64,
    counter: u64,
    auth: Authenticator,
    rng: StdRng,
    interfaces: Vec<InterfaceId>,
    peers: Vec<Path>,
    table: BTreeMap<Path, Neighbour>,
    hello_number: u16,
    next_hello: Instant,
    hello_backoff: Duration,
    challenges: TokenBucket,
    next_probe: Instant,
    density: Density,
    outbox: VecDeque<Transmit>,
}

impl Neighbours {
    pub fn new(now: Instant, me: NodeId, keys: &Keyring, peers: Vec<SocketAddr>, rng: &mut StdRng) -> Self {
        Self {
            me,
            instance: rng.random(),
            counter: 0,
            auth: Authenticator::new(keys, rng.random()),
            rng: StdRng::from_rng(rng),
            interfaces: Vec::new(),
            peers: peers.into_iter().map(|remote| Path { interface: None, remote }).collect(),
            table: BTreeMap::new(),
            hello_number: rng.random(),
            next_hello: now,
            hello_backoff: TRIGGERED_HELLO_INTERVAL,
            challenges: TokenBucket::default(),
            next_probe: now,
            density: Density::default(),
            outbox: VecDeque::new(),
        }
    }

    pub fn instance(&self) -> u64 {
        self.instance
    }

    pub fn get(&self, path: Path) -> Option<&Neighbour> {
        self.table.get(&path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Path, &Neighbour)> {
        self.table.iter().map(|(&path, neighbour)| (path, neighbour))
    }

    pub fn add_peer(&mut self, path: Path) {
        self.peers.push(path);
    }

    /// Forgets the neighbours at the addresses that it no longer dials.
    pub fn set_peers(&mut self, now: Instant, peers: Vec<Path>) {
        if self.peers != peers {
            self.table.retain(|path, _| peers.contains(path) || !self.peers.contains(path));
            self.peers = peers;
            self.trigger_hello(now);
        }
    }

    /// Whether this node was configured to dial that address.
    pub fn is_peer(&self, path: Path) -> bool {
        self.peers.contains(&path)
    }

    /// A neighbour has shown that it is now at another address.
    pub fn migrate(&mut self, from: Path, to: Path) {
        if let Some(neighbour) = self.table.remove(&from) {
            self.table.insert(to, neighbour);
        }
    }

    pub fn density(&self) -> &Density {
        &self.density
    }

    pub fn observe_radio(&mut self, interface: InterfaceId, reading: &RadioReading) {
        self.density.observe_radio(interface, reading);
    }

    /// Backs off from a neighbour after a failed handshake, for longer each time.
    pub fn back_off(&mut self, now: Instant, path: Path, instance: u64) {
        if let Some(neighbour) = self.table.get_mut(&path).filter(|known| known.instance == instance) {
            neighbour.back_off(now);
        }
    }

    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]) {
        if self.interfaces != interfaces {
            self.interfaces = interfaces.to_vec();
            self.density.retain_radios(interfaces);
            self.trigger_hello(now);
        }
    }

    /// Forgets the neighbours that have shown none of these keys, and tells the others at once.
    pub fn set_keys(&mut self, now: Instant, keys: &Keyring) {
        self.auth.set_keys(keys);
        self.table.retain(|_, neighbour| {
            neighbour.keys.retain(|key| self.auth.holds(*key));
            !neighbour.keys.is_empty()
        });
        self.broadcast(Bytes::new());
        self.trigger_hello(now);
    }

    /// Records which neighbours have an established link, for periodic hellos to list.
    pub fn set_linked(&mut self, is_linked: impl Fn(Path) -> bool) {
        self.table.iter_mut().for_each(|(&path, neighbour)| neighbour.linked = is_linked(path));
    }

    /// Something other than a hello has shown that a neighbour is there.
    pub fn mark_heard(&mut self, now: Instant, path: Path) {
        self.table.entry(path).and_modify(|neighbour| neighbour.heard_at = now);
    }

    /// Returns the hello if it is fresh and from an authenticated neighbour.
    pub fn receive(
        &mut self,
        now: Instant,
        path: Path,
        datagram: Bytes,
        events: &mut Events<Event>,
    ) -> Option<Hello> {
        let (hello, keys) = match self.auth.verify(datagram) {
            Ok((hello, _)) if hello.instance == self.instance => return None,
            Ok(verified) => verified,
            Err(Rejection::Key) => return reject(events, Event::WrongKey(path.remote)),
            Err(Rejection::Version(version)) => {
                return reject(events, Event::WrongVersion(path.remote, version));
            }
            Err(Rejection::Malformed) => return None,
        };
        match self.table.get_mut(&path).filter(|known| known.instance == hello.instance) {
            Some(known) if hello.counter <= known.counter => return None,
            Some(known) => {
                let is_back = known.linked && known.is_silent(now);
                (known.counter, known.heard_at, known.keys) = (hello.counter, now, keys);
                if is_back && !self.density.is_dense() {
                    self.trigger_hello(now);
                }
            }
            None => self.admit(now, path, &hello, keys, events)?,
        }
        if let Some((periodic, neighbour)) = hello.beat.as_ref().zip(self.table.get_mut(&path)) {
            neighbour.on_periodic_hello(now, self.me, periodic);
        }
        if hello.challenge.is_some() {
            self.send(Destination::One(path), Hello { answer: hello.challenge, ..Hello::default() });
        }
        Some(hello)
    }

    /// Stores an unknown sender if its hello answers our challenge; otherwise challenges it.
    fn admit(
        &mut self,
        now: Instant,
        path: Path,
        hello: &Hello,
        keys: SharedKeys,
        events: &mut Events<Event>,
    ) -> Option<()> {
        let claimant =
            Claimant { path, instance: hello.instance, displaces: self.get(path).map(|old| old.instance) };
        let Some(answer) = hello.answer else {
            self.challenge(now, &claimant, hello.challenge);
            return None;
        };
        if !self.auth.verify_response(now, &claimant, answer) {
            return None;
        }
        if self.table.len() >= MAX_NEIGHBOURS {
            self.table.retain(|_, neighbour| !neighbour.is_silent(now));
        }
        if self.table.len() >= MAX_NEIGHBOURS {
            return reject(events, Event::Full { what: "neighbours", limit: MAX_NEIGHBOURS });
        }
        self.table.insert(path, Neighbour::new(now, hello, keys));
        let refund = CHALLENGE_SPACING.mul_f64(self.density.factor()) * (UNANSWERED_COST - 1);
        self.challenges.refund(refund);
        self.trigger_hello(now);
        Some(())
    }

    fn challenge(&mut self, now: Instant, claimant: &Claimant, answer: Option<u64>) {
        // A node that is heard but cannot hear draws challenges for ever. It must not starve one that asks.
        let burst = if answer.is_some() { CHALLENGE_BURST } else { CHALLENGE_BURST / 4 };
        let cost = if answer.is_none() && self.density.is_dense() { UNANSWERED_COST } else { 1 };
        let spacing = CHALLENGE_SPACING.mul_f64(self.density.factor());
        if self.challenges.debt(now) < spacing * burst {
            self.challenges.spend(now, spacing * cost, 1);
            let challenge = Some(self.auth.challenge(now, claimant));
            self.send(Destination::One(claimant.path), Hello { challenge, answer, ..Hello::default() });
        }
    }

    /// Asks a neighbour for an acknowledgement. Multicast gets one attempt on the air, where unicast
    /// to a dead neighbour would hold the radio through all its retries.
    pub fn probe(&mut self, now: Instant, path: Path) {
        if now < self.next_probe {
            return;
        }
        self.next_probe = now + PROBE_SPACING.mul_f64(self.density.factor() - 1.0);
        if let Some(neighbour) = self.get(path) {
            let destination = path
                .interface
                .filter(|_| !neighbour.unicast)
                .map_or(Destination::One(path), Destination::All);
            self.send(destination, Hello { probe: Some(neighbour.id), ..Hello::default() });
        }
    }

    /// Sends an echo request: a challenge, whose nonce the neighbour sends back.
    pub fn send_echo(&mut self, path: Path, nonce: u64) {
        self.send(Destination::One(path), Hello { challenge: Some(nonce), ..Hello::default() });
    }

    /// Sends `payload` to every neighbour, by multicast where there is any.
    pub fn broadcast(&mut self, payload: Bytes) {
        for destination in self.destinations() {
            self.send(destination, Hello { payload: payload.clone(), ..Hello::default() });
        }
    }

    /// Sends the periodic hello if it is due, and returns whether it was.
    pub fn advance(&mut self, now: Instant, topology: &Topology) -> bool {
        if now < self.next_hello {
            return false;
        }
        self.table.retain(|_, neighbour| now.since(neighbour.heard_at) < NEIGHBOUR_TIMEOUT);
        self.table.values_mut().for_each(|neighbour| neighbour.count_overdue(now));
        let (me, is_dense) = (self.me, self.density.is_dense());
        selection::select(
            me,
            is_dense,
            topology,
            self.table.values_mut().filter(|other| other.id != me && other.is_eligible(now)),
        );

        let in_range = self.table.values().filter(|neighbour| !neighbour.is_silent(now)).count();
        self.density.set_neighbours(in_range);
        let interval = HELLO_INTERVAL.max(HELLO_INTERVAL_PER_NEIGHBOUR * in_range as u32);
        self.hello_number = self.hello_number.wrapping_add(1);
        for destination in self.destinations() {
            let periodic = self.periodic_hello(now, destination, interval);
            self.send(destination, Hello { beat: Some(periodic), ..Hello::default() });
        }
        let has_silent_link =
            !is_dense && self.table.values().any(|other| other.linked && other.is_silent(now));
        let interval = if has_silent_link { FAST_HELLO_INTERVAL } else { interval };
        // Jitter keeps neighbours from falling into step and colliding every time.
        self.next_hello = now + self.hello_backoff.min(interval).mul_f64(self.rng.random_range(0.75..1.0));
        self.hello_backoff = (self.hello_backoff * 2).min(interval);
        true
    }

    fn destinations(&self) -> Vec<Destination> {
        let direct = self.iter().filter(|(path, neighbour)| neighbour.unicast || path.interface.is_none());
        let inbound = direct
            .map(|(path, _)| path)
            .filter(|path| self.peers.iter().all(|peer| peer.remote != path.remote));
        let peers = self.peers.iter().copied();
        self.interfaces
            .iter()
            .copied()
            .map(Destination::All)
            .chain(peers.chain(inbound).map(Destination::One))
            .collect()
    }

    fn periodic_hello(&self, now: Instant, destination: Destination, interval: Duration) -> PeriodicHello {
        let hears_it = |path: Path| match destination {
            Destination::All(interface) => path.interface == Some(interface),
            Destination::One(only) => {
                path.remote == only.remote && (only.interface.is_none() || path == only)
            }
        };
        let wanted = self.iter().filter(|&(path, other)| {
            hears_it(path) && (other.linked || (other.wanted && !other.is_silent(now)))
        });
        PeriodicHello {
            number: self.hello_number,
            interval,
            unicast: matches!(destination, Destination::One(_)),
            wanted: wanted
                .map(|(_, other)| NeighbourEntry {
                    node: other.id,
                    heard: 1.0 - other.loss_in(),
                    linked: other.linked,
                })
                .collect(),
        }
    }

    fn trigger_hello(&mut self, now: Instant) {
        let interval = TRIGGERED_HELLO_INTERVAL.mul_f64(self.density.factor().sqrt());
        self.hello_backoff = self.hello_backoff.min(interval * 4);
        self.next_hello = self.next_hello.min(now + interval.mul_f64(self.rng.random_range(0.25..1.0)));
    }

    fn send(&mut self, to: Destination, hello: Hello) {
        self.counter += 1;
        let data =
            self.auth.sign(&Hello { node: self.me, instance: self.instance, counter: self.counter, ..hello });
        self.outbox.push_back(Transmit {
            to,
            data,
            radio: RadioSettings::default(),
            purpose: Purpose::Control,
        });
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front()
    }

    pub fn next_wakeup(&self) -> Wakeup {
        Due::Hello.at(self.next_hello)
    }
}

fn reject<T>(events: &mut Events<Event>, warning: Event) -> Option<T> {
    events.push_once(warning);
    None
}
