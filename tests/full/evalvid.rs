//! `hopcast evalvid`, on files that EvalVid and ns-3 wrote.

use std::fs;

use serde_json::json;

use crate::harness::{Sandbox, shared};

fn sample(name: &str) -> String {
    shared(&format!("evalvid/highway_light_loss/{name}"))
}

#[test]
fn a_run_in_ns3_is_rebuilt_into_a_playable_video() {
    let sandbox = Sandbox::new();
    let [sd, rd, st, video] = ["sd_a01", "rd_a01", "st_highway_cif.st", "highway_cif.mp4"].map(sample);
    let report =
        sandbox.run(&["evalvid", "rebuild", &sd, &rd, &st, &video, "a01", "--json"]).success().json();
    let loss = &report["packet_loss"];
    assert_eq!(json!([loss["lost"], loss["sent"], report["frames"]]), json!([9, 2106, 2000]));

    sandbox.transcode("a01.mp4", "-f framecrc frames.txt");
    let frames = fs::read_to_string(sandbox.path("frames.txt")).unwrap();
    assert_eq!(frames.lines().filter(|line| !line.starts_with('#')).count(), 2000);
}

#[test]
fn a_trace_lists_the_same_frames_and_packets_as_mp4trace() {
    let without_times = |trace: &str| -> Vec<String> {
        trace.lines().map(|line| line.rsplit_once('\t').unwrap().0.to_owned()).collect()
    };
    let ours = Sandbox::new().run(&["evalvid", "trace", &sample("highway_cif.mp4")]).success();
    let theirs = fs::read_to_string(sample("st_highway_cif.st")).unwrap();
    assert_eq!(without_times(ours.text()), without_times(&theirs));
}
