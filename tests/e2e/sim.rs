//! `hopcast sim` and `hopcast sweep`.

use std::fs;

use crate::harness::{Ended, Sandbox};

const SCENARIO: &str = "seconds = 3\nwarm_up = 0\nlead_in = 3\nmax_kbps = 300\nvideo.size = [96, 80]
links = ['cam-a', 'a-base']\nevery_link = { loss = 0.2 }\n";

fn with_scenario() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("s.toml"), SCENARIO).unwrap();
    sandbox
}

fn hopcast(sandbox: &Sandbox, line: &str) -> Ended {
    sandbox.run(&line.split(' ').collect::<Vec<_>>())
}

#[test]
fn one_seed_gives_the_same_json_and_another_differs() {
    let sandbox = with_scenario();
    let [first, again, other] = [7, 7, 8]
        .map(|seed| hopcast(&sandbox, &format!("sim s.toml --json --per-frame --seed {seed}")).success());
    assert_eq!(first.text(), again.text());
    let (first, other) = (first.json(), other.json());
    assert_ne!(first["air"], other["air"]);
    assert_eq!((&first["version"], &first["frames"]), (&1.into(), &90.into()));
    assert!(
        ["psnr", "mos", "spoiled_pct"]
            .iter()
            .all(|key| first[key] == first["streams"][0][key].as_f64().unwrap())
    );
    assert_eq!(first["streams"][0]["per_frame"].as_array().unwrap().len(), 90);
}

#[test]
fn the_recording_and_the_evalvid_files_score_as_the_run_did() {
    let sandbox = with_scenario();
    hopcast(&sandbox, "sim s.toml --output clip.y4m").success();
    let run = hopcast(
        &sandbox,
        "sim s.toml --clip clip.y4m --max-bitrate 100k --output seen.y4m --evalvid ev --json",
    );
    let psnr = run.success().json()["psnr"].as_f64().unwrap();
    hopcast(&sandbox, "evalvid rebuild ev/sd ev/rd ev/st ev/sent.h264 rebuilt").success();
    for video in ["seen.y4m", "rebuilt.mp4"] {
        let measured = hopcast(&sandbox, &format!("measure clip.y4m {video} --json")).success().json();
        assert!(
            (measured["psnr"].as_f64().unwrap() - psnr).abs() < 0.01,
            "{video}: {measured} against {psnr}"
        );
    }
    assert!(hopcast(&sandbox, "sim s.toml --output seen.y4m").error(1).contains("--overwrite"));
}

#[test]
fn a_listed_scenario_can_be_printed_and_run_as_a_file() {
    let sandbox = Sandbox::new();
    assert!(hopcast(&sandbox, "sim --list").success().text().lines().any(|line| line.starts_with("clean ")));
    fs::write(sandbox.path("clean.toml"), hopcast(&sandbox, "sim clean --print").success().text()).unwrap();
    let [built_in, file] = ["clean", "clean.toml"]
        .map(|name| hopcast(&sandbox, &format!("sim {name} --set seconds=1 --set video.size=64")).success());
    assert_eq!(built_in.text(), file.text());
    assert!(file.text().contains("cam > a > b > base"), "{}", file.text());
}

#[test]
fn a_mistake_is_one_line_that_says_what_was_meant() {
    let sandbox = with_scenario();
    assert!(hopcast(&sandbox, "sim relay-die").error(1).contains("`relay-dies`"));
    assert!(
        hopcast(&sandbox, "sim s.toml --set every_link.los=1")
            .error(1)
            .contains("nearest valid key is `loss`")
    );
    assert!(hopcast(&sandbox, "sweep s.toml --vary attempts=1,0").error(1).contains("attempts=0"));
    assert!(hopcast(&sandbox, "sim s.toml --fast --output a.mp4").error(2).contains("--fast"));
}

#[test]
fn shards_merge_into_the_whole_sweep_and_a_rerun_does_only_what_is_missing() {
    let sandbox = with_scenario();
    let sweep =
        |more: &str| hopcast(&sandbox, &format!("sweep s.toml --fast --vary attempts=1,7 --seeds 2 {more}"));
    sweep("--shard 1/2 --dir one").success();
    assert!(hopcast(&sandbox, "sweep --merge one").error(1).contains("only 2 of the 4 runs"));
    sweep("--shard 2/2 --dir two").success();
    let merged =
        hopcast(&sandbox, "sweep --merge one two --json --csv means.csv --html means.html").success();
    assert_eq!(merged.json()["points"][1]["measures"]["psnr"]["samples"], 2);
    assert_eq!(fs::read_to_string(sandbox.path("means.csv")).unwrap().lines().count(), 3);

    assert_eq!(sweep("--dir one --json").success().text(), merged.text());
    assert_eq!(fs::read_to_string(sandbox.path("one/shard-1-of-1.jsonl")).unwrap().lines().count(), 2);
    assert!(sweep("--dir one --latency 90ms").error(1).contains("a different sweep"));
}
