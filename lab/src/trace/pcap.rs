//! A pcapng capture with an interface for each node: what each sends and receives, as 802.11 data frames.

use std::io::{self, BufWriter, Write};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::{EtherType, PacketBuilder, TcpOptionElement};
use hopcast_common::{Instant, secs};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use crate::Mesh;
use crate::address::{PORT, radio_ip};
use crate::air::{Frame, Payload};
use crate::mesh::NodeIndex;
use crate::network::{Record, TraceEvent};
use crate::traffic::{self, Transport};

/// Time zero is midnight UTC on 1 January 2000, since a capture has no negative times for the lead-in.
const TIME_ZERO: Duration = secs(946_684_800);

/// The direction bits of pcapng's `epb_flags`.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

/// Where hellos go, and that group's MAC address (RFC 2464).
const HELLO_GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x7430);
const HELLO_GROUP_MAC: [u8; 6] = [0x33, 0x33, 0, 0, 0x74, 0x30];

/// A data frame of an ad hoc network, with a duration of zero.
const DATA_FRAME: [u8; 4] = [0x08, 0, 0, 0];
const BSSID: [u8; 6] = [0x02, 0xff, 0, 0, 0, 0];
const LLC_SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];
const HOP_LIMIT: u8 = 64;

/// Cross traffic goes to the discard port, from a dynamic port for each flow.
const DISCARD_PORT: u16 = 9;
const FIRST_FLOW_PORT: u16 = 49_152;

pub(super) struct Capture(PcapNgWriter<BufWriter<Box<dyn Write>>>);

impl Capture {
    pub fn new(mesh: &Mesh, out: Box<dyn Write>) -> io::Result<Self> {
        let mut writer = PcapNgWriter::new(BufWriter::new(out)).map_err(io::Error::other)?;
        for node in &mesh.nodes {
            let mut interface = InterfaceDescriptionBlock::new(DataLink::IEEE802_11, 0);
            interface.options.push(InterfaceDescriptionOption::IfName(node.name.as_str().into()));
            writer.write_pcapng_block(interface).map_err(io::Error::other)?;
        }
        Ok(Self(writer))
    }

    pub fn write(&mut self, Record { at, node, event }: &Record) -> io::Result<()> {
        let (frame, direction) = match event {
            TraceEvent::Sent(frame) => (frame, OUTBOUND),
            TraceEvent::Received(frame) => (frame, INBOUND),
            _ => return Ok(()),
        };
        let data = encode(frame)?;
        let comment = EnhancedPacketOption::Common(CommonOption::Comment(comment(frame).into()));
        let block = EnhancedPacketBlock {
            interface_id: *node as u32,
            timestamp: (*at + TIME_ZERO).since(Instant::ZERO),
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Flags(direction), comment],
        };
        self.0.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.into_inner().flush()
    }
}

/// What the ciphertext hides.
fn comment(frame: &Frame) -> String {
    let purpose = match &frame.payload {
        Payload::Datagram(_, purpose) => format!("{purpose:?}").to_lowercase(),
        Payload::Traffic(_) => "cross traffic".to_owned(),
    };
    let text = format!("datagram {}, {purpose}", frame.label.number);
    match frame.label.packet.as_deref().map(|packet| (packet, packet.fragment.zip(packet.kind))) {
        Some((packet, Some(((number, index), kind)))) => {
            format!("{text}, {}, {kind:?} frame {number}, packet {index}", packet.stream)
        }
        _ => text,
    }
}

fn mac_address(node: NodeIndex) -> [u8; 6] {
    let [a, b, c, d] = (node as u32 + 1).to_be_bytes();
    [0x02, 0, a, b, c, d]
}

fn encode(frame: &Frame) -> io::Result<Vec<u8>> {
    let from = frame.label.from;
    let addresses = [frame.to.map_or(HELLO_GROUP_MAC, mac_address), mac_address(from), BSSID];
    let sequence = ((frame.label.number as u16) << 4).to_le_bytes();
    let mut out = [&DATA_FRAME[..], addresses.as_flattened(), &sequence, &LLC_SNAP].concat();
    match &frame.payload {
        Payload::Datagram(data, _) => {
            out.extend(EtherType::IPV6.0.to_be_bytes());
            let ip = PacketBuilder::ipv6(
                radio_ip(from).octets(),
                frame.to.map_or(HELLO_GROUP, radio_ip).octets(),
                HOP_LIMIT,
            );
            ip.udp(PORT, PORT).write(&mut out, data).map_err(io::Error::other)?;
        }
        Payload::Traffic(packet) => encode_traffic(packet, frame.size.as_bytes(), &mut out)?,
    }
    Ok(out)
}

/// An IPv4 packet of `size` bytes between the flow's ends, padded with zeros.
fn encode_traffic(packet: &traffic::Packet, size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    out.extend(EtherType::IPV4.0.to_be_bytes());
    let address = |node| Ipv4Addr::from_bits(Ipv4Addr::new(10, 0, 0, 1).to_bits() + node as u32).octets();
    let ([from, to], port) = (packet.ends().map(address), FIRST_FLOW_PORT + packet.flow as u16);
    let ip = PacketBuilder::ipv4(from, to, HOP_LIMIT);
    let tcp = match packet.transport() {
        Transport::Udp => {
            let udp = ip.udp(port, DISCARD_PORT);
            let payload = vec![0; size - udp.size(0)];
            return udp.write(out, &payload).map_err(io::Error::other);
        }
        Transport::TcpSegment { offset } => ip.tcp(port, DISCARD_PORT, offset as u32, u16::MAX).ack(0),
        Transport::TcpAck { offset } => ip.tcp(DISCARD_PORT, port, 0, u16::MAX).ack(offset as u32),
    };
    // The lab's packet sizes include the timestamp option.
    let options = [TcpOptionElement::Noop, TcpOptionElement::Noop, TcpOptionElement::Timestamp(0, 0)];
    let tcp = tcp.options(&options).map_err(io::Error::other)?;
    let payload = vec![0; size - tcp.size(0)];
    tcp.write(out, &payload).map_err(io::Error::other)
}
