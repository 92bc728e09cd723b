//! Choosing routes, sharing them and leaving them.

use hopcast_common::video::FrameKind;
use hopcast_common::{Bitrate, millis, secs};
use hopcast_lab::mesh::{Carrier, Load};
use hopcast_lab::{CAMERA, Lab, MeshBuilder, Seed, StreamIndex, SyntheticCamera, VIEWER};

use super::{SETTLE, coded_kbps, kbps, memory_growth, sender_stats, time_to_picture, times_logged};

/// The packets of I, P and B frames that went through `relay`.
fn packets_via(lab: &Lab, stream: StreamIndex, relay: &str) -> [u64; 3] {
    let routes = sender_stats(lab, stream)
        .routes
        .into_iter()
        .filter(|route| route.path.iter().any(|node| node == relay));
    routes.fold([0; 3], |total, route| std::array::from_fn(|kind| total[kind] + route.packets[kind]))
}

#[test]
fn key_frames_take_the_safe_thin_route_and_both_routes_carry_video() {
    let mut lab = MeshBuilder::default()
        .links_over(Carrier::Radio(1), "cam-safe-base", kbps(2400))
        .links_over(Carrier::Radio(2), "cam-wide-base", kbps(7000).losing(0.3))
        .lab(Seed(1));
    lab.run_for(secs(20));
    let stream = lab.stream_with(CAMERA, VIEWER, SyntheticCamera::new(), |config| config.gop = Some(15));
    lab.run_for(secs(10));

    let (safe, wide) = (packets_via(&lab, stream, "safe"), packets_via(&lab, stream, "wide"));
    let (i, p) = (FrameKind::I as usize, FrameKind::P as usize);
    assert!(safe[i] > 2 * wide[i], "{}", lab.report());
    assert!(wide[p] > safe[p] && safe[p] > 100, "{}", lab.report());
}

#[test]
fn the_relay_in_use_dies_unnoticed_and_is_usable_a_second_after_its_restart() {
    for silence in [Lab::power_off, Lab::radios_off] as [fn(&mut Lab, String); 2] {
        let mut lab = Lab::diamond(Seed(11));
        lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
        lab.run_for(SETTLE);
        let first = lab.relay_in_use();
        silence(&mut lab, first.clone());
        lab.run_for(secs(3));
        assert_eq!(times_logged(&lab, CAMERA, "silent, rerouted via"), 1, "{}", lab.report());

        let second = lab.relay_in_use();
        lab.power_on(&first);
        lab.run_for(secs(1));
        lab.power_off(&second);
        lab.run_for(secs(3));
        assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
    }
}

#[test]
fn a_detour_goes_backwards_when_it_must() {
    let mut lab = MeshBuilder::default()
        .links("cam-a-b-base", kbps(24_000))
        .links("cam-c-d-e-f-base", kbps(24_000))
        .lab(Seed(2));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE + secs(4));
    lab.set_link("b", "base", |link| link.loss = 1.0);
    lab.run_for(secs(2));
    assert!(lab.node("b").unwrap().counters().detoured > 0, "{}", lab.report());
    assert_eq!(lab.frames_missed(VIEWER), 0, "{}", lab.report());
}

#[test]
fn a_second_route_is_kept_only_if_it_has_air_of_its_own() {
    let rate_and_spill = |second_channel| {
        let mut lab = MeshBuilder::default()
            .links_over(Carrier::Radio(1), "cam-a-base", kbps(2000))
            .links_over(Carrier::Radio(second_channel), "cam-b-base", kbps(1500))
            .lab(Seed(3));
        lab.run_for(SETTLE);
        let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
        let rate = coded_kbps(&mut lab, stream, secs(20));
        let [a, b] = ["a", "b"].map(|relay| packets_via(&lab, stream, relay).iter().sum::<u64>() as f64);
        (rate, a.min(b) / (a + b))
    };
    let ((shared, wasted), (apart, spilled)) = (rate_and_spill(1), rate_and_spill(2));
    assert!(wasted < 0.1 && spilled > 0.3, "{wasted} and {spilled}");
    assert!(shared > 550.0 && apart > 1.5 * shared, "{shared} and {apart}");
}

#[test]
fn routes_of_very_different_delay_are_used_together_with_few_needless_resends() {
    let mut lab = MeshBuilder::default()
        .links_over(Carrier::Radio(1), "cam-a-base", kbps(2000).delayed(millis(5)))
        .links_over(Carrier::Radio(2), "cam-b-base", kbps(2000).delayed(millis(40)))
        .lab(Seed(4));
    lab.run_for(SETTLE);
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    assert!(coded_kbps(&mut lab, stream, secs(10)) > 1000.0, "{}", lab.report());
    let stats = sender_stats(&lab, stream);
    assert!(stats.resent_packets * 50 < stats.packets, "{}", lab.report());
    assert!(lab.frames_missed(VIEWER) <= 3, "{}", lab.report());
}

#[test]
fn a_stream_leaves_a_route_that_others_fill_and_does_not_flap() {
    let mut lab = MeshBuilder::default()
        .links_over(Carrier::Radio(1), "cam-a-base", kbps(12_000))
        .links_over(Carrier::Radio(1), "x-a-y", kbps(2000))
        .links_over(Carrier::Radio(2), "cam-b-c-base", kbps(18_000))
        .traffic("x-a-y", Load::Poisson(Bitrate::mbps(2)), secs(6)..secs(30))
        .lab(Seed(5));
    let stream = lab.stream(CAMERA, VIEWER, Bitrate::mbps(2));
    lab.run_for(secs(8));
    let left_behind = packets_via(&lab, stream, "a");
    assert!(coded_kbps(&mut lab, stream, secs(8)) > 1900.0, "{}", lab.report());
    assert_eq!(packets_via(&lab, stream, "a"), left_behind, "{}", lab.report());
}

#[test]
fn after_a_minute_with_no_route_the_picture_returns_within_a_second() {
    let mut lab = Lab::chain(Seed(6), 2, kbps(24_000));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    lab.radios_off("r1");
    lab.run_for(secs(5));
    let grown = memory_growth(|| lab.run_for(secs(55)));
    assert!(grown < 100_000, "{grown} bytes");
    assert_eq!(
        (
            times_logged(&lab, CAMERA, "no route to base"),
            times_logged(&lab, VIEWER, "nothing is arriving from cam")
        ),
        (1, 1)
    );

    let back = lab.now();
    lab.power_on("r1");
    lab.run_for(secs(2));
    assert!(time_to_picture(&lab, back) < secs(1), "{}", lab.report());
}

#[test]
fn viewers_behind_one_relay_share_the_packets_on_the_way_there() {
    let viewers = ["v1", "v2", "v3", "v4", "v5", "v6", "v7", "v8"];
    let mesh = MeshBuilder::default().links("cam-hub", kbps(54_000));
    let mut lab = viewers
        .iter()
        .fold(mesh, |mesh, viewer| mesh.links(&format!("hub-{viewer}"), kbps(54_000)))
        .lab(Seed(7));
    let stream = lab.stream_with(CAMERA, "v1", SyntheticCamera::new(), |config| {
        (config.to, config.max_bitrate) =
            (viewers.map(|viewer| viewer.parse().unwrap()).into(), Bitrate::kbps(500));
    });
    lab.run_for(secs(6));
    assert_eq!(viewers.map(|viewer| lab.frames_missed(viewer)), [0; 8], "{}", lab.report());
    assert!(
        lab.node(CAMERA).unwrap().counters().forwarded < sender_stats(&lab, stream).packets * 11 / 10,
        "{}",
        lab.report()
    );
}

#[test]
fn a_node_gives_the_load_of_links_that_it_sends_across_and_no_figure_for_others() {
    let mut lab = MeshBuilder::default().links("cam-a-base", kbps(24_000)).lab(Seed(1));
    lab.stream(CAMERA, VIEWER, Bitrate::mbps(1));
    lab.run_for(SETTLE);
    let load = |at: &str, from: &str, to: &str| {
        let links = lab.status(at).unwrap().links;
        links.iter().find(|link| link.from == from && link.to == to).unwrap().figures.load_kbps
    };
    assert!(load(CAMERA, "a", VIEWER) > Some(500.0), "{}", lab.report());
    assert_eq!(load(VIEWER, CAMERA, "a"), None);
    assert!(load(VIEWER, VIEWER, "a").is_some_and(|kbps| kbps < 100.0));
}

/// `b` leaves it to `a` to tell `c`, and `a` cannot.
#[test]
fn a_node_that_joins_as_a_link_of_a_triangle_fails_becomes_known_beyond_it() {
    for seed in 1..=5 {
        let mesh =
            MeshBuilder::default().links("cam-x-y-a-b-c-base", kbps(12_000)).links("a-c", kbps(12_000));
        let mut lab = mesh.lab(Seed(seed));
        lab.power_off(CAMERA);
        lab.run_for(2 * SETTLE);
        lab.set_link("a", "c", |link| link.loss = 1.0);
        lab.power_on(CAMERA);
        lab.run_for(3 * SETTLE);
        let known = lab.node(VIEWER).unwrap().known_names();
        assert!(known.iter().any(|name| name.as_str() == CAMERA), "{}", lab.report());
    }
}

#[test]
fn a_node_that_joins_a_radio_chain_late_is_soon_known_at_its_far_end() {
    let places = ["cam", "a", "b", "c", "d", "base"].iter().zip((0..).step_by(70));
    let nodes: String = places.map(|(name, x)| format!("{{ name = '{name}', at = [{x}, 0] }},")).collect();
    let is_unknown = |&seed: &u64| {
        let mut lab = crate::rig::lab_of(
            &format!("nodes = [{nodes}]\nwifi = {{ standard = 'n', fading = true }}"),
            seed,
        );
        lab.power_off(CAMERA);
        lab.run_for(millis(2000 + 50 * seed));
        lab.power_on(CAMERA);
        lab.run_for(secs(6));
        lab.node(VIEWER).unwrap().known_names().len() < 5
    };
    assert_eq!(Vec::from_iter((0..60).filter(is_unknown)), [0; 0]);
}
