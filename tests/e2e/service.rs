//! A node that must stay up: absent viewers, stalled logs, restarts and hang-ups.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Node, Process, Sandbox, wait_for};

const SMALL: [&str; 4] = ["--size", "96x64", "--latency", "1s"];

pub fn wait_for_frames(viewer: &Node, stream: &str, more: u64) {
    let due = || {
        let all = viewer.status()["receiving"].as_array().unwrap().clone();
        all.iter()
            .filter(|it| it["stream"] == stream)
            .map(|it| it["frames_due"].as_u64().unwrap())
            .sum::<u64>()
    };
    let enough = due() + more;
    wait_for("frames", || (due() >= enough).then_some(()));
}

#[test]
fn a_live_source_starts_without_a_viewer_that_is_switched_off() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let _receiver = base.start(&["receive"]);
    let camera = "gst:videotestsrc is-live=true ! video/x-raw,width=96,height=64,framerate=25/1";
    let _sender = sandbox.node("robot", &[&base]).start(&["send", camera, "--to", "base", "--to", "office"]);
    wait_for_frames(&base, "video", 10);
}

#[test]
fn a_relay_whose_log_and_statistics_are_stalled_forwards_and_loses_no_line() {
    let sandbox = Sandbox::new();
    let (mut log, mut stalled) = UnixStream::pair().unwrap();
    stalled.set_nonblocking(true).unwrap();
    while stalled.write(&[b'\n'; 4096]).is_ok() {}
    stalled.set_nonblocking(false).unwrap();
    Process::spawn(sandbox.program("mkfifo").arg("stats")).wait().success();
    let mast = sandbox.node("mast", &[]);
    // The shell makes the socket its stderr, in place of the harness's file.
    let relay = mast.command(&["relay", "--stats", "stats"]);
    let mut shell = sandbox.program("sh");
    shell.args(["-c", "exec \"$@\" 2>&1", "sh"]).arg(relay.get_program()).args(relay.get_args());
    let relay = Process::spawn_redirected(shell.stdout(std::os::fd::OwnedFd::from(stalled)));
    drop(shell);

    let base = sandbox.node("base", &[&mast]);
    let _receiver = base.start(&["receive"]);
    let _sender =
        sandbox.node("robot", &[&mast]).start(&[&["send", "test", "--to", "base"], &SMALL[..]].concat());
    wait_for_frames(&base, "video", 10);

    let stats = Process::spawn(sandbox.program("cat").arg("stats"));
    let reader = std::thread::spawn(move || {
        let mut text = String::new();
        log.read_to_string(&mut text).map(|_| text)
    });
    relay.interrupt().success();
    let log = reader.join().unwrap().unwrap();
    assert!(["relaying as mast", "base", "robot"].iter().all(|words| log.contains(words)), "{}", log.trim());
    let first: Value = serde_json::from_str(stats.wait().text().lines().next().unwrap()).unwrap();
    assert_eq!(first["events"][0]["id"], 1);
}

#[test]
fn statistics_go_on_after_half_a_line_and_after_their_file_is_rotated() {
    let sandbox = Sandbox::new();
    let lines = |name| {
        Vec::from_iter(fs::read_to_string(sandbox.path(name)).unwrap_or_default().lines().map(String::from))
    };
    fs::write(sandbox.path("s.jsonl"), r#"{"unix_ti"#).unwrap();
    let relay = sandbox.node("a", &[]).start(&["relay", "--stats", "s.jsonl", "--stats-interval", "100ms"]);
    wait_for("lines", || (lines("s.jsonl").len() > 2).then_some(()));
    fs::rename(sandbox.path("s.jsonl"), sandbox.path("s.1")).unwrap();
    relay.interrupt().success();
    let (old, new) = (lines("s.1"), lines("s.jsonl"));
    assert!(old[0] == r#"{"unix_ti"# && !new.is_empty());
    assert!(old[1..].iter().chain(&new).all(|line| serde_json::from_str::<Value>(line).is_ok()));
}

#[test]
fn a_service_that_starts_again_records_to_the_next_free_name() {
    let sandbox = Sandbox::new();
    let config = "[[receive]]\nfrom = 'cam'\noutput = ['gate.mp4', 'gate.png']\nreport = 'gate.json'\n";
    fs::write(sandbox.path("base.toml"), config).unwrap();
    let kept = ["gate.mp4", "gate-00007.mp4", "gate.png", "gate.json"];
    kept.iter().for_each(|name| fs::write(sandbox.path(name), "kept").unwrap());
    let cam = sandbox.node("cam", &[]);
    let _sender = cam.start(&[&["send", "test"], &SMALL[..]].concat());
    let base = sandbox.node("base", &[&cam]);
    let service = base.start(&["run", "--config", "base.toml"]);
    wait_for("a snapshot", || sandbox.path("gate-00001.png").exists().then_some(()));
    assert!(service.interrupt().success().stderr.contains("gate.mp4 exists: writing gate-00008.mp4 instead"));
    assert!(kept.iter().all(|name| fs::read(sandbox.path(name)).unwrap() == b"kept"));
    assert_eq!(sandbox.probe("gate-00008.mp4")["width"], 96);
    assert_eq!(sandbox.json("gate-00001.json")["stream"], "video");
}

#[test]
fn a_hang_up_ends_a_command_in_good_order_unless_it_is_under_nohup() {
    let sandbox = Sandbox::new();
    let (a, b) = (sandbox.node("a", &[]), sandbox.node("b", &[]));
    let under = |wrapper: &[&str], command: std::process::Command| {
        let mut wrapped = sandbox.program(wrapper[0]);
        Process::spawn(wrapped.args(&wrapper[1..]).arg(command.get_program()).args(command.get_args()))
    };
    let mut receiver = under(&["env", "--default-signal=HUP"], a.command(&["receive", "--report", "r.json"]));
    receiver.wait_for_log("waiting for video");
    receiver.signal(Signal::SIGHUP).success();
    assert!(sandbox.json("r.json").is_object());

    let mut relay = under(&["nohup"], b.command(&["relay"]));
    relay.wait_for_log("relaying");
    relay.hang_up();
    let _newcomer = sandbox.node("c", &[&b]).start(&["relay"]);
    b.wait_for_neighbours(&["c"]);
    assert!(relay.is_running());
}
