//! `hopcast sim` and `hopcast sweep`.

use std::fs;

use serde_json::Value;

use crate::harness::{Ended, Process, Sandbox};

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
    let run = run.success().json();
    let [psnr, ssim] = ["psnr", "ssim"].map(|key| run["streams"][0][key].as_f64().unwrap());
    hopcast(&sandbox, "evalvid rebuild ev/sd ev/rd ev/st ev/sent.h264 rebuilt").success();
    for video in ["seen.y4m", "rebuilt.mp4"] {
        let measured = hopcast(&sandbox, &format!("measure clip.y4m {video} --json")).success().json();
        assert!(
            (measured["psnr"].as_f64().unwrap() - psnr).abs() < 0.01,
            "{video}: {measured} against {psnr}"
        );
        assert!(
            (measured["ssim"].as_f64().unwrap() - ssim).abs() < 2e-4,
            "{video}: {measured} against {ssim}"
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

#[test]
fn a_journal_of_another_build_is_read_but_never_added_to() {
    let sandbox = with_scenario();
    let args = ["sweep", "s.toml", "--fast", "--seeds", "2", "--dir"];
    sandbox.run(&[&args[..], &["one", "--shard", "1/2"]].concat()).success();
    // A byte after its end makes it another program that still runs.
    let other = sandbox.path("other-build");
    let build = format!("cp '{}' other-build && echo >>other-build", env!("CARGO_BIN_EXE_hopcast"));
    assert!(sandbox.program("sh").args(["-c", &build]).status().unwrap().success());
    let run_other = |more: &[&str]| Process::spawn(sandbox.program(&other).args(args).args(more)).wait();
    assert!(run_other(&["one"]).error(1).contains("another build"));
    run_other(&["two", "--shard", "2/2"]).success();
    assert!(hopcast(&sandbox, "sweep --merge one two").error(1).contains("different builds"));
}

#[test]
fn a_sweep_gives_paired_differences_a_row_for_each_stream_and_plots() {
    let sandbox = with_scenario();
    let sweep = "sweep s.toml --set seconds=1 --set streams=[{},{}] --vary max_kbps=60,300 --seeds 2 --show psnr,ssim";
    assert!(hopcast(&sandbox, &format!("{sweep} --baseline 61")).error(1).contains("max_kbps=60"));
    let outputs = "--baseline 60 --json --streams-csv streams.csv --differences-csv d.csv --plots plots";
    let json = hopcast(&sandbox, &format!("{sweep} {outputs}")).success().json();
    assert_eq!((&json["baseline"], &json["scores_are_estimates"]), (&"max_kbps=60".into(), &false.into()));
    let ssim = |point: &Value| point["seeds"]["2"]["ssim"].as_f64().unwrap();
    let gain = ssim(&json["points"][1]) - ssim(&json["points"][0]);
    assert!(gain > 0.0 && (ssim(&json["differences"][0]) - gain).abs() < 1e-6, "{json}");

    let read = |name: &str| fs::read_to_string(sandbox.path(name)).unwrap();
    assert_eq!([read("streams.csv"), read("d.csv")].map(|csv| csv.lines().count()), [1 + 8, 1 + 1]);
    assert!(read("streams.csv").contains("\ns,300,2,cam,video-2,base,auto,"));
    for name in ["psnr", "psnr-difference", "psnr-cdf", "frame-psnr-cdf"] {
        let svg = read(&format!("plots/{name}.svg"));
        let plot = roxmltree::Document::parse(&svg).unwrap();
        assert!(
            plot.descendants().any(|node| node.text().is_some_and(|text| text.ends_with("(dB)"))),
            "{name}"
        );
    }
    assert!(hopcast(&sandbox, &format!("{sweep} --plots plots")).error(1).contains("--overwrite"));
}

#[test]
fn every_report_of_the_fast_mode_says_that_it_is_an_estimate_and_of_an_unsettled_mesh_warns() {
    let sandbox = with_scenario();
    for command in ["sim s.toml", "sweep s.toml --seeds 1"] {
        let line = format!("{command} --fast --set seconds=1 --set lead_in=0 --overwrite");
        let text = hopcast(&sandbox, &format!("{line} --html a.html --plots plots")).success();
        let [html, svg] =
            ["a.html", "plots/psnr.svg"].map(|name| fs::read_to_string(sandbox.path(name)).unwrap());
        assert!(
            text.text().contains("are estimates")
                && html.contains("are estimates")
                && svg.contains("estimated")
        );
        assert!(text.stderr.contains("not settled") && html.contains("not settled"), "{}", text.stderr);
        let json = hopcast(&sandbox, &format!("{line} --json")).success().json();
        assert_eq!(json["scores_are_estimates"], true);
        assert!(json["warnings"][0].as_str().unwrap().contains("not settled"));
    }
}

#[test]
fn a_trace_that_cannot_be_written_fails_the_run() {
    let sandbox = with_scenario();
    for flag in ["--trace", "--pcap"] {
        assert!(
            hopcast(&sandbox, &format!("sim s.toml --fast {flag} /dev/full")).error(1).contains("/dev/full")
        );
    }
    assert!(hopcast(&sandbox, "sim s.toml --trace a --pcap a").error(1).contains("two outputs"));
}
