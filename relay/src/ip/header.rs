//! What a node reads of an IP packet.

use std::net::IpAddr;

use etherparse::{IpNumber, LaxIpSlice, TcpSlice};

pub(super) struct Header {
    pub destination: IpAddr,
    /// Equal for the packets of one TCP or UDP flow.
    pub flow_hash: u32,
    /// It is a TCP segment that only acknowledges. Nobody waits for those, and a transfer makes many.
    pub is_pure_ack: bool,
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
        let is_pure_ack = has_ports
            && payload.ip_number == IpNumber::TCP
            && TcpSlice::from_slice(payload.payload).is_ok_and(|tcp| tcp.payload().is_empty() && !tcp.syn());
        Some(Self { destination, flow_hash: hopcast_common::names::fnv1a(key), is_pure_ack })
    }

    /// Whether it is for one host that may be some hops away. The kernel sends an interface much that is not.
    pub fn is_routable(&self) -> bool {
        match self.destination {
            IpAddr::V4(address) => !address.is_multicast() && !address.is_broadcast(),
            IpAddr::V6(address) => !address.is_multicast() && !address.is_unicast_link_local(),
        }
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    #[test]
    fn only_a_tcp_segment_with_no_data_that_opens_no_connection_is_a_pure_ack() {
        let ip = || PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64);
        let (tcp, mut packets) = (|| ip().tcp(22, 40_000, 1, 512).ack(1), [const { Vec::new() }; 4]);
        tcp().write(&mut packets[0], &[]).unwrap();
        tcp().write(&mut packets[1], b"l").unwrap();
        tcp().syn().write(&mut packets[2], &[]).unwrap();
        ip().udp(22, 40_000).write(&mut packets[3], &[0x50; 12]).unwrap();
        assert_eq!(packets.map(|it| Header::read(&it).unwrap().is_pure_ack), [true, false, false, false]);
    }
}
