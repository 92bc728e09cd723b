//! The status as Prometheus metrics. Each node reports only what is its own, so that sums over a mesh are right.

use hopcast_receiver::StreamState;
use hopcast_relay::{Counters, IpStatus, NeighbourStatus, TunnelStatus};
use serde::Serialize;

use super::exposition::Exposition;
use crate::monitor::{Receiving, Sending, SendingState, Status, margin_metrics};

pub fn render(status: &Status) -> String {
    let mut out = Exposition::default();
    let identity = [("name", status.name.as_str()), ("version", env!("CARGO_PKG_VERSION"))];
    out.with(&identity).add("node_info", "The node's name and release.", 1.0);
    let mut node = out.with(&[]);
    node.add("uptime_seconds", "Time since the node started.", status.uptime_s);
    node.add("mesh_nodes", "Nodes in reach, this one included.", status.nodes.len() as f64);
    node.add("streams", "Streams that start, pass or end here.", status.flows.len() as f64);
    if let Some(picture) = &status.picture {
        node.add(
            "picture_age_seconds",
            "Time since the first receiver's last new picture.",
            picture.age_ms / 1e3,
        );
        node.add(
            "picture_estimated_psnr_db",
            "Its luma PSNR, estimated without the source.",
            picture.estimated_psnr,
        );
    }
    add_packets(&mut out, &status.counters);
    status.neighbours.iter().for_each(|neighbour| add_link(&mut out, neighbour));
    status.telemetry.iter().for_each(|tunnel| add_tunnel(&mut out, tunnel));
    status.ip.iter().for_each(|ip| add_ip(&mut out, ip));
    status.streams.sending.iter().for_each(|stream| add_sending(&mut out, stream));
    status.streams.receiving.iter().for_each(|stream| add_receiving(&mut out, stream));
    margin_metrics(&status.streams, |labels, (name, help, value)| out.with(labels).add(name, help, value));
    out.to_string()
}

fn add_packets(out: &mut Exposition, counters: &Counters) {
    let mut node = out.with(&[]);
    node.add(
        "packets_forwarded_total",
        "Packets sent to a neighbour, first tries only.",
        counters.forwarded as f64,
    );
    node.add("packets_repaired_total", "Packets sent to a neighbour again.", counters.repaired as f64);
    node.add("packets_detoured_total", "Packets given a new route here.", counters.detoured as f64);
    node.add(
        "packets_delivered_total",
        "Packets that had this node as their destination.",
        counters.delivered as f64,
    );
    node.add("packets_duplicate_total", "Packets received twice over one link.", counters.duplicates as f64);
    node.add(
        "datagrams_rejected_total",
        "Datagrams from strangers, or unreadable.",
        counters.rejected as f64,
    );
    for (cause, by_kind) in &counters.discarded {
        for (kind, count) in [("I", by_kind.i), ("P", by_kind.p), ("B", by_kind.b), ("none", by_kind.other)] {
            let labels = [("cause", &*json_name(cause)), ("frame_type", kind)];
            out.with(&labels).add("packets_discarded_total", "Packets given up on.", count as f64);
        }
    }
}

fn add_link(out: &mut Exposition, neighbour: &NeighbourStatus) {
    let mut link = out.with(&[("neighbour", &neighbour.name), ("address", &neighbour.address.to_string())]);
    link.add("link_up", "1 if the link answers, else 0.", f64::from(neighbour.state == "up"));
    let Some(figures) = &neighbour.link else { return };
    link.add(
        "link_loss_out_ratio",
        "Share lost on the way there, before repair.",
        figures.loss_out_pct / 100.0,
    );
    link.add("link_loss_in_ratio", "Share lost on the way here, before repair.", figures.loss_in_pct / 100.0);
    link.add("link_etx", "Expected transmissions for one acknowledged packet.", figures.etx);
    link.add(
        "link_capacity_bytes_per_second",
        "What the link is estimated to carry.",
        bytes_per_second(figures.capacity_kbps),
    );
    link.add(
        "link_load_bytes_per_second",
        "What the link carries now.",
        figures.load_kbps.map(bytes_per_second),
    );
    link.add("link_delay_seconds", "One-way delay.", figures.delay_ms / 1e3);
    link.add("link_queue_delay_seconds", "Wait in this node's queue.", figures.queue_delay_ms / 1e3);
    link.add("link_signal_dbm", "The neighbour's signal strength.", figures.signal_dbm);
    link.add("link_radio_retries", "The radio's mean retries for a frame.", figures.retries);
    link.add(
        "link_busy_ratio",
        "Share of time that the channel is busy.",
        figures.busy_pct.map(|busy| busy / 100.0),
    );
    let radio_rate = figures.rate_mbps.map(|mbps| bytes_per_second(mbps * 1e3));
    link.add("link_radio_rate_bytes_per_second", "The radio's modulation rate.", radio_rate);
}

fn add_tunnel(out: &mut Exposition, status: &TunnelStatus) {
    let mut tunnel = out.with(&[("peer", status.peer.as_str()), ("channel", status.channel.as_str())]);
    tunnel.add("telemetry_sent_total", "Datagrams sent into a tunnel.", status.sent as f64);
    tunnel.add("telemetry_received_total", "Datagrams that came out of it.", status.received as f64);
    tunnel.add("telemetry_dropped_total", "Datagrams that could not be sent.", status.dropped as f64);
}

fn add_ip(out: &mut Exposition, ip: &IpStatus) {
    let mut node = out.with(&[]);
    node.add("ip_sent_total", "IP packets taken for another node.", ip.sent as f64);
    node.add("ip_received_total", "IP packets from other nodes.", ip.received as f64);
    node.add("ip_unrouted_total", "IP packets for an address that no node in reach has.", ip.unrouted as f64);
    node.add("ip_dropped_total", "IP packets that a queue here has dropped.", ip.dropped as f64);
}

fn add_sending(out: &mut Exposition, Sending { stats, state, frame_age_ms, .. }: &Sending) {
    let mut stream = out.with(&[("stream", stats.stream.as_str())]);
    stream.add(
        "sending_up",
        "1 while the stream is being sent, else 0.",
        f64::from(*state == SendingState::Live),
    );
    stream.add(
        "source_frame_age_seconds",
        "Time since its source gave a frame.",
        frame_age_ms.map(|age| age / 1e3),
    );
    stream.add("sent_frames_total", "Frames sent.", stats.frames_sent as f64);
    stream.add("sent_key_frames_total", "Key frames among them.", stats.key_frames as f64);
    stream.add(
        "skipped_frames_total",
        "Frames left out, as they could not have arrived in time.",
        stats.frames_skipped as f64,
    );
    stream.add("sent_video_bytes_total", "Coded video sent.", stats.video_bytes as f64);
    stream.add("sent_packets_total", "The packets that it was cut into.", stats.packets as f64);
    stream.add("sent_parity_packets_total", "Packets of parity sent.", stats.parity_packets as f64);
    stream.add(
        "encoder_target_bytes_per_second",
        "The rate last asked of the encoder.",
        bytes_per_second(stats.bitrate_kbps),
    );
    stream.add(
        "route_capacity_bytes_per_second",
        "What the stream's routes can carry.",
        bytes_per_second(stats.capacity_kbps),
    );
}

fn add_receiving(out: &mut Exposition, Receiving { stats, state, frame_age_ms, picture, .. }: &Receiving) {
    let is_live = *state == StreamState::Live;
    let labels = [("source", stats.source.as_str()), ("stream", stats.stream.as_str())];
    let mut stream = out.with(&labels);
    stream.add("receiving_up", "1 while the stream's frames are shown, else 0.", f64::from(is_live));
    stream.add("frame_age_seconds", "Time since a frame was shown.", frame_age_ms.map(|age| age / 1e3));
    stream.add(
        "frame_estimated_psnr_db",
        "The newest picture's luma PSNR, estimated without the source.",
        picture.as_ref().and_then(|picture| picture.estimated_psnr),
    );
    stream.add(
        "due_frames_total",
        "Source frames whose turn on the screen has come.",
        stats.frames_due as f64,
    );
    stream.add("missed_frames_total", "Those that were not there in time.", stats.frames_missed as f64);
    stream.add("received_video_bytes_total", "Coded video received.", stats.video_bytes as f64);
    stream.add(
        "frame_delay_seconds",
        "The newest frame's time from the sender to here.",
        is_live.then_some(stats.delay_ms.last / 1e3),
    );
    stream.add(
        "frame_jitter_seconds",
        "The mean change in that time from frame to frame.",
        is_live.then_some(stats.jitter_ms / 1e3),
    );
    for (kind, loss) in [("I", stats.loss.i), ("P", stats.loss.p), ("B", stats.loss.b)] {
        let mut kind = out.with(&[labels[0], labels[1], ("frame_type", kind)]);
        kind.add("lost_frames_total", "Frames that never became whole.", loss.frames_lost as f64);
        kind.add(
            "lost_packets_total",
            "Packets that neither came nor could be rebuilt.",
            loss.packets_lost as f64,
        );
    }
}

/// Prometheus counts bytes, not bits.
fn bytes_per_second(kbps: f64) -> f64 {
    (kbps * 1e3 / 8.0).round()
}

/// What the status JSON calls a variant.
fn json_name(variant: impl Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
}
