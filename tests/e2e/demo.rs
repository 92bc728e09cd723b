//! `hopcast demo`.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::harness::{Process, Sandbox, free_address, get, neighbours_up, request, wait_for};

fn frames_in(sandbox: &Sandbox, recording: &str) -> u64 {
    let mut ffprobe = sandbox.program("ffprobe");
    ffprobe.args([
        "-v",
        "error",
        "-count_frames",
        "-show_entries",
        "stream=nb_read_frames",
        "-of",
        "csv=p=0",
        recording,
    ]);
    Process::spawn(&mut ffprobe).wait().success().text().trim().parse().unwrap()
}

#[test]
fn the_video_outlives_the_relay_that_carried_it() {
    let sandbox = Sandbox::new();
    let http = free_address().to_string();
    let ended =
        sandbox.run(&["demo", "--seconds", "3", "--latency", "2s", "--json", "--http", &http]).success();

    let result = ended.json();
    let stopped = result["stopped_relay"].as_str().unwrap();
    assert!(ended.stderr.contains(&format!("{stopped} is switched off")), "{}", ended.stderr);
    assert_eq!(result["frames"], 90);
    assert!(result["spoiled_pct"].as_f64().unwrap() < 25.0, "{}", ended.stderr);
    let recording = result["recording"].as_str().unwrap();
    assert!(Path::new(recording).starts_with(sandbox.path("")));
    assert!(frames_in(&sandbox, recording) > 67, "it holds video from after the stop");
}

#[test]
fn a_visitor_switches_a_relay_and_ctrl_c_still_gives_the_score() {
    let (sandbox, http) = (Sandbox::new(), free_address());
    let flags = ["--seconds", "600", "--latency", "1s", "--output", "seen.mkv", "--http", &http.to_string()];
    let demo = Process::spawn(sandbox.command(&["demo"]).args(flags));
    let jpeg = wait_for("a picture", || Some(get(http, "/picture.jpg")).filter(|(code, _)| *code == 200)).1;
    assert!(jpeg.starts_with(&[0xff, 0xd8]));

    for (action, neighbours) in [("stop", &["relay-b"][..]), ("restore", &["relay-a", "relay-b"])] {
        assert_eq!(
            request(http, &format!("POST /relays/relay-a/{action}"), &["Host: localhost", "X-Hopcast: 1"]).0,
            204
        );
        let status = || serde_json::from_slice::<Value>(&get(http, "/status.json").1).unwrap();
        wait_for(action, || (neighbours_up(&status()) == neighbours).then_some(()));
    }

    let ended = demo.interrupt().success();
    assert!(ended.text().contains("PSNR") && ended.text().ends_with("seen.mkv\n"), "{}", ended.text());
    assert!(frames_in(&sandbox, "seen.mkv") > 0);
}

#[test]
fn a_missing_clip_and_an_existing_recording_are_each_one_line() {
    let sandbox = Sandbox::new();
    assert!(sandbox.run(&["demo", "no such.mp4"]).error(1).contains("no such.mp4"));

    fs::write(sandbox.path("kept.mp4"), "precious").unwrap();
    assert!(sandbox.run(&["demo", "--output", "kept.mp4"]).error(1).contains("--overwrite"));
    assert_eq!(fs::read(sandbox.path("kept.mp4")).unwrap(), b"precious");
}
