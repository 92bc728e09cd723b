//! RTS/CTS, carrier sense, capture and two-ray loss, each set by its own key, without the ns-2 preset.

use hopcast_common::{micros, secs};
use hopcast_lab::{Lab, ScenarioFile, Seed};

use crate::rig::{assert_near, lab_of};

/// Nodes along a line after 4 s of 1000-byte packets, with these other lines of a scenario.
fn run(metres: &[u32], routes: &[&str], kbps: f64, rest: &str) -> Lab {
    let nodes: String =
        metres.iter().enumerate().map(|(n, x)| format!("{{ name = 'n{n}', at = [{x}, 0] }},")).collect();
    let flow =
        |route| format!("{{ route = '{route}', kind = 'constant', kbps = {kbps}, payload_bytes = 1000 }},");
    let flows: String = routes.iter().map(flow).collect();
    let text = format!(
        "nodes = [{nodes}]\ntraffic = [{flows}]\nevery_node.runs = 'nothing'\nstreams = []\nlead_in = 0\n{rest}"
    );
    let mut lab = lab_of(&text, 1);
    lab.run_for(secs(4));
    lab
}

fn total_mbps(metres: &[u32], routes: &[&str], wifi: &str) -> f64 {
    let lab = run(metres, routes, 30_000.0, &format!("wifi = {{ {wifi} }}"));
    lab.network().flows().iter().map(|flow| flow.goodput.as_mbps()).sum()
}

#[test]
fn rts_and_cts_protect_long_frames_from_a_hidden_sender() {
    for radio in ["standard = 'b', mbps = 2", "standard = 'n', mbps = 13"] {
        let mbps = |routes: &[&str], rts| {
            total_mbps(
                &[0, 10, 20],
                routes,
                &format!("{radio}, range_m = 15, capture = false, rts_threshold = {rts}"),
            )
        };
        let (alone, hidden) = (mbps(&["n0-n1"], "false"), ["n0-n1", "n2-n1"]);
        assert!(mbps(&hidden, "false") < 0.6 * alone, "{radio}");
        assert!(mbps(&hidden, "500") > 0.8 * alone, "{radio}");
    }
}

#[test]
fn only_a_frame_over_the_threshold_has_an_rts() {
    let mbps =
        |rts| total_mbps(&[0, 10], &["n0-n1"], &format!("standard = 'b', mbps = 2, rts_threshold = {rts}"));
    assert_eq!(mbps("1064"), mbps("false"));
    assert!(mbps("1063") < 0.9 * mbps("false"));
}

#[test]
fn an_rts_has_the_short_retry_limit_and_its_data_the_long_one() {
    let airtime = |rest| {
        let wifi = "wifi = { standard = 'b', mbps = 2, rts_threshold = 0 }";
        run(&[0, 10], &["n0-n1"], 1.0, &format!("{wifi}\n{rest}")).network().airtime()[0].sent.total()
    };
    let (rts, data) = (micros(352), micros(4448));
    assert_eq!(airtime("events = [{ at = 0, off = 'n1' }]"), 7 * rts);
    // Nearly every long frame is lost, but few of the short ones.
    let lossy = airtime("links = [{ ends = 'n0-n1', loss = 0.999, back = { loss = 0 } }]");
    assert!((4 * (rts + data)..5 * data).contains(&lossy), "{lossy:?}");
}

#[test]
fn senders_share_the_channel_within_the_carrier_sense_range_only() {
    for propagation in ["range_m = 100", "path_loss = { exponent = 3 }", "path_loss = { model = 'two-ray' }"]
    {
        let wifi = format!("standard = 'b', mbps = 2, carrier_sense_m = 600, {propagation}");
        let mbps = |gap: u32| total_mbps(&[0, 10, 10 + gap, 20 + gap], &["n1-n0", "n2-n3"], &wifi);
        assert_near(mbps(610), 1.9 * mbps(590), 0.06);
    }
}

#[test]
fn two_ray_loss_is_free_space_up_to_the_crossover() {
    // At 5 GHz the crossover is 471 m, and free space falls to the sensitivity at 133 m.
    let reaches = |metres: u32| {
        let text = format!(
            "layout = {{ chain = 2, spacing_m = {metres} }}\ntraffic = {{ route = 'n0-n1', kbps = 1 }}
            wifi.path_loss = {{ model = 'two-ray', frequency_mhz = 5000 }}"
        );
        ScenarioFile::parse("test", &text).unwrap().set_up(Seed(1)).unwrap().lab().is_ok()
    };
    assert_eq!([132, 134].map(reaches), [true, false]);
}

#[test]
fn keys_that_contradict_each_other_are_refused() {
    for (wifi, expected) in [
        ("preset = 'ns-3'", "ns-2"),
        ("preset = 'ns-2', standard = 'n'", "under the ns-2 preset"),
        ("preset = 'ns-2', path_loss = { exponent = 3 }", "needs `model = \"log-distance\"`"),
        ("carrier_sense_m = 300, carrier_sense_dbm = -90", "give either"),
        ("range_m = 250, carrier_sense_m = 100", "250"),
        ("range_m = 250, carrier_sense_dbm = -90", "use `carrier_sense_m`"),
        ("rts_threshold = true", "rts_threshold"),
        ("tdma = true, hcca = { interval_ms = 100 }", "give either"),
        ("preset = 'ns-2', tdma = { slot_ms = 5 }", "raise `slot_ms` to 12"),
    ] {
        let text = format!("layout = {{ chain = 2, spacing_m = 50 }}\nwifi = {{ {wifi} }}");
        let error = match ScenarioFile::parse("test", &text).unwrap().set_up(Seed(1)) {
            Ok(setup) => setup.lab().err().expect(wifi).to_string(),
            Err(error) => error.to_string(),
        };
        assert!(error.contains(expected) && !error.contains('\n'), "{error}");
    }
}
