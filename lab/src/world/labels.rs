//! Names packets for the trace.

use hopcast_common::wire::{ExtendedMessage, Packet, Port, StreamMessage, Wire};
use hopcast_relay::{Node, PacketEvent};

use super::stream::Stream;
use crate::Network;
use crate::label::PacketLabel;
use crate::mesh::NodeIndex;
use crate::network::TraceEvent;

/// If the run is traced, records what a node has discarded, and names the packet that it has just sent.
pub(super) fn trace_packets(
    network: &mut Network,
    streams: &[Stream],
    index: NodeIndex,
    node: &mut Node,
) -> Option<PacketLabel> {
    let (now, mut sent) = (network.now(), None);
    for event in network.tap.is_tracing().then(|| node.take_packet_events())? {
        match event {
            PacketEvent::Sent(packet) => sent = Some(label_of(&packet, streams)),
            PacketEvent::Discarded(packet, cause) => {
                network.tap.record(now, index, || TraceEvent::Discarded(label_of(&packet, streams), cause));
            }
        }
    }
    sent
}

fn label_of(packet: &Packet, streams: &[Stream]) -> PacketLabel {
    let mut runs = streams.iter().flat_map(|stream| stream.source.runs.iter().map(move |run| (stream, run)));
    let run = runs.find(|(_, run)| run.id == packet.stream);
    let is_video = matches!(packet.port, Port::Video | Port::BestEffort);
    let fragment = match is_video.then(|| ExtendedMessage::decode(packet.payload.clone())) {
        Some(Ok(ExtendedMessage { message: StreamMessage::Fragment(fragment), .. })) => {
            Some((fragment.header.info.number + run.map_or(0, |(_, run)| run.first_number), fragment.index))
        }
        _ => None,
    };
    let source =
        streams.iter().map(|stream| &stream.from_name).find(|name| name.id() == packet.stream.source);
    let stream = match (run, source.filter(|_| is_video)) {
        (Some((stream, _)), _) => format!("{}/{}", stream.from_name, stream.source.config.stream),
        // A low simulcast layer is a stream of its own.
        (None, Some(source)) => format!("{source}/#{:08x}", packet.stream.session),
        (None, None) => String::new(),
    };
    PacketLabel { port: packet.port, stream, kind: packet.kind, fragment }
}
