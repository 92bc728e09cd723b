//! A policy's parts at each node on the way: where a packet goes next, how it waits, and how it is sent.

use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Bitrate, Instant, NodeId, Route, Size, micros};

#[allow(deprecated)]
pub use crate::compat::hop::*;
pub use crate::params::INTERFACE_QUEUE;
use crate::{PolicyParams, Topology};

/// What a node's radio can do and its current load. A plain socket has the default.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Radio {
    /// The rates that it can be told to use, slowest first.
    pub rates: Vec<Bitrate>,
    /// Whether it can be given a retry limit.
    pub sets_attempts: bool,
    /// Whether it can contend by black burst.
    pub black_burst: bool,
    /// The share of time that its channel is busy.
    pub busy: Option<f64>,
    /// The frames in its own queue.
    pub queued: usize,
}

/// A feature that not every radio offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RadioFeature {
    /// A choice of rate for each packet, and the signal to choose it by.
    Rate,
    /// A retry limit for each packet.
    RetryLimit,
    /// A count of retries.
    Retries,
    /// The channel's busy time.
    BusyTime,
    /// Contention by black burst.
    BlackBurst,
}

impl RadioFeature {
    /// Its name, for the warning that a policy has to do without it.
    pub fn description(self) -> &'static str {
        match self {
            Self::Rate => "choice of rate",
            Self::RetryLimit => "retry limits",
            Self::Retries => "retry counts",
            Self::BusyTime => "busy time",
            Self::BlackBurst => "black bursts",
        }
    }

    /// Whether `radio` offers it.
    pub fn is_met(self, radio: &Radio) -> bool {
        match self {
            Self::Rate => !radio.rates.is_empty(),
            Self::RetryLimit => radio.sets_attempts,
            // A driver that reports on its channel reports on its stations too.
            Self::Retries | Self::BusyTime => radio.busy.is_some(),
            Self::BlackBurst => radio.black_burst,
        }
    }
}

/// Per-hop forwarding: chooses a packet's route and radio settings again at each node.
pub trait Steering: Send {
    /// The onward route of a packet that came with the route `ahead`; `None` if no route meets its deadline.
    /// The new route is never longer, so packets cannot loop.
    fn steer(&mut self, context: &ForwardingContext, ahead: &Route) -> Option<(Route, RadioSettings)>;

    /// Takes the node's parameters.
    #[doc(hidden)]
    fn set_params(&mut self, _params: &PolicyParams) {}
}

/// The inputs of [`Steering`].
#[derive(Clone, Copy)]
pub struct ForwardingContext<'a> {
    /// The current time.
    pub now: Instant,
    /// The topology.
    pub view: &'a Topology,
    /// The node that is choosing.
    pub here: NodeId,
    /// Its radio.
    pub radio: &'a Radio,
    /// The packet starts here, so its planner has just chosen its route.
    pub is_source: bool,
    /// What the packet costs a link.
    pub size: Size,
    /// When it stops being useful.
    pub deadline: Instant,
}

/// A packet that is about to be queued, and the state of its link.
#[derive(Clone, Copy)]
pub struct EnqueueContext<'a> {
    /// The current time.
    pub now: Instant,
    /// The packet. Its routes begin with the link's far end.
    pub packet: &'a Packet,
    /// It starts at this node.
    pub is_source: bool,
    /// The link's radio.
    pub radio: &'a Radio,
    /// What the link carries.
    pub capacity: Bitrate,
    /// The far end's signal, in dBm.
    pub signal_dbm: Option<f64>,
    /// The mean of the link's last few retry counts.
    pub retries: f64,
    /// A moving average of how many packets wait for its radio.
    pub mean_queue: f64,
}

/// Where one packet goes in a link's queue.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Queueing {
    /// Its traffic class. A more urgent class is served first.
    pub class: Port,
    /// Its sort key within that class: the earliest is served first.
    pub turn: Instant,
    /// It is dropped if this many are already waiting for its radio, on any link.
    pub limit: Option<usize>,
    /// The chance that a waiting best-effort packet is dropped to make room for it.
    pub eviction: f64,
}

/// Earliest deadline first, and video before best effort.
pub fn by_deadline(context: &EnqueueContext) -> Queueing {
    Queueing { class: context.packet.port, turn: context.packet.due, limit: None, eviction: 0.0 }
}

/// One queue for video and best effort alike, which drops arrivals when it is full.
pub fn drop_tail(context: &EnqueueContext) -> Queueing {
    /// On links far faster than the papers' a single frame is over 50 packets, so there it holds this long.
    const MIN_QUEUE_TIME: Duration = Duration::from_millis(100);
    let held = (context.capacity * MIN_QUEUE_TIME).as_bytes() / Packet::MAX_PAYLOAD;
    Queueing { class: Port::Video, limit: Some(INTERFACE_QUEUE.max(held)), ..by_deadline(context) }
}

/// Earliest deadline first, and of packets with one deadline, the one that removes most distortion.
pub fn by_deadline_then_importance(context: &EnqueueContext) -> Queueing {
    /// Each hop rounds the time left, so deadlines count as one within this many microseconds.
    const SAME_DEADLINE_US: i64 = 8000;
    let due = context.packet.due.as_micros();
    let deadline = Instant::from_micros(due - due.rem_euclid(SAME_DEADLINE_US));
    Queueing { turn: deadline - micros(context.packet.worth.0.into()), ..by_deadline(context) }
}

#[cfg(test)]
pub(crate) mod tests {
    use hopcast_common::wire::Importance;
    use hopcast_common::{StreamId, millis};

    use super::*;

    pub fn packet(due_ms: u64, importance: u8) -> Packet {
        let due = Instant::ZERO + millis(due_ms);
        Packet {
            worth: Importance(importance),
            ..Packet::new(StreamId::default(), Port::Video, due, Default::default())
        }
    }

    pub fn context<'a>(packet: &'a Packet, radio: &'a Radio) -> EnqueueContext<'a> {
        EnqueueContext {
            now: Instant::ZERO,
            packet,
            is_source: false,
            radio,
            capacity: Bitrate::mbps(1),
            signal_dbm: None,
            retries: 0.0,
            mean_queue: 0.0,
        }
    }

    #[test]
    fn importance_orders_packets_of_one_deadline_only() {
        let turn = |due, importance| {
            by_deadline_then_importance(&context(&packet(due, importance), &Radio::default())).turn
        };
        assert!(turn(101, 90) < turn(100, 10));
        assert!(turn(100, 10) < turn(140, 255));
    }
}
