//! What forwarding needs from the rest of the node.

use hopcast_common::Instant;

use crate::accounting::Accounting;
use crate::control::ControlPlane;
use crate::discovery::Discovery;
use crate::event::{Event, Events};
use crate::link_layer::LinkLayer;
use crate::telemetry::Tunnels;

/// The node's other parts, lent for one call. None of them calls back into forwarding: they return packets instead.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub link_layer: &'a mut LinkLayer,
    pub control: &'a mut ControlPlane,
    pub discovery: &'a mut Discovery,
    pub tunnels: &'a mut Tunnels,
    pub counters: &'a mut Accounting,
    pub events: &'a mut Events<Event>,
}
