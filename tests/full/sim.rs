//! The lab on measured meshes and traces, the testbed's own files, and GNU parallel.

use std::fs;

use serde_json::Value;

use crate::harness::{Process, Sandbox, shared};

const SMALL: [&str; 6] = ["--fast", "--max-bitrate", "125k", "--set", "video.size=[176,144]", "--json"];

fn simulate(sandbox: &Sandbox, args: &[&str]) -> Value {
    sandbox.run(&[&["sim"], args, &SMALL].concat()).success().json()
}

#[test]
fn the_testbeds_files_run_as_our_own_scenarios_do() {
    let sandbox = Sandbox::new();
    for entry in fs::read_dir(shared("testbed/scenarios")).unwrap() {
        let path = entry.unwrap().path();
        let (file, name) = (path.to_str().unwrap(), path.file_stem().unwrap().to_str().unwrap());
        let in_bench = format!("{}/../bench/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let ours = if name.starts_with("wifi-") { &in_bench } else { name };
        assert_eq!(simulate(&sandbox, &[file]), simulate(&sandbox, &[ours]), "{name}");
    }
}

#[test]
fn measured_meshes_and_traces_carry_a_stream() {
    let sandbox = Sandbox::new();
    let trace = shared("traces/Verizon-LTE-short.up");
    fs::write(
        sandbox.path("lte.toml"),
        format!("links = [{{ ends = 'a-b', peer = true, trace = {trace:?} }}]"),
    )
    .unwrap();
    // All four rates make a crowded 802.11b channel, which hopcast does not yet cope with: see docs/performance.md.
    let roofnet = fs::read_to_string(shared("traces/roofnet_2004.csv")).unwrap();
    let at_11_mbps = roofnet.lines().filter(|row| matches!(row.split(',').nth(2), Some("rate_mbps" | "11")));
    fs::write(sandbox.path("roofnet-11.csv"), at_11_mbps.collect::<Vec<_>>().join("\n")).unwrap();
    for mesh in ["roofnet-11.csv".into(), shared("traces/ninux_roma_netjson.json"), "lte.toml".into()] {
        let report = simulate(&sandbox, &[&mesh, "--latency", "500ms", "--set", "lead_in=20"]);
        assert!(report["spoiled_pct"].as_f64().unwrap() < 25.0, "{mesh}: {report}");
    }
}

#[test]
fn gnu_parallel_spreads_a_sweep() {
    let sandbox = Sandbox::new();
    let sweep =
        ["sweep", "no-retries", "--seeds", "5", "--fast", "--set", "seconds=2", "--set", "video.size=64"];
    let mut parallel = sandbox.program("parallel");
    parallel.env("HOME", sandbox.path("")).args([
        "--halt",
        "now,fail=1",
        "--quote",
        env!("CARGO_BIN_EXE_hopcast"),
    ]);
    Process::spawn(parallel.args(sweep).args(["--dir", "runs", "--shard", "{}/3", ":::", "1", "2", "3"]))
        .wait()
        .success();
    let merged = sandbox.run(&["sweep", "--merge", "runs", "--json"]).success();
    let whole = sandbox.run(&[&sweep[..], &["--dir", "whole", "--json"]].concat()).success();
    assert_eq!(merged.text(), whole.text());
}

#[test]
fn wireshark_reads_the_capture_of_nodes_that_ns_2_has_set_moving() {
    let sandbox = Sandbox::new();
    let output = |line: &str| {
        let mut words = line.split(' ');
        Process::spawn(sandbox.program(words.next().unwrap()).args(words)).wait().success().text().to_owned()
    };
    // Wherever these random nodes go, they are in range of each other.
    fs::write(sandbox.path("walk"), output("setdest -v 1 -n 4 -p 0 -M 20 -t 10 -x 100 -y 100")).unwrap();
    let scenario =
        "seconds = 2\nmobility = 'walk'\nwifi.range_m = 250\nstreams = { source = 'n0', to = 'n3' }
        traffic = [{ route = 'n1-n2', kbps = 50 }, { route = 'n2-n1', kind = 'bulk', from = 1.8 }]";
    fs::write(sandbox.path("s.toml"), scenario).unwrap();
    simulate(&sandbox, &["s.toml", "--pcap", "s.pcapng", "--trace", "s.csv"]);

    let checked = ["ip", "udp", "tcp"].map(|layer| format!("-o {layer}.check_checksum:TRUE")).join(" ");
    let count =
        |filter: &str| output(&format!("tshark -n -r s.pcapng {checked} -Y {filter}")).lines().count();
    let trace = fs::read_to_string(sandbox.path("s.csv")).unwrap();
    let rows = |cells: &[&str]| trace.lines().filter(|row| cells.iter().any(|it| row.contains(it))).count();
    assert_eq!(
        count("wlan&&(udp.checksum.status==1||tcp.checksum.status==1)"),
        rows(&[",send,", ",receive,"])
    );
    assert_eq!(count("_ws.malformed"), 0);
    assert_eq!(count(r#"frame.interface_name=="n0"&&frame.packet_flags_direction==2"#), rows(&[",send,n0,"]));
    assert!(
        count("quic") > 100
            && count("tcp&&frame.time_epoch>=946684801.8") == count("tcp")
            && count("tcp") > 0
    );
    assert!(rows(&[",position,n1,"]) > 10);
}

#[test]
fn the_fast_mode_is_within_2_db_at_120_frames_a_second_and_100_kbps() {
    let sandbox = Sandbox::new();
    let scenario =
        "seconds = 8\nmax_kbps = 100\nvideo = { size = [176, 144], fps = 120 }\nlinks = ['cam-base']";
    fs::write(sandbox.path("s.toml"), scenario).unwrap();
    for clip in ["carphone_qcif", "akiyo_cif"].map(|name| shared(&format!("clips/{name}.mp4"))) {
        let [full, fast] = [&[][..], &["--fast"]].map(|mode| {
            let run = sandbox.run(&[&["sim", "s.toml", "--json", "--clip", &clip], mode].concat());
            run.success().json()["psnr"].as_f64().unwrap()
        });
        assert!((full - fast).abs() < 2.0, "{clip}: {fast} against {full}");
    }
}
