//! A hopcast mesh node: neighbours, links, link-state routing and forwarding.
//!
//! [`Node`] is a state machine with no sockets, threads or clocks. A [`Host`] joins it to the
//! [`Application`]s that run on it, and is driven either by `hopcast-linux` or by the lab.

mod accounting;
mod compat;
mod control;
mod counters;
mod discovery;
mod endpoint;
mod event;
mod flows;
mod forwarding;
mod host;
mod inspect;
mod ip;
mod key;
mod link;
mod link_layer;
mod neighbours;
mod node;
mod service;
mod status;
mod telemetry;
mod traffic;
mod unicast;

#[doc(hidden)]
pub use accounting::PacketEvent;
#[allow(deprecated)]
pub use compat::WayIn;
#[cfg(feature = "driver")]
#[allow(deprecated)]
pub use compat::driver;
pub use counters::{ByKind, Cause, Counters};
pub use event::{Event, Events};
pub use flows::MAX_FLOWS;
pub use hopcast_common::telemetry::{MAX_TUNNELLED, MAX_TUNNELS, TunnelSpec};
pub use host::{Application, Host};
#[doc(hidden)]
pub use ip::{AddressStatus, IpStatus};
pub use key::{BadKey, Keyring, MeshKey};
pub use link::{LinkParams, MAX_QUEUED};
pub use link_layer::MAX_LINKS;
pub use neighbours::MAX_NEIGHBOURS;
pub use node::{Node, NodeConfig};
pub use status::{
    FlowStatus, InboundLink, LinkFigures, MeshLink, MeshNode, NeighbourStatus, NodeStatus, Offer, RouteStatus,
};
pub use telemetry::TunnelStatus;
