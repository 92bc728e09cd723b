//! A real clip crosses the mesh, and is recorded and scored rightly.

use serde_json::Value;

use crate::harness::{Sandbox, shared};

/// Sends a file over two relays into `a.mp4`, and returns the report.
fn stream(sandbox: &Sandbox, file: &str, flags: &[&str]) -> Value {
    let viewer = sandbox.node("viewer", &[]);
    let far = sandbox.node("far", &[&viewer]);
    let near = sandbox.node("near", &[&far]);
    let _relays = [far.start(&["relay"]), near.start(&["relay"])];
    let receiver = viewer.start(&["receive", "--once", "-o", "a.mp4", "--reference", file, "--report", "-"]);
    let send = [&["send", file, "--to", "viewer", "--latency", "2s"], flags].concat();
    sandbox.node("camera", &[&near]).start(&send).wait().success();
    receiver.wait().success().json()
}

#[test]
fn foreman_is_recorded_whole_and_scored_as_ffmpeg_scores_it() {
    let foreman = shared("clips/foreman_cif.mp4");
    for codec in ["h264", "mpeg4"] {
        let sandbox = Sandbox::new();
        let report = stream(&sandbox, &foreman, &["--codec", codec]);
        assert_eq!(report["frames"], 300);
        sandbox.assert_report_matches(&report, "a.mp4", &foreman);
    }
}
