//! Other people's traffic.

use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Bitrate, Size};

use super::NodeIndex;

/// IPv4 traffic that shares the radios and their queues, but never enters a hopcast node.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    /// Its source, any nodes that it must pass, and its sink. Nodes that are not neighbours are
    /// joined by the route of fewest expected transmissions.
    pub route: Vec<NodeIndex>,
    /// How it sends.
    pub load: Load,
    /// Each packet's UDP or TCP payload.
    pub payload: Size,
    /// Its priority on the air.
    pub access: AccessClass,
    /// When it starts.
    pub from: Duration,
    /// When it stops, if it does.
    pub until: Option<Duration>,
}

impl Flow {
    /// A best-effort flow from time zero on. Its packets are full 1500-byte ones for TCP, and
    /// otherwise 1000 bytes with their headers and Ethernet's, as on the testbed.
    pub fn new(route: Vec<NodeIndex>, load: Load) -> Self {
        let payload = Size::bytes(if load == Load::Bulk { 1448 } else { 958 });
        Self { route, load, payload, access: AccessClass::BestEffort, from: Duration::ZERO, until: None }
    }
}

/// How a [`Flow`] sends. Rates count payload only: the testbed's `kbps` is 1000/958 of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    /// UDP, evenly spaced.
    Constant(Bitrate),
    /// UDP, at exponentially distributed intervals.
    Poisson(Bitrate),
    /// One endless TCP transfer.
    Bulk,
}
