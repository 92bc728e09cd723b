//! What a release stored still opens, and its JSON keys are still written. The samples in `tests/formats` never change.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::harness::{Process, Sandbox};

/// A folder with the samples of version 1 in it.
fn with_samples() -> Sandbox {
    let sandbox = Sandbox::new();
    for sample in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/formats/1")).unwrap() {
        let sample = sample.unwrap();
        fs::copy(sample.path(), sandbox.path(sample.file_name())).unwrap();
    }
    sandbox
}

fn key_paths(value: &Value, path: &str) -> BTreeSet<String> {
    let within: BTreeSet<_> = match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, value)| key_paths(value, &format!("{path}.{key}"))).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| key_paths(item, &format!("{path}[]"))).collect(),
        _ => BTreeSet::new(),
    };
    within.into_iter().chain([path.to_owned()]).collect()
}

#[track_caller]
fn assert_keys_kept(sample: &Value, today: &Value) {
    assert_eq!(&key_paths(sample, "") - &key_paths(today, ""), BTreeSet::new(), "these keys are gone");
}

#[test]
fn a_scenario_runs_and_a_sweeps_journal_merges() {
    let sandbox = with_samples();
    let run = |args: &[&str]| sandbox.run(args).success().json();
    assert_keys_kept(&sandbox.json("sim.json"), &run(&["sim", "scenario.toml", "--json"]));
    assert_eq!(run(&["sweep", "--merge", "shard-1-of-1.jsonl", "--json"]), sandbox.json("sweep.json"));
}

#[test]
fn a_key_and_a_config_file_stream_and_the_reports_keep_their_keys() {
    let sandbox = with_samples();
    sandbox.make_clip("clip.mp4", 3, "");
    fs::copy(sandbox.path("sample.key"), sandbox.path("mesh.key")).unwrap();
    let viewer = sandbox.node("viewer", &[]);
    let receiving = viewer.start(&[
        "receive",
        "--once",
        "-o",
        "x.y4m",
        "--reference",
        "clip.mp4",
        "--report",
        "now.json",
    ]);
    assert_keys_kept(&sandbox.json("status.json"), &viewer.status());

    let camera = ["run", "--config", "camera.toml", "--no-http", "--peer", &viewer.listen.to_string()];
    Process::spawn(&mut sandbox.command(&camera)).wait().success();
    receiving.wait().success();
    assert_keys_kept(&sandbox.json("receive.json"), &sandbox.json("now.json"));
    let measured = sandbox.run(&["measure", "clip.mp4", "clip.mp4", "--json"]).success().json();
    assert_keys_kept(&sandbox.json("measure.json"), &measured);
}

/// Carries on from a sample's archive with five more frames, and checks the sample's pictures in the backfill.
fn backfill_after(sample: &str, prepare: impl FnOnce(&Sandbox)) -> Sandbox {
    let sandbox = Sandbox::new();
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../tests/formats/{sample}/."));
    Process::spawn(sandbox.program("cp").arg("-r").arg(samples).arg(".")).wait().success();
    prepare(&sandbox);
    sandbox.make_clip("clip.mp4", 5, "-s 64x48");
    let link = sandbox.receiver(&["--backfill", "full.mkv"]);
    let sender = link.send(&["clip.mp4", "--archive", "kept"]);
    link.finish(sender);
    sandbox.transcode("full.mkv", "-an -c copy pictures.mkv");
    let (joined, sample) =
        (sandbox.picture_hashes("pictures.mkv"), fs::read_to_string(sandbox.path("pictures.md5")).unwrap());
    assert_eq!(joined[..joined.len() - 5], Vec::from_iter(sample.lines()));
    sandbox
}

/// A sender was killed in its second segment, after its viewer had stored the first.
#[test]
fn an_archive_and_an_unfinished_backfill_carry_on() {
    // So that only the viewer's own copy can give its frames.
    backfill_after("archive-1", |sandbox| fs::remove_file(sandbox.path("kept/0000000000.segment")).unwrap());
}

/// A flash and a beep each second, from a stream whose frame rate was lowered midway.
#[test]
fn an_archive_with_sound_and_live_numbers_carries_on() {
    backfill_after("archive-1-sound", |_| {}).assert_in_step("-t 4 -i full.mkv", 3);
}
