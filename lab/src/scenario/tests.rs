use std::fs;

use hopcast_common::radio::Position;
use hopcast_common::{Bitrate, Instant, Size, millis, secs};
use proptest::prelude::*;

use super::*;
use crate::mesh::{AirModel, Change, Fades, Link, Load, Movement, Standard};

fn load(text: &str) -> Result<Scenario, String> {
    ScenarioFile::parse("s.toml", text)
        .and_then(|file| file.resolve(Seed(1)))
        .map_err(|error| error.to_string())
}

/// Loads a scenario from a folder that also holds `data` under the name `data`.
fn load_beside(text: &str, data: &str) -> Result<Scenario, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("data"), data).unwrap();
    fs::write(folder.path().join("s.toml"), text).unwrap();
    let scenario = ScenarioFile::open(&folder.path().join("s.toml")).and_then(|file| file.resolve(Seed(1)));
    scenario.map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

fn import(data: &str) -> Result<Vec<Link>, String> {
    Ok(load_beside("import = 'data'\nstreams = []", data)?.mesh.links)
}

fn losses(links: &[Link]) -> Vec<[f64; 2]> {
    links.iter().map(|link| [link.forth.loss, link.back.loss]).collect()
}

#[test]
fn every_built_in_scenario_resolves_and_says_what_it_shows() {
    for file in ScenarioFile::built_in() {
        assert!(!file.about().is_empty(), "{}", file.name());
        for seed in 1..=5 {
            assert!(!file.resolve(Seed(seed)).unwrap().streams.is_empty(), "{}", file.name());
        }
    }
}

#[test]
fn the_manuals_examples_load() {
    let examples: Vec<_> = include_str!("../../../docs/scenarios.md").split("```toml").skip(1).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let text = example.split("```").next().unwrap();
        let data = if text.contains("mobility") { "0 0 0\n0 50 0\n" } else { "1\n" };
        load_beside(&text.replace("lte.up", "data").replace("walk-{seed}.tcl", "data"), data).unwrap();
    }
}

#[test]
fn a_file_for_the_testbed_means_what_it_does_there() {
    let Scenario { mesh, length, warm_up, streams, .. } = load(
        r#"links = ["a-base", { ends = "cam-a", mbps = 2 }]
           routes = ["cam-a-base"]
           every_link = { loss = 0.1, fade_ms = 30, fade_every_ms = 600 }
           events = [{ at = 7, off = "a" }]
           traffic = [{ route = "cam-a", kbps = 5000, from = 9, until = 20 }]"#,
    )
    .unwrap();
    assert_eq!((length, warm_up, mesh.lead_in), (secs(25), secs(5), secs(5)));
    assert_eq!(mesh.air, AirModel::Table { open_radios: false });
    assert_eq!((mesh.links[1].back.rate, mesh.links[1].back.loss), (Some(Bitrate::mbps(2)), 0.1));
    assert_eq!(mesh.links[0].fades, Some(Fades { lasting: millis(30), every: millis(600) }));
    assert_eq!(mesh.events[0].change, Change::RadiosOff(0));
    assert_eq!(mesh.traffic[0].load, Load::Poisson(Bitrate::kbps(4790)));
    assert_eq!((streams[0].source, &streams[0].to[..]), (mesh.find("cam").unwrap(), &[1][..]));
    assert_eq!((streams[0].latency, streams[0].max_bitrate), (millis(200), Bitrate::kbps(2000)));
}

#[test]
fn a_mistake_names_its_line_and_what_was_meant() {
    let cases = [
        ("every_link = { los = 0.1 }", "unknown key `los` in `every_link`: the nearest valid key is `loss`"),
        ("latency = 80", "unknown key `latency`: the nearest valid key is `latency_ms`"),
        ("events = [{ at = 1, off = 'bsae' }]", "there is no node `bsae`: the nearest is `base`"),
        ("events = [{ at = 1, link = 'cam-base', loss = 1 }]", "no link joins these nodes"),
        ("every_link = { loss = 15 }", "`loss` must be a number from 0 to 1, not 15"),
        ("seconds = nan", "`seconds` must be a number from 0.1 to 86400, not NaN"),
        ("streams = [{ from = 'cam' }]", "name its sender with `source`"),
        ("wifi = { standard = 'b', mbps = 6 }", "(1, 2, 5.5, 11), not 6"),
        ("lead_in = 'setled'", "`lead_in` must be \"settled\", or a number"),
        ("version = 2", "upgrade hopcast"),
        ("about = “quoted”", "use straight quotes"),
    ];
    for (line, expected) in cases {
        let error = load(&format!("links = ['cam-a', 'a-base']\n\n{line}\n")).unwrap_err();
        assert!(error.starts_with("s.toml, line 3: ") && error.contains(expected), "{error}");
    }
}

#[test]
fn letter_case_does_not_matter() {
    let upper = load("LINKS = ['cam-base']\nEvents = [{ AT = 1, Off = 'CAM' }]\nLatency-ms = 80").unwrap();
    assert_eq!((&upper.mesh.events[0].change, upper.streams[0].latency), (&Change::RadiosOff(0), millis(80)));
}

#[test]
fn a_grid_is_numbered_row_by_row() {
    let scenario = load("layout = { grid = [3, 2], spacing_m = 50 }").unwrap();
    let Some(Movement::Still(place)) = scenario.mesh.nodes[5].movement else { panic!("n5 is not still") };
    assert_eq!((place.x, place.y), (100.0, 50.0));
    assert_eq!((scenario.streams[0].source, scenario.streams[0].to[0]), (0, 5));
}

#[test]
fn drawn_ends_are_as_many_hops_apart_as_asked_and_differ() {
    let text =
        "layout = { chain = 6, spacing_m = 80 }\nwifi.range_m = 100\nstreams = [{ count = 4, hops = 4 }]";
    let mut ends: Vec<_> = load(text).unwrap().streams.iter().map(|it| (it.source, it.to[0])).collect();
    ends.sort();
    assert_eq!(ends, [(0, 4), (1, 5), (4, 0), (5, 1)]);
    assert!(
        load(&text.replace("hops = 4", "hops = 6")).unwrap_err().contains("no two nodes are 6 hops apart")
    );
}

#[test]
fn a_setting_replaces_a_default_in_every_stream_and_reaches_into_shorthand() {
    let mut file = ScenarioFile::parse("s", "links = ['a-b']\nstreams = [{ gop = 5 }, {}]").unwrap();
    for setting in ["gop=10", "links.0.loss=0.25"] {
        file.set(&setting.parse().unwrap()).unwrap();
    }
    let scenario = file.resolve(Seed(1)).unwrap();
    assert_eq!(scenario.streams.iter().map(|it| it.gop).collect::<Vec<_>>(), [Some(10); 2]);
    assert_ne!(scenario.streams[0].name, scenario.streams[1].name);
    assert_eq!(losses(&scenario.mesh.links), [[0.25; 2]]);
}

#[test]
fn a_link_table_reads_alike_however_a_spreadsheet_saved_it() {
    let clean = import("source,target,loss\na,b,0.25\nb,c,0.5\n").unwrap();
    assert_eq!(losses(&clean), [[0.25; 2], [0.5; 2]]);
    for saved in [
        "\u{feff}Survey, 2024\r\n\r\nSource;Target;Loss\r\na;b;0,25\r\nb;c;0,5\r\n",
        "FROM\tTO\tDelivery (%)\tnotes\na\tb\t75\twet\nb\tc\t50\n",
        "src,dst,loss\n\"a\",\"b\",25%\nb,c,5e-1\n,,\n",
    ] {
        assert_eq!(import(saved).as_ref(), Ok(&clean), "{saved:?}");
    }
}

#[test]
fn a_link_table_that_could_be_misread_is_refused() {
    let refusal = |data| import(data).unwrap_err();
    assert!(refusal("a,b,0.5\n").contains("no row names the columns"));
    assert!(refusal("src,dst,mbps,delivry\na,b,1,0.5\n").contains("the nearest valid one is `delivery`"));
    assert!(refusal("src,dst,loss\na,b,0,5\n").starts_with("data, line 2: this row has more cells"));
    assert_eq!(refusal("src,dst,loss\n\na,b,7\n"), "data, line 3: `loss` `7` must be from 0 to 1");
}

#[test]
fn a_table_of_directions_and_rates_makes_an_802_11_mesh() {
    let data =
        "src,dst,rate_mbps,delivery_ratio\na,b,1,1\na,b,11,0.5\nb,a,1,0.75\nb,c,1,1\nc,b,1,1\na,c,1,1\n";
    let mesh = load_beside("import = 'data'", data).unwrap().mesh;
    assert!(matches!(&mesh.air, AirModel::Wifi(wifi) if wifi.standard == Standard::B));
    assert_eq!(mesh.links[0].forth.loss_by_rate, [(Bitrate::mbps(1), 0.0), (Bitrate::mbps(11), 0.5)]);
    assert_eq!(mesh.links[0].back.loss_by_rate, [(Bitrate::mbps(1), 0.25)]);
    assert_eq!(losses(&mesh.links)[1], [0.0, 1.0], "a to c is one way");
}

#[test]
fn a_netjson_cost_is_read_by_its_metric() {
    let graph = r#"{"type": "NetworkGraph", "metric": "ETX", "nodes": [{"id": "roof-1"}, {"id": 2}],
                    "links": [{"source": "roof-1", "target": 2, "cost": 4}]}"#;
    assert_eq!(losses(&import(graph).unwrap()), [[0.5; 2]]);
    assert!(import(&graph.replace("ETX", "ff_dat_metric")).unwrap_err().contains("set `import.cost`"));
    assert!(import(&graph.replace("4}", "4,}")).unwrap_err().starts_with("data, line 2: not a NetJSON"));
}

#[test]
fn a_capacity_trace_is_mahimahi_or_a_table_of_rates() {
    let mean = |data| {
        let links = load_beside("links = [{ ends = 'a-b', trace = 'data' }]", data)?.mesh.links;
        Ok::<_, String>(links[0].forth.capacity.as_ref().unwrap().mean())
    };
    assert_eq!(mean("5\n5\n10\n"), Ok(Bitrate::kbps(3600)));
    assert_eq!(mean("1,1000\n2,3000\n"), Ok(Bitrate::kbps(16)));
    assert_eq!(mean("A walk\ntime (ms);Mbit/s\n0;1\n500;2,5\n"), Ok(Bitrate::kbps(1750)));
    assert!(mean("5\n3\n").unwrap_err().starts_with("data, line 2: this time is earlier"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_damaged_scenario_is_read_or_refused_in_one_line(
        (_, text) in prop::sample::select(built_in::ALL),
        at: prop::sample::Index,
        noise in r#"[-0-9e.,"\[\]{}=\n]{0,3}"#,
    ) {
        let at = at.index(text.len());
        if let Err(error) = load(&format!("{}{noise}{}", &text[..at], &text[at + 1..])) {
            prop_assert!(error.starts_with("s.toml") && !error.contains('\n'), "{}", error);
        }
    }

    #[test]
    fn a_damaged_mobility_file_is_read_or_refused_in_one_line(
        at: prop::sample::Index,
        noise in r#"[-0-9e.$_()" \n]{0,4}"#,
    ) {
        let text = "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$node_(1) set X_ 3\n$node_(1) set Y_ 4
                    $ns_ at 1 \"$node_(0) setdest 50 60 1e-3\"\n$ns_ at 2 \"$node_(0) setdest 5 6 7\"";
        let at = at.index(text.len());
        let damaged = format!("{}{noise}{}", &text[..at], &text[at + 1..]);
        if let Err(error) = load_beside("mobility = 'data'\nstreams = []", &damaged) {
            prop_assert!(error.starts_with("data, line ") && !error.contains('\n'), "{}", error);
        }
    }
}

#[test]
fn keys_for_hardware_are_checked_and_are_never_dropped_in_silence() {
    let set_up = |keys: &str| {
        let file = ScenarioFile::parse("s.toml", &format!("links = ['cam-base']\n{keys}"));
        file.and_then(|file| file.set_up(Seed(1))).map_err(|error| error.to_string())
    };
    let hardware = set_up("wifi = { standard = 'ac', width_mhz = 80, readings_ms = 0 }").unwrap().hardware;
    assert_eq!((hardware.high_throughput.unwrap().width_mhz, hardware.reading_interval), (80, None));
    assert_ne!(set_up("params.link.ack_spacing = 9").unwrap().hardware.params, hardware.params);
    for (keys, words) in [
        ("wifi = { standard = 'n', width_mhz = 80 }", "20 or 40"),
        ("wifi = { standard = 'n', mbps = 24 }", "6.5, 13"),
        ("wifi.host_delay_ms = [3, 1]", "the least delay"),
        ("params.rate.gian = 1", "`gain`"),
    ] {
        let error = set_up(keys).unwrap_err();
        assert!(error.contains("line 2") && error.contains(words), "{error}");
    }
    assert!(load("links = ['cam-base']\nwifi.standard = 'n'").is_err());
}

#[test]
fn a_traces_third_column_is_its_delay_and_must_say_so() {
    let text = "links = [{ ends = 'cam-base', peer = true, trace = 'data' }]";
    let mesh = load_beside(text, "ms,mbps,one_way_delay_ms\n0,5,12\n100,5,40\n").unwrap().mesh;
    let trace = mesh.links[0].forth.capacity.clone().unwrap();
    assert_eq!(
        [50, 150].map(|at| trace.delay_at(Instant::ZERO + millis(at))),
        [12, 40].map(|ms| Some(millis(ms)))
    );
    assert!(load_beside(text, "ms,mbps,loss\n0,5,12\n").unwrap_err().contains("`delay_ms`"));
}

#[test]
fn a_trace_that_leaves_its_units_to_be_guessed_is_warned_of() {
    let folder = tempfile::tempdir().unwrap();
    let read = |data: &str| {
        let path = folder.path().join("t.txt");
        fs::write(&path, data).unwrap();
        let text = format!("links = [{{ ends = 'a-b', trace = '{}' }}]", path.display());
        let setup = ScenarioFile::parse("s", &text).unwrap().set_up(Seed(1)).unwrap();
        (setup.scenario.mesh.links[0].forth.capacity.clone().unwrap(), setup.warnings.join("\n"))
    };
    let warning = read("0.0\t20.8\n1.0\t4.2\n").1;
    assert!(warning.contains("t.txt has no heading") && warning.contains("0.10 kb/s"), "{warning}");
    assert!(read("timestamp,mbps\n0,1\n1000,2\n").1.contains("1000 s apart"));
    let plain = read("time,mbps\n0,1\n30,2\n");
    assert_eq!(plain.1, "");
    for (unit, second) in [("s", "30"), ("ms", "30000"), ("us", "3e7"), ("ns", "3e10"), ("min", "0.5")] {
        let (trace, warning) = read(&format!("time ({unit}),mbps\n0,1\n{second},2\n"));
        let takes = trace.time_to_carry(Instant::ZERO, Size::bytes(4_000_000));
        assert!(warning.is_empty() && takes.abs_diff(secs(31)) < millis(1), "{unit}: {takes:?} {warning}");
    }
}

#[test]
fn a_mobility_file_makes_nodes_and_each_seed_may_have_its_own() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("m1"), "0 0 0 5 40 0\n0 50 0 5 60 0\n0 90 0\n").unwrap();
    let text = "mobility = 'm{seed}'\nnodes = [{ name = 'n1', at = [7, 7] }]";
    fs::write(folder.path().join("s.toml"), text).unwrap();
    let file = ScenarioFile::open(&folder.path().join("s.toml")).unwrap();
    let movements: Vec<_> =
        file.resolve(Seed(1)).unwrap().mesh.nodes.into_iter().map(|it| it.movement.unwrap()).collect();
    let at = |x, y| Position { x, y };
    let walk = Movement::Waypoints(vec![(secs(0), at(0.0, 0.0)), (secs(5), at(40.0, 0.0))]);
    assert_eq!(movements, [walk, Movement::Still(at(7.0, 7.0)), Movement::Still(at(90.0, 0.0))]);
    assert!(file.resolve(Seed(2)).unwrap_err().to_string().contains("m2: cannot read it"));
}

#[test]
fn constant_flows_are_not_in_lock_step() {
    let text = "links = ['a-b']\ntraffic = { count = 3, kind = 'constant', kbps = 80, payload_bytes = 1000, from = 1 }";
    let starts: Vec<_> = load(text).unwrap().mesh.traffic.iter().map(|flow| flow.from - secs(1)).collect();
    assert!(starts[0].is_zero() && starts[1] != starts[2], "{starts:?}");
    assert!(starts[1..].iter().all(|start| !start.is_zero() && *start < millis(100)), "{starts:?}");
}
