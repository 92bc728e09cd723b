//! `hopcast measure`, on the standard test sequences.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::harness::{Sandbox, shared};

/// A folder in which `coded.y4m` is the clip after H.264 at x264's default quality.
fn coded(clip: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.transcode(clip, "-an -c:v libx264 -preset veryfast -threads 1 coded.mp4");
    sandbox.transcode("coded.mp4", "coded.y4m");
    sandbox
}

#[test]
fn real_footage_scores_as_in_ffmpeg() {
    let clip = shared("clips/carphone_qcif.mp4");
    coded(&clip).assert_agrees_with_ffmpeg(&clip, "coded.mp4");
}

#[test]
fn frames_removed_or_repeated_at_random_move_no_other_score_of_a_nearly_still_clip() {
    let clip = shared("clips/akiyo_cif.mp4");
    let sandbox = coded(&clip);
    let whole = sandbox.measure_frames(&clip, "coded.y4m");
    for seed in 0..3 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut copies = || match random.random_range(0..20) {
            0 => 0,
            1 => 2,
            _ => 1,
        };
        let shown: Vec<usize> = (0..whole.len()).flat_map(|frame| vec![frame; copies()]).collect();
        sandbox.rearrange("coded.y4m", "damaged.y4m", &shown);
        let damaged = sandbox.measure_frames(&clip, "damaged.y4m");
        for frame in shown {
            assert_eq!(whole[frame]["psnr_y"], damaged[frame]["psnr_y"], "seed {seed}, frame {frame}");
        }
    }
}

#[test]
fn a_coarsely_coded_nearly_still_loop_is_placed_wherever_it_starts() {
    let sandbox = Sandbox::new();
    sandbox.transcode(&shared("clips/akiyo_cif.mp4"), "-s 176x144 source.y4m");
    sandbox.rearrange("source.y4m", "laps.y4m", &(0..600).map(|position| position % 300).collect::<Vec<_>>());
    sandbox.transcode("laps.y4m", "-c:v libx264 -preset veryfast -crf 35 -threads 1 coded.mp4");
    sandbox.transcode("coded.mp4", "coded.y4m");
    for start in [10, 200, 290] {
        sandbox.rearrange("coded.y4m", "part.y4m", &(start..400).collect::<Vec<_>>());
        let score = sandbox.run(&["measure", "source.y4m", "part.y4m", "--json"]).success().json();
        let [first, frames] =
            [&score["laps"][0]["first_frame"], &score["frames"]].map(|n| n.as_u64().unwrap() as usize);
        assert!(first.abs_diff(start) <= 3 && (first + frames).abs_diff(400) <= 3, "from {start}: {score}");
        assert_eq!(score["freezes"], serde_json::json!([]), "from {start}");
    }
}

#[test]
fn every_lap_of_a_nearly_still_clip_scores_as_one_pass_does() {
    let clip = shared("clips/akiyo_cif.mp4");
    let sandbox = coded(&clip);
    let whole = sandbox.measure_frames(&clip, "coded.y4m");
    let (lap, start) = (whole.len(), 200);
    let gap = 2 * lap - 20..2 * lap + 25;
    let arrived = |position: &usize| !gap.contains(position) && !position.is_multiple_of(23);
    let shown: Vec<usize> = (start..2 * lap + 100).filter(arrived).map(|position| position % lap).collect();
    sandbox.rearrange("coded.y4m", "looped.y4m", &shown);
    let looped = sandbox.measure_frames(&clip, "looped.y4m");
    assert_eq!(looped.len(), 2 * lap + 100 - start);
    for (position, row) in (start..).zip(&looped) {
        assert_eq!(row["outcome"] == "shown", arrived(&position), "{row:?}");
        assert!(!arrived(&position) || row["psnr_y"] == whole[position % lap]["psnr_y"], "{row:?}");
    }
}
