//! Telemetry tunnels beside video.

use std::time::Duration;

use bytes::{Buf, Bytes};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};
use hopcast_lab::mesh::{Carrier, Channel};
use hopcast_lab::{CAMERA, Lab, MeshBuilder, Seed, SyntheticCamera, VIEWER};
use hopcast_relay::TunnelSpec;
use hopcast_routing::{Aid, Aids};

use super::{SETTLE, kbps, sender_stats, times_logged};

const ENDS: [&str; 2] = [CAMERA, VIEWER];

fn open(lab: &mut Lab, at: &str, peer: &str, rate: Bitrate) {
    let spec = TunnelSpec { peer: peer.parse().unwrap(), channel: "main".parse().unwrap(), rate };
    lab.with_node(at, |node, _| node.open_tunnel(spec)).flatten().unwrap();
}

fn open_both(lab: &mut Lab, rate: Bitrate) {
    open(lab, CAMERA, VIEWER, rate);
    open(lab, VIEWER, CAMERA, rate);
}

/// The datagrams that one end sent, and how long each that arrived took, shortest first.
#[derive(Default)]
struct Delivered {
    sent: usize,
    delays: Vec<Duration>,
}

/// Both ends send datagrams of `size` at `rate` for `span`. `meanwhile` is called each millisecond.
fn exchange_telemetry(
    lab: &mut Lab,
    size: usize,
    rate: Bitrate,
    span: Duration,
    mut meanwhile: impl FnMut(&mut Lab, Duration),
) -> [Delivered; 2] {
    let (start, mut directions) = (lab.now(), <[Delivered; 2]>::default());
    while lab.now() < start + span + secs(2) {
        let (now, elapsed) = (lab.now(), lab.now().since(start));
        meanwhile(lab, elapsed);
        for (direction, [from, to]) in directions.iter_mut().zip([ENDS, [VIEWER, CAMERA]]) {
            while elapsed < span && Size::bytes(direction.sent * size) <= rate * elapsed {
                let mut datagram = now.as_micros().to_be_bytes().to_vec();
                datagram.resize(size, 0);
                lab.with_node(from, |node, now| node.send_telemetry(now, 0, datagram.into()));
                direction.sent += 1;
            }
            while let Some((_, mut datagram)) = lab.with_node(to, |node, _| node.poll_telemetry()).flatten() {
                assert_eq!(datagram.len(), size);
                direction.delays.push(now.since(Instant::from_micros(datagram.get_i64())));
            }
        }
        lab.run_for(millis(1));
    }
    directions.iter_mut().for_each(|direction| direction.delays.sort());
    directions
}

/// The 99th percentile of the delay, in the worse direction, of 50 kb/s each way beside video that wants
/// more than the middle of three hops can carry. `--nocapture` shows the figures of docs/telemetry.md.
fn delay_beside_video(bottleneck_kbps: u64, channels: [Channel; 3], size: usize, adaptive: bool) -> Duration {
    let hops =
        [("cam-a", kbps(24_000)), ("a-b", kbps(bottleneck_kbps).losing(0.05)), ("b-base", kbps(24_000))];
    let mesh = hops.into_iter().zip(channels).fold(MeshBuilder::default(), |mesh, ((hop, link), channel)| {
        mesh.links_over(Carrier::Radio(channel), hop, link)
    });
    let mut lab = mesh.lab(Seed(1));
    open_both(&mut lab, Bitrate::kbps(256));
    lab.run_for(SETTLE);
    let frame = Bitrate::kbps(bottleneck_kbps) * millis(33);
    let camera = if adaptive { SyntheticCamera::new() } else { SyntheticCamera::fixed(frame, frame, 30) };
    let stream = lab.stream_with(CAMERA, VIEWER, camera, |config| {
        (config.adaptive, config.max_bitrate) = (adaptive, Bitrate::kbps(bottleneck_kbps));
        config.aids = (!adaptive).then(|| Aids::ALL.without(Aid::Adaptation));
    });
    lab.run_for(secs(2));
    let before = sender_stats(&lab, stream).video_bytes;
    let directions = exchange_telemetry(&mut lab, size, Bitrate::kbps(50), secs(8), |_, _| {});
    let video = Size::bytes((sender_stats(&lab, stream).video_bytes - before) as usize) / secs(10);

    assert!(directions.iter().all(|direction| direction.delays.len() == direction.sent), "{}", lab.report());
    assert!(video > Bitrate::kbps(bottleneck_kbps / 4), "{video}\n{}", lab.report());
    let [down, up] = directions.map(|Delivered { delays, .. }| delays[delays.len() * 99 / 100]);
    println!(
        "{bottleneck_kbps} kb/s, channels {channels:?}, {size} B, adaptive {adaptive}: {down:?} and {up:?} beside {video}"
    );
    down.max(up)
}

#[test]
fn fifty_kbps_beside_video_that_fills_the_bottleneck_lose_nothing_and_wait_little() {
    for (size, adaptive) in [(40, true), (280, true), (40, false)] {
        assert!(delay_beside_video(6000, [1; 3], size, adaptive) < millis(50));
    }
}

/// Here a packet of video holds the air for over 5 ms, and the radio sends what it was handed in order.
#[test]
fn fifty_kbps_lose_nothing_on_a_slower_bottleneck_but_wait_longer() {
    for (channels, size) in [([1, 2, 3], 40), ([1, 2, 3], 280), ([1; 3], 40), ([1; 3], 280)] {
        assert!(delay_beside_video(2000, channels, size, true) < millis(75));
    }
}

#[test]
fn a_lossy_hop_and_a_relay_gone_silent_cost_no_datagram() {
    let lossy = kbps(24_000).losing(0.1);
    let mesh = MeshBuilder::default().links("cam-a-base", lossy.clone()).links("cam-b-c-base", lossy);
    let mut lab = mesh.attempts(1).lab(Seed(2));
    open_both(&mut lab, Bitrate::kbps(256));
    lab.run_for(2 * SETTLE);
    let directions = exchange_telemetry(&mut lab, 1500, Bitrate::kbps(200), secs(4), |lab, elapsed| {
        if elapsed == millis(2030) {
            assert!(lab.node("a").unwrap().counters().repaired > 0, "{}", lab.report());
            lab.radios_off("a");
        }
    });
    assert!(directions.iter().all(|direction| direction.delays.len() == direction.sent), "{}", lab.report());
}

#[test]
fn a_flood_is_held_to_the_rate_and_spares_the_video() {
    let mut lab = Lab::chain(Seed(3), 1, kbps(2000));
    open_both(&mut lab, Bitrate::kbps(100));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    let [Delivered { sent, delays }, _] =
        exchange_telemetry(&mut lab, 500, Bitrate::mbps(3), secs(4), |_, _| {});

    let carried = Size::bytes(500 * delays.len()) / secs(5);
    assert!((90.0..110.0).contains(&carried.as_kbps()), "{carried}");
    assert_eq!(lab.status(CAMERA).unwrap().telemetry[0].dropped as usize, sent - delays.len());
    assert_eq!(times_logged(&lab, CAMERA, "raise --telemetry-rate"), 1);
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
}

#[test]
fn only_the_named_peer_gets_through_and_its_restart_is_no_obstacle() {
    let mut lab = Lab::chain(Seed(4), 2, kbps(24_000));
    open_both(&mut lab, Bitrate::kbps(100));
    open(&mut lab, "r1", VIEWER, Bitrate::kbps(100));
    let crosses_from = |lab: &mut Lab, from| {
        lab.run_for(secs(2));
        lab.with_node(from, |node, now| node.send_telemetry(now, 0, Bytes::from_static(b"arm")));
        lab.run_for(millis(100));
        lab.with_node(VIEWER, |node, _| node.poll_telemetry()).flatten().is_some()
    };
    assert!(crosses_from(&mut lab, CAMERA) && !crosses_from(&mut lab, "r1"));
    assert_eq!(times_logged(&lab, VIEWER, "add --telemetry r1/main="), 1);

    lab.power_off(CAMERA);
    lab.power_on(CAMERA);
    open(&mut lab, CAMERA, VIEWER, Bitrate::kbps(100));
    assert!(crosses_from(&mut lab, CAMERA));
}

#[test]
fn a_peer_that_is_nowhere_is_named_once() {
    let mut lab = Lab::chain(Seed(5), 1, kbps(24_000));
    open(&mut lab, CAMERA, "bsae", Bitrate::kbps(100));
    exchange_telemetry(&mut lab, 40, Bitrate::kbps(1), secs(8), |_, _| {});
    assert_eq!(times_logged(&lab, CAMERA, "no route to bsae"), 1, "{}", lab.report());
}

#[test]
fn a_peer_that_comes_back_is_told_of_once() {
    let mut lab = Lab::chain(Seed(5), 1, kbps(24_000));
    open(&mut lab, CAMERA, VIEWER, Bitrate::kbps(100));
    let told_after = |lab: &mut Lab, span| {
        exchange_telemetry(lab, 40, Bitrate::kbps(1), span, |_, _| {});
        ["no route to base", "has a route again"].map(|words| times_logged(lab, CAMERA, words))
    };
    assert_eq!(told_after(&mut lab, secs(3)), [0, 0], "{}", lab.report());
    lab.power_off(VIEWER);
    assert_eq!(told_after(&mut lab, secs(15)), [1, 0], "{}", lab.report());
    lab.power_on(VIEWER);
    assert_eq!(told_after(&mut lab, secs(5)), [1, 1], "{}", lab.report());
}
