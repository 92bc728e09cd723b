//! `hopcast evalvid`, with a network simulated by leaving lines out of a dump.

use std::fs;

use serde_json::Value;

use crate::harness::Sandbox;

const REBUILD: [&str; 7] = ["evalvid", "rebuild", "sd", "rd", "st", "coded.mp4", "run"];

/// Codes 40 frames, traces them, and writes dumps that lack the packets of frame `lost`, counted from 1.
fn simulate(codec: &str, lost: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.transcode(
        "lavfi:testsrc2=size=176x144:rate=20:duration=2",
        &format!("-c:v {codec} -g 20 coded.mp4"),
    );
    let trace = sandbox.run(&["evalvid", "trace", "coded.mp4", "--mtu", "500"]).success();
    let packets = |line: &str| line.split('\t').nth(3).unwrap().parse().unwrap();
    let frames = (1..).zip(trace.text().lines()).flat_map(|(frame, line)| vec![frame; packets(line)]);
    let (mut sent, mut received) = (String::new(), String::new());
    for (id, frame) in frames.enumerate() {
        let line = |delay: f64| format!("{:.4} id {id} udp 500\n", frame as f64 / 20.0 + delay);
        sent += &line(0.0);
        received.extend((frame != lost).then(|| line(0.03)));
    }
    for (name, text) in [("st", trace.text()), ("sd", &sent), ("rd", &received)] {
        fs::write(sandbox.path(name), text).unwrap();
    }
    sandbox
}

fn rebuild(sandbox: &Sandbox, flags: &[&str]) -> Value {
    sandbox.run(&[&REBUILD, flags, &["--json", "--overwrite"]].concat()).success().json()
}

fn lines(sandbox: &Sandbox, file: &str) -> Vec<String> {
    fs::read_to_string(sandbox.path(file)).unwrap().lines().map(String::from).collect()
}

#[test]
fn with_nothing_lost_the_video_comes_back_exactly() {
    for codec in ["libx264 -bf 3", "mpeg4 -bf 2"] {
        let sandbox = simulate(codec, 0);
        assert!(lines(&sandbox, "st").iter().any(|line| line.contains("\tB\t")), "{codec}");
        assert_eq!(rebuild(&sandbox, &[])["psnr"], 100.0, "{codec}");
        let recording = sandbox.run(&["measure", "coded.mp4", "run.mp4", "--json"]).success().json();
        assert_eq!(recording["psnr"], 100.0, "{codec}");
    }
}

#[test]
fn a_lost_frame_spoils_the_picture_until_the_next_key_frame() {
    for codec in ["libx264 -bf 0", "mpeg4"] {
        let sandbox = simulate(codec, 6);
        let report = rebuild(&sandbox, &["--output", "seen.y4m", "--html", "report.html"]);
        assert_eq!(report["frame_loss"]["p"]["lost"], 1);
        let intact: Vec<bool> =
            lines(&sandbox, "psnr_run.txt").iter().map(|psnr| psnr == "100.000").collect();
        assert_eq!(intact, Vec::from_iter((0..40).map(|frame| !(5..20).contains(&frame))), "{codec}");
        assert_eq!(lines(&sandbox, "loss_run.txt"), ["    0.00    2.63    0.00    2.50"]);
        assert!(lines(&sandbox, "delay_run.txt")[4].starts_with("4\t0\t0.030000\t0.050000"));
        let seen = sandbox.run(&["measure", "coded.mp4", "seen.y4m", "--json"]).success().json();
        assert_eq!(seen["psnr"], report["psnr"], "{codec}");
    }
}

#[test]
fn a_packet_slower_than_the_latency_is_lost() {
    let sandbox = simulate("mpeg4", 0);
    assert_eq!(rebuild(&sandbox, &["--latency", "40ms"])["packet_loss"]["lost_pct"], 0.0);
    assert_eq!(rebuild(&sandbox, &["--latency", "20ms"])["packet_loss"]["lost_pct"], 100.0);
}

#[test]
fn files_in_the_wrong_order_or_in_the_way_get_one_clear_line() {
    let sandbox = simulate("mpeg4", 6);
    let refusal = |[sd, rd, st]: [&str; 3]| {
        sandbox.run(&["evalvid", "rebuild", sd, rd, st, "coded.mp4", "run"]).error(1).to_owned()
    };
    assert!(refusal(["rd", "sd", "st"]).contains("give the sender's dump first"));
    assert!(refusal(["st", "rd", "sd"]).contains("sd, line 1: expected a frame's number"));
    fs::write(sandbox.path("psnr_run.txt"), "mine").unwrap();
    assert!(refusal(["sd", "rd", "st"]).contains("--overwrite"));
    assert!(!sandbox.path("run.mp4").exists());
}

#[test]
fn a_live_stream_is_rebuilt_from_its_own_files_and_reported_on() {
    for (codec, video) in [("h264", "live/sent.h264"), ("mpeg4", "live/sent.m4v")] {
        let sandbox = Sandbox::new();
        sandbox.transcode("lavfi:testsrc2=size=176x144:rate=30:duration=1", "clip.y4m");
        let viewer = sandbox.node("viewer", &[]);
        let records = ["--evalvid", "live", "--html", "live.html", "--report", "live.json"];
        let receiver =
            viewer.start(&[&["receive", "--once", "--reference", "clip.y4m"], &records[..]].concat());
        let send =
            ["send", "clip.y4m", "--to", "viewer", "--codec", codec, "--latency", "2s", "--evalvid", "live"];
        sandbox.node("camera", &[&viewer]).start(&send).wait().success();
        receiver.wait().success();

        let rebuild = ["evalvid", "rebuild", "live/sd", "live/rd", "live/st", video, "live/seen"];
        let rebuilt =
            sandbox.run(&[&rebuild[..], &["--reference", "clip.y4m", "--json"]].concat()).success().json();
        assert_eq!(rebuilt["packet_loss"]["sent"], lines(&sandbox, "live/sd").len());
        // On a busy machine a frame may be late for `receive`, which the rebuilding does not count.
        let live = sandbox.json("live.json");
        if live["frames_missed"] == 0 {
            assert_eq!(rebuilt["psnr"], live["psnr"], "{codec}");
        }
        assert!(rebuilt["psnr"].as_f64().unwrap() > 25.0, "{codec}: {}", rebuilt["psnr"]);
        let page = fs::read_to_string(sandbox.path("live.html")).unwrap();
        assert!(["Bitrate", "Loss by frame type", "The worst frames"].iter().all(|part| page.contains(part)));
    }
}
