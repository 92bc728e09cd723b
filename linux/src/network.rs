//! A node's network configuration.

use std::net::SocketAddr;

use hopcast_common::ip::IpSpec;
use hopcast_common::telemetry::TunnelSpec;

use crate::interfaces::Interfaces;
use crate::radio;

/// The parts of the machine's network that a node uses.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Network {
    /// Where neighbours are looked for by multicast.
    pub interfaces: Interfaces,
    /// Where routed peers reach this node; chosen by the driver if `None`.
    pub listen: Option<SocketAddr>,
    /// The routed peers that this node dials.
    pub peers: Vec<SocketAddr>,
    /// More routed peers, each to be reached only through the interface of this name.
    pub bound_peers: Vec<(SocketAddr, String)>,
    /// There are more peers, whose addresses are not known yet.
    pub has_unresolved_peers: bool,
    /// What to set on the Wi-Fi radios among those interfaces, until the node stops.
    pub tuning: Option<radio::Tuning>,
    /// The telemetry tunnels that end here, and where local programs reach each.
    pub tunnels: Vec<(TunnelSpec, Endpoint)>,
    /// The addresses of an interface that carries IP over the mesh.
    #[doc(hidden)]
    pub ip: Option<IpSpec>,
    /// The share of arriving datagrams to drop at random, to demonstrate or test a bad link.
    pub injected_loss: f64,
}

/// Where a tunnel's datagrams enter and leave the mesh. Nothing that a peer sends can change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// Take datagrams at this address, and answer whoever sent the last.
    Listen(SocketAddr),
    /// Send to this address, and take only its answers.
    Call(SocketAddr),
}
