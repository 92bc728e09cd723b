//! 802.11n and ac: aggregation, block acknowledgements and Minstrel-HT.

use hopcast_common::{millis, secs};
use hopcast_lab::Lab;

use crate::rig::{assert_near, lab_of};

/// Bare radios at these distances from the first, which sends each of them `kbps`.
fn cell(wifi: &str, metres: &[u32], kbps: u32) -> Lab {
    let others = metres.iter().enumerate();
    let nodes: String =
        others.clone().map(|(n, x)| format!("{{ name = 'n{n}', at = [{x}, {n}] }},")).collect();
    let flows: String =
        others.map(|(n, _)| format!("{{ route = 'ap-n{n}', kind = 'constant', kbps = {kbps} }},")).collect();
    let text = format!(
        "lead_in = 0\nstreams = []\nevery_node.runs = 'nothing'\nwifi = {{ {wifi} }}
         nodes = [{{ name = 'ap', at = [0, 0] }}, {nodes}]\ntraffic = [{flows}]"
    );
    let mut lab = lab_of(&text, 1);
    lab.run_for(secs(1));
    lab.restart_measuring();
    lab.run_for(secs(1));
    lab
}

fn saturated_mbps(wifi: &str, metres: u32) -> f64 {
    cell(wifi, &[metres], 250_000).network().flows()[0].goodput.as_mbps()
}

#[test]
fn aggregates_carry_most_of_the_rate_where_single_frames_carry_under_half() {
    assert!(saturated_mbps("standard = 'a', mbps = 54", 5) < 27.0);
    assert_near(saturated_mbps("standard = 'n', mbps = 65", 5), 0.87 * 65.0, 0.08);
    assert_near(saturated_mbps("standard = 'ac', mbps = 39, width_mhz = 80", 5), 0.85 * 175.5, 0.1);
}

#[test]
fn minstrel_comes_close_to_the_best_fixed_rate() {
    for metres in [10, 70, 100] {
        let fixed = [13.0, 19.5, 26.0, 39.0, 52.0, 58.5, 65.0]
            .map(|mbps| saturated_mbps(&format!("standard = 'n', mbps = {mbps}"), metres));
        assert_near(saturated_mbps("standard = 'n'", metres), fixed.into_iter().fold(0.0, f64::max), 0.2);
    }
}

#[test]
fn a_station_that_has_gone_does_not_starve_the_next() {
    let mut lab = cell("standard = 'n', mbps = 26", &[5, 6], 2000);
    lab.radios_off("n0");
    lab.restart_measuring();
    lab.run_for(secs(3));
    let flows = lab.network().flows();
    assert!(flows[0].goodput.as_kbps() < 10.0 && flows[1].goodput.as_kbps() > 1700.0, "{flows:?}");
}

#[test]
fn a_host_adds_its_delay_at_each_end() {
    let delay = |host| {
        cell(&format!("standard = 'n', host_delay_ms = {host}"), &[5], 100).network().flows()[0].mean_delay
    };
    let added = delay("[2, 6]") - delay("[0, 0]");
    assert!((millis(6)..millis(10)).contains(&added), "{added:?}");
}
