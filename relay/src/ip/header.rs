//! What a node reads of an IP packet.

use std::net::IpAddr;

use etherparse::{IpNumber, LaxIpSlice};

pub(super) struct Header {
    pub destination: IpAddr,
    /// Equal for the packets of one TCP or UDP flow.
    pub flow_hash: u32,
}

impl Header {
    pub fn read(packet: &[u8]) -> Option<Self> {
        let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
        let (payload, destination) = (ip.payload(), ip.destination_addr());
        // Only a datagram's first fragment has its ports.
        let has_ports = matches!(payload.ip_number, IpNumber::TCP | IpNumber::UDP) && !payload.fragmented;
        let ports = payload.payload.get(..4).filter(|_| has_ports).unwrap_or_default();
        let addresses = [ip.source_addr(), destination].into_iter().flat_map(|address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        });
        let key = addresses.chain([payload.ip_number.0]).chain(ports.iter().copied());
        Some(Self { destination, flow_hash: hopcast_common::names::fnv1a(key) })
    }

    /// Whether it is for one host that may be some hops away. The kernel sends an interface much that is not.
    pub fn is_routable(&self) -> bool {
        match self.destination {
            IpAddr::V4(address) => !address.is_multicast() && !address.is_broadcast(),
            IpAddr::V6(address) => !address.is_multicast() && !address.is_unicast_link_local(),
        }
    }
}
