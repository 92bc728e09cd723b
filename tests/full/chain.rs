//! A real clip crosses two relay processes, and FFmpeg checks the score.

use crate::harness::{Process, Sandbox, shared};

const FRAMES: usize = 300;

/// The luma PSNR of each frame, by FFmpeg's `psnr` filter. Frames are paired by their place in the files.
fn ffmpeg_psnrs(sandbox: &Sandbox, recording: &str, reference: &str) -> Vec<f64> {
    let graph = "[0]settb=1,setpts=N[a];[1]settb=1,setpts=N[b];[a][b]psnr=stats_file=-:shortest=1";
    let mut ffmpeg = sandbox.program("ffmpeg");
    ffmpeg.args(["-v", "error", "-i", recording, "-i", reference, "-lavfi", graph]);
    let ended = Process::spawn(ffmpeg.args(["-fps_mode", "passthrough", "-f", "null", "-"])).wait().success();
    ended.text().split_whitespace().filter_map(|field| field.strip_prefix("psnr_y:")?.parse().ok()).collect()
}

fn foreman_crosses_two_relays(codec: &str) {
    let (sandbox, clip) = (Sandbox::new(), shared("clips/foreman_cif.mp4"));
    let first = sandbox.node("first", &[]);
    let second = sandbox.node("second", &[&first]);
    let _relays = [first.start(&["relay"]), second.start(&["relay"])];
    let receive =
        ["receive", "--once", "--output", "seen.mp4", "--reference", &clip, "--report", "report.json"];
    let viewer = sandbox.node("viewer", &[&second]).start(&receive);
    let send = ["send", &clip, "--to", "viewer", "--codec", codec, "--latency", "3s"];
    sandbox.node("camera", &[&first]).start(&send).wait().success();
    viewer.wait().success();

    let (report, psnrs) = (sandbox.json("report.json"), ffmpeg_psnrs(&sandbox, "seen.mp4", &clip));
    assert_eq!((report["frames"].as_u64(), psnrs.len()), (Some(FRAMES as u64), FRAMES));
    let (ours, theirs) = (report["psnr"].as_f64().unwrap(), psnrs.iter().sum::<f64>() / FRAMES as f64);
    assert!((ours - theirs).abs() < 0.05 && ours > 30.0, "hopcast says {ours} dB, FFmpeg {theirs} dB");
    for relay in [&first, &second] {
        assert!(relay.status()["counters"]["forwarded"].as_u64() >= Some(FRAMES as u64));
    }
}

#[test]
fn h264_is_recorded_whole_and_scored_as_ffmpeg_scores_it() {
    foreman_crosses_two_relays("h264");
}

#[test]
fn mpeg4_is_recorded_whole_and_scored_as_ffmpeg_scores_it() {
    foreman_crosses_two_relays("mpeg4");
}
