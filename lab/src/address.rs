//! The addresses that nodes see each other at.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use crate::mesh::NodeIndex;

pub(crate) const PORT: u16 = 4747;
const LINK_LOCAL: u128 = 0xfe80 << 112;
const ROUTED: u128 = 0xfd00 << 112;

/// A node's address on each of its radios.
pub(crate) fn radio_address(node: NodeIndex) -> SocketAddr {
    SocketAddr::new(radio_ip(node).into(), PORT)
}

pub(crate) fn radio_ip(node: NodeIndex) -> Ipv6Addr {
    Ipv6Addr::from(LINK_LOCAL + node as u128 + 1)
}

/// A node's address at its end of a peer link, given by its index in the mesh's links.
pub(crate) fn peer_address(link: usize, node: NodeIndex) -> SocketAddr {
    SocketAddr::new(Ipv6Addr::from(ROUTED + ((link as u128) << 32) + node as u128 + 1).into(), PORT)
}

/// The node that has an address of either kind.
pub(crate) fn node_at(address: IpAddr) -> Option<NodeIndex> {
    let IpAddr::V6(address) = address else { return None };
    (address.to_bits() as u32 as usize).checked_sub(1)
}

/// The peer link that an address is on.
pub(crate) fn peer_link_at(address: IpAddr) -> Option<usize> {
    let IpAddr::V6(address) = address else { return None };
    let within = address.to_bits().checked_sub(ROUTED).filter(|within| *within >> 64 == 0)?;
    Some((within >> 32) as usize)
}
