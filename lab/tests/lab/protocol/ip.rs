//! IP packets and bulk messages across the mesh, alone and beside video.

use std::net::IpAddr;
use std::time::Duration;

use bytes::{Buf, Bytes};
use etherparse::PacketBuilder;
use hopcast_common::ip::IpSpec;
use hopcast_common::{Bitrate, Instant, Size, millis, secs};
use hopcast_lab::mesh::{Carrier, Direction};
use hopcast_lab::{CAMERA, Lab, MeshBuilder, Seed, VIEWER};

use super::{SETTLE, coded_kbps, kbps, times_logged};
use crate::rig::lab_of;

const ADDRESSES: [(&str, &str); 3] = [(CAMERA, "10.99.0.1"), (VIEWER, "10.99.0.2"), ("rover", "10.99.0.3")];

fn open(lab: &mut Lab, node: &str, address: &str, subnets: &[&str]) {
    let spec = IpSpec {
        addresses: vec![format!("{address}/24").parse().unwrap()],
        subnets: subnets.iter().map(|subnet| subnet.parse().unwrap()).collect(),
        interactive_rate: Bitrate::kbps(256),
    };
    lab.with_node(node, |node, now| node.open_ip(now, spec)).unwrap();
}

fn open_all(mut lab: Lab) -> Lab {
    for (node, address) in ADDRESSES {
        if lab.nodes().any(|(name, _)| name.as_str() == node) {
            open(&mut lab, node, address, &[]);
        }
    }
    lab.run_for(2 * SETTLE);
    lab
}

/// A UDP packet of `size` that ends with its port and the time.
fn datagram(now: Instant, to: &str, port: u16, size: usize) -> Bytes {
    let builder = match to.parse().unwrap() {
        IpAddr::V4(to) => PacketBuilder::ipv4([10, 99, 0, 200], to.octets(), 64),
        IpAddr::V6(to) => PacketBuilder::ipv6([0xfd; 16], to.octets(), 64),
    };
    let (builder, mut packet) = (builder.udp(port, port), Vec::new());
    let padding = vec![0; size - builder.size(10)];
    let payload = [&padding[..], &port.to_be_bytes(), &now.as_micros().to_be_bytes()].concat();
    builder.write(&mut packet, &payload).unwrap();
    packet.into()
}

/// Packets at a constant rate, and what became of them.
struct Flow {
    ends: [&'static str; 2],
    size: usize,
    rate: Bitrate,
    sent: usize,
    /// When each that arrived was sent, and how long it took.
    arrivals: Vec<(Instant, Duration)>,
}

impl Flow {
    fn new(ends: [&'static str; 2], size: usize, kbps: u64) -> Self {
        Self { ends, size, rate: Bitrate::kbps(kbps), sent: 0, arrivals: Vec::new() }
    }

    fn kbps(&self, span: Duration) -> f64 {
        (Size::bytes(self.size * self.arrivals.len()) / span).as_kbps()
    }

    fn delay_p95(&self) -> Duration {
        let mut delays = Vec::from_iter(self.arrivals.iter().map(|it| it.1));
        delays.sort();
        delays[delays.len() * 95 / 100]
    }
}

/// Sends for `span`, and collects for `linger` more.
fn run(
    lab: &mut Lab,
    flows: &mut [Flow],
    span: Duration,
    linger: Duration,
    mut meanwhile: impl FnMut(&mut Lab, Duration),
) {
    let start = lab.now();
    while lab.now() < start + span + linger {
        let (now, elapsed) = (lab.now(), lab.now().since(start));
        meanwhile(lab, elapsed);
        for (port, flow) in (0..).zip(&mut *flows) {
            let to = ADDRESSES.iter().find(|(node, _)| *node == flow.ends[1]).unwrap().1;
            while elapsed < span && Size::bytes(flow.sent * flow.size) <= flow.rate * elapsed {
                lab.with_node(flow.ends[0], |node, at| node.send_ip(at, datagram(now, to, port, flow.size)));
                flow.sent += 1;
            }
        }
        for at in Vec::from_iter(flows.iter().map(|flow| flow.ends[1])) {
            while let Some(packet) = lab.with_node(at, |node, _| node.poll_ip()).flatten() {
                let mut tail = &packet[packet.len() - 10..];
                let (flow, sent) =
                    (&mut flows[usize::from(tail.get_u16())], Instant::from_micros(tail.get_i64()));
                assert_eq!((packet.len(), at), (flow.size, flow.ends[1]));
                assert!(flow.arrivals.last().is_none_or(|last| last.0 <= sent), "out of order");
                flow.arrivals.push((sent, now.since(sent)));
            }
        }
        lab.run_for(millis(2));
    }
}

fn crosses(lab: &mut Lab, from: &str, address: &str, to: &str) -> bool {
    lab.with_node(from, |node, now| node.send_ip(now, datagram(now, address, 0, 100)));
    lab.run_for(secs(1));
    lab.with_node(to, |node, _| node.poll_ip()).flatten().is_some()
}

#[test]
fn packets_arrive_whole_and_in_order_over_lossy_hops_and_past_a_relay_gone_silent() {
    let lossy = kbps(24_000).losing(0.1);
    let mesh = MeshBuilder::default().links("cam-a-base", lossy.clone()).links("cam-b-c-base", lossy);
    let mut lab = open_all(mesh.attempts(1).lab(Seed(1)));
    let mut flows = [Flow::new([CAMERA, VIEWER], 1500, 600), Flow::new([VIEWER, CAMERA], 80, 16)];
    run(&mut lab, &mut flows, secs(6), secs(1), |lab, elapsed| {
        if elapsed == secs(3) {
            assert!(lab.node("a").unwrap().counters().repaired > 0, "{}", lab.report());
            lab.radios_off("a");
        }
    });
    // Only what the relay held at that moment may be missing: one burst.
    assert!(flows.iter().all(|flow| flow.sent - flow.arrivals.len() <= 3), "{}", lab.report());
}

#[test]
fn bulk_alone_fills_the_route_and_a_small_flow_passes_it() {
    for link in [kbps(8000), Direction { jitter: millis(20), ..kbps(8000).delayed(millis(25)) }] {
        let mut lab = open_all(
            MeshBuilder::default().links_over(Carrier::Peer, "cam-a-base", link.clone()).lab(Seed(2)),
        );
        let mut flows = [Flow::new([CAMERA, VIEWER], 1500, 10_000), Flow::new([CAMERA, VIEWER], 100, 8)];
        run(&mut lab, &mut flows, secs(8), Duration::ZERO, |_, _| {});
        let (bulk, delay) = (flows[0].kbps(secs(8)), flows[1].delay_p95());
        println!("{bulk:.0} kb/s, {delay:?}");
        assert!(bulk > 5000.0 && delay < link.delay * 2 + millis(120), "{bulk} kb/s, {delay:?}");
    }
}

/// The rates of video from the camera and of a flood between `ends`, and the 95th percentile of a small flow's delay.
fn beside_video(video: Bitrate, ends: Option<[&'static str; 2]>) -> (f64, f64, Duration) {
    let mesh = MeshBuilder::default().links("cam-a-base", kbps(12_000)).links("rover-base", kbps(12_000));
    let mut lab = open_all(mesh.lab(Seed(3)));
    let stream = lab.stream(CAMERA, VIEWER, video);
    lab.run_for(SETTLE);
    let mut flows = vec![Flow::new([CAMERA, VIEWER], 100, 4)];
    flows.extend(ends.map(|ends| Flow::new(ends, 1500, 6000)));
    let (start, before) = (lab.now(), super::sender_stats(&lab, stream).video_bytes);
    run(&mut lab, &mut flows, secs(10), Duration::ZERO, |_, _| {});
    assert_eq!(lab.frames_missed_since(VIEWER, start), 0, "{}", lab.report());
    let video = (super::sender_stats(&lab, stream).video_bytes - before) as f64 * 8e-3 / 10.0;
    let figures = (video, flows.get(1).map_or(0.0, |flood| flood.kbps(secs(10))), flows[0].delay_p95());
    println!("{ends:?}: {figures:.0?}");
    figures
}

const FLOODS: [[&str; 2]; 4] = [[CAMERA, VIEWER], [VIEWER, CAMERA], ["rover", VIEWER], [VIEWER, "rover"]];

#[test]
fn video_that_wants_all_the_air_keeps_nearly_all_and_bulk_is_not_starved() {
    let (alone, ..) = beside_video(Bitrate::mbps(20), None);
    for ends in FLOODS {
        let (video, bulk, delay) = beside_video(Bitrate::mbps(20), Some(ends));
        assert!(video > 0.9 * alone && bulk > 0.02 * alone && delay < millis(50), "{ends:?}");
    }
}

#[test]
fn bulk_takes_the_air_that_modest_video_leaves() {
    let (alone, ..) = beside_video(Bitrate::mbps(1), None);
    for ends in FLOODS {
        let (video, bulk, _) = beside_video(Bitrate::mbps(1), Some(ends));
        assert!(video > 0.97 * alone && bulk > 1500.0, "{ends:?}");
    }
}

#[test]
fn bulk_leaves_with_a_frame_from_the_camera_and_from_a_relay() {
    for (links, from) in [("cam-base", CAMERA), ("cam-rover-base", "rover")] {
        let mut lab = open_all(MeshBuilder::default().links(links, kbps(10_000)).lab(Seed(8)));
        lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
        lab.run_for(SETTLE);
        let mut flows = [Flow::new([from, VIEWER], 1000, 250)];
        run(&mut lab, &mut flows, secs(3), secs(1), |_, _| {});
        let (frames, arrivals) = (lab.frames_due(VIEWER), &flows[0].arrivals);
        let follows_frame =
            |at: Instant| frames.iter().any(|&(captured, _)| (captured..captured + millis(16)).contains(&at));
        let following = arrivals.iter().filter(|&&(sent, took)| follows_frame(sent + took)).count();
        assert!(
            arrivals.len() == flows[0].sent && following > arrivals.len() * 9 / 10,
            "{from}: {following}"
        );
    }
}

#[test]
fn small_packets_cross_a_chain_of_hidden_nodes_quickly_both_ways_beside_video_and_bulk() {
    let mut lab = open_all(lab_of(include_str!("../../../../bench/scenarios/wifi-chain.toml"), 1));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(6));
    lab.run_for(SETTLE);
    let pings = [[CAMERA, VIEWER], [VIEWER, CAMERA]].map(|ends| Flow::new(ends, 84, 7));
    let mut flows = Vec::from_iter(pings.into_iter().chain([Flow::new([CAMERA, VIEWER], 1500, 1000)]));
    run(&mut lab, &mut flows, secs(15), secs(1), |_, _| {});
    let delays = [flows[0].delay_p95(), flows[1].delay_p95()];
    assert!(flows[..2].iter().all(|flow| flow.arrivals.len() == flow.sent), "{}", lab.report());
    assert!(delays[0] + delays[1] < millis(100), "{delays:?}");
}

#[test]
fn the_copies_of_a_small_packet_do_not_multiply_from_hop_to_hop() {
    let mesh = MeshBuilder::default().links("cam-a-b-c-base", kbps(12_000).delayed(millis(20)));
    let mut lab = open_all(mesh.lab(Seed(9)));
    let forwarded = |lab: &Lab| lab.node("c").unwrap().counters().forwarded;
    let (before, mut flows) = (forwarded(&lab), [Flow::new([CAMERA, VIEWER], 100, 8)]);
    run(&mut lab, &mut flows, secs(3), secs(1), |_, _| {});
    assert_eq!([flows[0].arrivals.len(), (forwarded(&lab) - before) as usize], [flows[0].sent; 2]);
}

#[test]
fn video_that_starts_into_a_flood_gets_the_air_at_once() {
    let mut lab = open_all(Lab::chain(Seed(4), 2, kbps(12_000)));
    let mut stream = None;
    run(&mut lab, &mut [Flow::new([VIEWER, CAMERA], 1500, 8000)], secs(8), Duration::ZERO, |lab, elapsed| {
        if elapsed == secs(4) {
            stream = Some(lab.stream(CAMERA, VIEWER, Bitrate::mbps(3)));
        }
    });
    assert!(lab.frames_missed(VIEWER) <= 3, "{}", lab.report());
    assert!(coded_kbps(&mut lab, stream.unwrap(), secs(1)) > 2500.0);
}

#[test]
fn many_small_flows_together_get_no_more_than_the_interactive_rate_ahead_of_video() {
    let mut lab = open_all(Lab::chain(Seed(5), 1, kbps(2000)));
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    let mut flows = Vec::from_iter((0..60).map(|_| Flow::new([CAMERA, VIEWER], 500, 50)));
    run(&mut lab, &mut flows, secs(4), Duration::ZERO, |_, _| {});
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
    assert!(coded_kbps(&mut lab, stream, secs(1)) > 800.0);
}

#[test]
fn the_longest_prefix_wins_and_a_restart_may_change_an_address() {
    let mesh = MeshBuilder::default().links("cam-a-b-base", kbps(12_000)).links("rover-a", kbps(12_000));
    let mut lab = mesh.lab(Seed(6));
    open(&mut lab, VIEWER, "10.99.0.2", &[]);
    open(&mut lab, CAMERA, "10.99.0.1", &["192.168.0.0/16", "fd01::/64"]);
    open(&mut lab, "rover", "10.99.0.3", &["192.168.8.0/24"]);
    lab.run_for(3 * SETTLE);
    for (address, node) in [("192.168.7.1", CAMERA), ("192.168.8.1", "rover"), ("fd01::7", CAMERA)] {
        assert!(crosses(&mut lab, VIEWER, address, node), "{address}");
    }
    assert!(!crosses(&mut lab, VIEWER, "10.99.0.9", CAMERA));
    assert_eq!(times_logged(&lab, VIEWER, "no node has 10.99.0.9"), 1);

    lab.power_off(CAMERA);
    lab.power_on(CAMERA);
    open(&mut lab, CAMERA, "10.99.0.9", &[]);
    lab.run_for(SETTLE);
    assert!(crosses(&mut lab, VIEWER, "10.99.0.9", CAMERA) && crosses(&mut lab, CAMERA, "10.99.0.2", VIEWER));
    assert!(!crosses(&mut lab, VIEWER, "192.168.7.1", CAMERA));
}

#[test]
fn two_nodes_with_one_address_are_named_everywhere_until_one_has_gone() {
    let mut lab = MeshBuilder::default().links("cam-base-rover", kbps(12_000)).lab(Seed(7));
    for (node, address) in [(CAMERA, "10.99.0.1"), ("rover", "10.99.0.1"), (VIEWER, "10.99.0.2")] {
        open(&mut lab, node, address, &[]);
    }
    lab.run_for(2 * SETTLE);
    for node in [CAMERA, VIEWER, "rover"] {
        assert_eq!(
            times_logged(&lab, node, "cam and rover have the same IP address, 10.99.0.1"),
            1,
            "{node}"
        );
    }
    lab.power_off(CAMERA);
    lab.run_for(3 * SETTLE);
    assert_eq!(times_logged(&lab, VIEWER, "the conflict over 10.99.0.1 has ended"), 1);
    assert!(crosses(&mut lab, VIEWER, "10.99.0.1", "rover"));
}
