//! A node's part in carrying IP over the mesh.

pub use ipnet::IpNet;

use crate::Bitrate;

/// The MTU of a node's interface, as on Ethernet.
pub const MTU: usize = 1500;

/// The addresses of a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IpSpec {
    /// Its own, each with the length of the prefix that the mesh shares: one IPv4 and one IPv6 at most.
    pub addresses: Vec<IpNet>,
    /// The subnets behind it.
    pub subnets: Vec<IpNet>,
    /// The most that its interactive flows together send ahead of video, headers included.
    pub interactive_rate: Bitrate,
}
