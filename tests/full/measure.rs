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
