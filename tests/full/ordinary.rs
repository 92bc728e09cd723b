//! Files as cameras, phones and editors write them, each sent across a link and held against `expected.tsv`.

use std::collections::BTreeMap;

use crate::harness::pictures::RECEIVED;
use crate::harness::{Sandbox, shared};

/// Some containers keep times only to the millisecond.
const TIMING_TOLERANCE: f64 = 0.002;

type Expected = BTreeMap<String, String>;

fn expected() -> Vec<Expected> {
    let table = std::fs::read_to_string(shared("ordinary/expected.tsv")).unwrap();
    let mut rows = table.lines().map(|line| line.split('\t').map(str::to_owned));
    let columns: Vec<String> = rows.next().unwrap().collect();
    rows.map(|row| columns.iter().cloned().zip(row).collect()).collect()
}

/// Each frame's time from the first, where the file gives one. Some stamp every frame with the first's.
fn times(sandbox: &Sandbox, video: &str) -> Vec<Option<f64>> {
    let times: Vec<Option<f64>> = sandbox
        .entries(video, "frame=best_effort_timestamp_time")
        .iter()
        .map(|time| time.parse().ok())
        .collect();
    times.iter().map(|time| Some((*time)? - times[0]?).filter(|since| *since > 0.0)).collect()
}

fn display_size(sandbox: &Sandbox, video: &str) -> String {
    let shape = sandbox.entries(video, "stream=width,height,sample_aspect_ratio").remove(0);
    let [width, height, num, den] =
        shape.split([',', ':']).map(|part| part.parse().unwrap()).collect::<Vec<f64>>()[..]
    else {
        panic!("{shape}")
    };
    format!("{}x{height}", (width * num / den).round())
}

fn check(expected: &Expected) {
    let (sandbox, name) = (Sandbox::new(), &expected["file"]);
    let file = shared(&format!("ordinary/{name}"));
    if expected["frames"] == "0" {
        let refused = sandbox.node("camera", &[]).start(&["send", &file, "--to", "viewer"]).wait();
        return assert!(refused.error(1).contains("no video"), "{name}");
    }
    let link = sandbox.receiver(&["--output", "timed.mp4", "--reference", &file, "--report", "report.json"]);
    let sender = link.send(&[&file, "--max-bitrate", "6M"]);
    link.finish(sender);

    let report = sandbox.json("report.json");
    assert_eq!(report["frames"].to_string(), expected["frames"], "{name}");
    assert_eq!(
        report["spoiled_pct"], 0.0,
        "{name}: {} not decoded; {}",
        report["frames_not_decoded"], report["network"]
    );
    assert_eq!(display_size(&sandbox, RECEIVED), expected["display_size"], "{name}");
    sandbox.assert_received_whole(&file);
    let (sent, recorded) = (times(&sandbox, &file), times(&sandbox, "timed.mp4"));
    assert_eq!(recorded.len(), sent.len(), "{name}");
    for (sent, recorded) in sent.into_iter().zip(recorded) {
        assert!(
            sent.is_none_or(|sent| recorded.is_some_and(|at| (at - sent).abs() < TIMING_TOLERANCE)),
            "{name}: {sent:?} became {recorded:?}"
        );
    }
}

#[test]
fn every_ordinary_file_arrives_whole_upright_and_with_its_own_timing() {
    let files = expected();
    assert!(!files.is_empty());
    let failed: Vec<&String> = files
        .iter()
        .filter(|file| std::panic::catch_unwind(|| check(file)).is_err())
        .map(|file| &file["file"])
        .collect();
    assert!(failed.is_empty(), "{failed:?}");
}
