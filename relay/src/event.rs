//! Events for a node's operator.

use std::collections::VecDeque;
use std::fmt;
use std::mem::discriminant;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hopcast_common::Bitrate;
use hopcast_common::telemetry::MAX_TUNNELLED;

/// Something that happened at a node. Nodes are given by name where that is known.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A link to this neighbour is ready.
    LinkUp(String),
    /// A neighbour has been silent too long to be routed through.
    LinkDown(String),
    /// Packets for a silent neighbour were rerouted.
    Rerouted {
        /// The neighbour that stopped answering.
        silent: String,
        /// The next node on the new route.
        via: String,
        /// From its last answer to the detour.
        after: Duration,
    },
    /// That neighbour answers again, before its link went down.
    Answers(String),
    /// Hellos from this address are authenticated with another key.
    WrongKey(SocketAddr),
    /// Hellos from this address are of another version of the protocol.
    WrongVersion(SocketAddr, u8),
    /// Small datagrams reach the neighbour at this address, and large ones do not.
    MtuTooSmall(SocketAddr),
    /// Another node has this node's name.
    Namesake(String),
    /// A stream's policy would use something that the radio does not offer.
    RadioLacks {
        /// The policy.
        policy: &'static str,
        /// What is missing.
        lacking: String,
    },
    /// A tunnel to this node is offered more than this rate.
    TelemetryTooFast(String, Bitrate),
    /// A tunnel to this node is offered a datagram of more than [`MAX_TUNNELLED`] bytes.
    TelemetryTooLong(String),
    /// A tunnel's far end has been out of reach for a while.
    TelemetryUnrouted(String),
    /// It is in reach again.
    TelemetryRouted(String),
    /// Telemetry has come for which this node has no tunnel.
    NoTunnel {
        /// Its sender.
        peer: String,
        /// Its channel.
        channel: String,
    },
    /// Several nodes in reach have one IP address, or offer one subnet.
    AddressConflict {
        /// The address or subnet.
        prefix: String,
        /// The nodes.
        nodes: Vec<String>,
    },
    /// They no longer do.
    AddressUnique(String),
    /// This machine has sent to an IP address that no node has.
    NoSuchAddress(IpAddr),
    /// A table is full.
    Full {
        /// What it holds.
        what: &'static str,
        /// How many.
        limit: usize,
    },
}

impl Event {
    /// Whether the operator should do something about it.
    pub fn is_warning(&self) -> bool {
        !matches!(
            self,
            Self::LinkUp(_)
                | Self::LinkDown(_)
                | Self::Rerouted { .. }
                | Self::Answers(_)
                | Self::AddressUnique(_)
                | Self::TelemetryRouted(_)
        )
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LinkUp(name) => write!(f, "link to {name} is up"),
            Self::LinkDown(name) => write!(f, "link to {name} is down"),
            Self::Rerouted { silent, via, after } => {
                write!(f, "{silent} silent, rerouted via {via} in {} ms", after.as_millis())
            }
            Self::Answers(name) => write!(f, "{name} answers again"),
            Self::WrongKey(address) => {
                write!(f, "the node at {address} has another key: give every node the same --key-file")
            }
            Self::WrongVersion(address, version) => {
                write!(
                    f,
                    "the node at {address} speaks protocol version {version}: run one release on every node"
                )
            }
            Self::MtuTooSmall(address) => {
                write!(
                    f,
                    "small datagrams reach {address} and large ones do not: the path needs an MTU of 1280 bytes"
                )
            }
            Self::Namesake(name) => write!(f, "another node is also called {name}: give each its own --name"),
            Self::RadioLacks { policy, lacking } => {
                write!(f, "this radio offers no {lacking}: {policy} works without")
            }
            Self::TelemetryTooFast(peer, rate) => {
                write!(f, "telemetry for {peer} exceeds {rate}, and some is dropped: raise --telemetry-rate")
            }
            Self::TelemetryTooLong(peer) => {
                write!(f, "telemetry for {peer} is dropped where a datagram is over {MAX_TUNNELLED} bytes")
            }
            Self::TelemetryUnrouted(peer) => {
                write!(
                    f,
                    "no route to {peer}, so its telemetry is dropped; `hopcast status` lists the nodes in reach"
                )
            }
            Self::TelemetryRouted(peer) => write!(f, "telemetry for {peer} has a route again"),
            Self::NoTunnel { peer, channel } => {
                write!(
                    f,
                    "{peer} sends telemetry that nothing takes here: add --telemetry {peer}/{channel}=udpout:ADDR"
                )
            }
            Self::AddressConflict { prefix, nodes } => {
                write!(f, "{} have the same IP address, {prefix}: give each its own", nodes.join(" and "))
            }
            Self::AddressUnique(prefix) => write!(f, "the conflict over {prefix} has ended"),
            Self::NoSuchAddress(address) => {
                write!(
                    f,
                    "no node has {address}, so packets for it are dropped; `hopcast status` lists the addresses"
                )
            }
            Self::Full { what, limit } => {
                write!(f, "this node holds at most {limit} {what}, and ignores the rest")
            }
        }
    }
}

/// Events waiting to be polled. If nobody polls, the oldest go.
#[derive(Debug)]
pub struct Events<E> {
    waiting: VecDeque<E>,
    warned: VecDeque<E>,
}

impl<E> Default for Events<E> {
    fn default() -> Self {
        Self { waiting: VecDeque::new(), warned: VecDeque::new() }
    }
}

impl<E: Clone + PartialEq> Events<E> {
    const MAX_WAITING: usize = 256;
    const MAX_WARNINGS_PER_KIND: usize = 16;

    /// Adds one.
    pub fn push(&mut self, event: E) {
        if self.waiting.len() == Self::MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(event);
    }

    /// Adds a warning unless it was given before. Unauthenticated senders can cause warnings, so each kind
    /// has a limit.
    pub fn push_once(&mut self, event: E) {
        let alike = self.warned.iter().filter(|warned| discriminant(*warned) == discriminant(&event));
        if alike.count() < Self::MAX_WARNINGS_PER_KIND && !self.warned.contains(&event) {
            self.warned.push_back(event.clone());
            self.push(event);
        }
    }

    /// Takes the oldest.
    pub fn pop(&mut self) -> Option<E> {
        self.waiting.pop_front()
    }
}
