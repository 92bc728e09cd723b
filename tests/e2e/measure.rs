//! `hopcast measure`, on videos that FFmpeg makes.

use std::fs;

use serde_json::{Value, json};

use crate::harness::Sandbox;

/// A folder with 50 frames in `source.y4m`, and a lossy copy of them in `coded.y4m`.
fn two_videos() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.transcode("lavfi:testsrc2=size=202x118:rate=25:duration=2", "source.y4m");
    sandbox.transcode("source.y4m", "-c:v mpeg4 -q:v 8 coded.mp4");
    sandbox.transcode("coded.mp4", "coded.y4m");
    sandbox
}

fn score(sandbox: &Sandbox, args: &[&str]) -> Value {
    sandbox.run(&[&["measure", "--json"], args].concat()).success().json()
}

#[test]
fn aligned_videos_score_as_in_ffmpeg() {
    let sandbox = two_videos();
    sandbox.assert_agrees_with_ffmpeg("source.y4m", "coded.mp4");
    let same = score(&sandbox, &["source.y4m", "source.y4m"]);
    assert_eq!(
        json!([same["frames"], same["psnr"], same["mos"], same["ssim"]]),
        json!([50, 100.0, 5.0, 1.0])
    );
}

#[test]
fn lost_and_repeated_frames_are_named_and_move_no_other_score() {
    let sandbox = two_videos();
    let shown: Vec<usize> = (3..20).chain(28..40).chain([39, 39]).chain(40..50).collect();
    sandbox.rearrange("coded.y4m", "damaged.y4m", &shown);

    let [whole, damaged] =
        ["coded.y4m", "damaged.y4m"].map(|video| sandbox.measure_frames("source.y4m", video));
    for (frame, (whole, damaged)) in whole.iter().zip(&damaged).enumerate() {
        assert_eq!(whole["psnr_y"] == damaged["psnr_y"], shown.contains(&frame), "{damaged:?}");
    }
    let shown: Vec<usize> = (0..10).chain(11..45).collect();
    sandbox.rearrange("coded.y4m", "cut.y4m", &shown);
    let cut = sandbox.measure_frames("source.y4m", "cut.y4m");
    let unmoved: Vec<_> = (0..50).filter(|&frame| whole[frame]["psnr_y"] == cut[frame]["psnr_y"]).collect();
    assert_eq!((cut.len(), unmoved), (50, shown));

    let words = sandbox.run(&["measure", "source.y4m", "damaged.y4m", "--html", "report.html"]).success();
    for finding in ["3 frames missed", "8 frames lost", "2 frames repeated", "the longest 0.36 s"] {
        assert!(words.text().contains(finding), "{}", words.text());
    }
    let page = fs::read_to_string(sandbox.path("report.html")).unwrap();
    assert!(page.contains("<svg") && page.contains("data:image/jpeg") && page.contains("8 frames lost"));
}

#[test]
fn another_size_rate_and_range_are_compensated_for() {
    let sandbox = two_videos();
    sandbox.transcode(
        "source.y4m",
        "-vf framestep=2,scale=404:236 -c:v mjpeg -q:v 2 -pix_fmt yuvj420p other.avi",
    );
    let score = score(&sandbox, &["source.y4m", "other.avi"]);
    assert_eq!(
        json!([score["frames"], score["alignment"]["lost"], score["range_converted"]]),
        json!([50, 25, true])
    );
    assert!(score["psnr_shown"].as_f64().unwrap() > 35.0, "{score}");
}

#[test]
fn raw_frames_take_their_size_from_a_flag_or_the_other_video() {
    let sandbox = two_videos();
    sandbox.transcode("source.y4m", "source.yuv");
    sandbox.transcode("coded.y4m", "coded.yuv");
    let psnr = |args: &[&str]| score(&sandbox, args)["psnr"].clone();
    assert_eq!(psnr(&["source.yuv", "coded.mp4"]), psnr(&["source.y4m", "coded.y4m"]));
    assert_eq!(psnr(&["source.yuv", "coded.yuv", "--size", "202x118"]), psnr(&["source.y4m", "coded.y4m"]));
    assert!(sandbox.run(&["measure", "source.yuv", "coded.yuv"]).error(2).contains("--size"));
    assert!(
        sandbox
            .run(&["measure", "source.yuv", "coded.yuv", "--size", "352x288"])
            .error(1)
            .contains("check the size")
    );
}

#[test]
fn unrelated_videos_get_a_message_unless_a_score_is_insisted_on() {
    let sandbox = two_videos();
    sandbox.transcode("lavfi:mandelbrot=size=202x118", "-frames:v 50 -pix_fmt yuv420p other.y4m");
    assert!(
        sandbox
            .run(&["measure", "source.y4m", "other.y4m"])
            .error(1)
            .contains("does not show the same video")
    );
    assert_eq!(score(&sandbox, &["source.y4m", "other.y4m", "--by-position"])["mos"], 1.0);
}

#[test]
fn no_input_is_overwritten() {
    let sandbox = two_videos();
    let refusal = sandbox.run(&["measure", "source.y4m", "coded.y4m", "--csv", "coded.y4m", "--overwrite"]);
    assert!(refusal.error(1).contains("both an input and an output"));
}

#[test]
fn every_lap_of_a_looped_recording_is_scored() {
    let sandbox = two_videos();
    let shown: Vec<usize> = (30..96).chain(104..170).map(|position| position % 50).collect();
    sandbox.rearrange("coded.y4m", "looped.y4m", &shown);
    let [once, looped] = ["coded.y4m", "looped.y4m"].map(|video| sandbox.measure_frames("source.y4m", video));
    assert_eq!(looped.len(), 140);
    for (position, row) in (30..).zip(&looped) {
        let place = ["frame", "lap", "time_s"].map(|column| row[column].parse::<f64>().unwrap());
        assert_eq!(place, [(position % 50) as f64, (position / 50 + 1) as f64, position as f64 / 25.0]);
        assert_eq!(row["psnr_y"] != once[position % 50]["psnr_y"], (96..104).contains(&position), "{row:?}");
    }

    let scores = score(&sandbox, &["source.y4m", "looped.y4m"]);
    let laps = scores["laps"].as_array().unwrap().iter();
    let laps: Value = laps.map(|lap| json!([lap["first_frame"], lap["frames"], lap["lost"]])).collect();
    assert_eq!(laps, json!([[30, 20, 0], [0, 50, 4], [0, 50, 4], [0, 20, 0]]));
    assert_eq!(scores["freezes"], json!([{ "frame": 45, "start_s": 3.8, "duration_s": 0.36 }]));
    let words = sandbox.run(&["measure", "source.y4m", "looped.y4m"]).success();
    assert!(words.text().contains("140 in 4 laps") && words.text().contains("4: frames 0 to 19"));

    sandbox.rearrange("coded.y4m", "part.y4m", &shown[..15]);
    let part = score(&sandbox, &["source.y4m", "part.y4m", "--loop"]);
    assert_eq!(json!([part["frames"], part["freezes"]]), json!([15, []]));
}

#[test]
fn miv_compares_each_lap_with_the_same_frames_as_sent() {
    let sandbox = two_videos();
    sandbox.transcode("source.y4m", "-vf noise=alls=25:enable=lt(n\\,20) sent.y4m");
    let shown: Vec<usize> = (30..150).map(|position| position % 50).collect();
    sandbox.rearrange("sent.y4m", "looped.y4m", &shown);
    assert_eq!(score(&sandbox, &["source.y4m", "looped.y4m"])["miv_pct"], 80.0);
    assert_eq!(score(&sandbox, &["source.y4m", "looped.y4m", "--sent", "sent.y4m"])["miv_pct"], 0.0);
}

#[test]
fn the_range_is_chosen_by_frames_that_belong_together() {
    let sandbox = two_videos();
    // The first frame has less contrast than the rest, as full-range frames have once converted.
    sandbox.transcode("source.y4m", "-vf eq=contrast=0.7:enable=eq(n\\,0) faded.y4m");
    sandbox.rearrange("faded.y4m", "looped.y4m", &(2..80).map(|position| position % 50).collect::<Vec<_>>());
    sandbox.transcode("looped.y4m", "-vf setrange=full flagged.y4m");
    let scores = score(&sandbox, &["faded.y4m", "flagged.y4m"]);
    assert_eq!(scores["received"]["colour"]["full_range"], true);
    assert_eq!(json!([scores["range_converted"], scores["psnr"]]), json!([false, 100.0]));
}

#[test]
fn the_aligned_pair_scores_the_same_in_ffmpeg() {
    let sandbox = two_videos();
    let late: Vec<usize> = (5..20).chain(28..45).collect();
    let looped = (30..96).chain(104..120).map(|position| position % 50).collect();
    for shown in [late, looped] {
        sandbox.rearrange("coded.y4m", "damaged.y4m", &shown);
        sandbox.transcode("damaged.y4m", "-vf scale=404:236 -c:v mjpeg -q:v 2 -pix_fmt yuvj420p damaged.avi");
        score(&sandbox, &["source.y4m", "damaged.avi", "--aligned", "a.y4m", "b.y4m", "--overwrite"]);
        let ours = sandbox.measure_frames("source.y4m", "damaged.avi");
        sandbox.assert_ffmpeg_scores("a.y4m", "b.y4m", &ours);
    }
    let refusal = |pair: [&str; 2], status| {
        sandbox
            .run(&["measure", "source.y4m", "coded.y4m", "--aligned", pair[0], pair[1]])
            .error(status)
            .to_owned()
    };
    assert!(refusal(["c.y4m", "./c.y4m"], 2).contains("two outputs"));
    assert!(refusal(["c.y4m", "b.y4m"], 1).contains("--overwrite"));
    assert!(refusal(["source.y4m", "c.y4m"], 1).contains("both an input and an output"));
    assert!(!sandbox.path("c.y4m").exists());
}

#[cfg(not(feature = "vmaf"))]
#[test]
fn a_build_without_vmaf_says_how_to_get_it() {
    assert!(Sandbox::new().run(&["measure", "a.y4m", "b.y4m", "--vmaf"]).error(1).contains("make vmaf"));
}

#[cfg(feature = "vmaf")]
#[test]
fn vmaf_scores_the_aligned_frames() {
    let sandbox = two_videos();
    let vmaf = |args: &[&str]| score(&sandbox, &[args, &["--vmaf"]].concat())["vmaf"].as_f64().unwrap();
    let (same, coded) = (vmaf(&["source.y4m", "source.y4m"]), vmaf(&["source.y4m", "coded.y4m"]));
    assert!(same > 97.0 && (60.0..same - 3.0).contains(&coded), "{same} and {coded}");

    let shown: Vec<usize> = (30..96).chain(104..120).map(|position| position % 50).collect();
    sandbox.rearrange("coded.y4m", "looped.y4m", &shown);
    let looped = vmaf(&["source.y4m", "looped.y4m", "--aligned", "a.y4m", "b.y4m"]);
    assert!(looped < coded, "{looped} and {coded}");
    assert_eq!(looped, vmaf(&["a.y4m", "b.y4m", "--by-position"]));

    sandbox.transcode("source.y4m", "-vf scale=32:24 small.y4m");
    assert!(
        sandbox.run(&["measure", "small.y4m", "small.y4m", "--vmaf"]).error(1).contains("at least 64x64")
    );
}
