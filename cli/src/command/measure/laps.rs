//! The scores of each pass through the reference.

use hopcast_media::compare::{self, Outcome, ScoredFrame, Summary};
use serde::Serialize;

use super::vmaf::VmafScores;

/// One pass, whole or partial. A reference that did not loop has one.
#[derive(Serialize)]
pub struct Lap {
    /// From 1.
    pub lap: usize,
    pub first_frame: u64,
    pub frames: usize,
    pub lost: usize,
    pub psnr: f64,
    pub ssim: f64,
    pub mos: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vmaf: Option<f64>,
}

impl Lap {
    pub fn all(frames: &[ScoredFrame], vmaf: Option<&VmafScores>) -> Vec<Self> {
        let mut vmaf = vmaf.map(|vmaf| vmaf.frames.iter());
        let lap = |(frames, lap): (&[ScoredFrame], usize)| {
            let Summary { frames: count, psnr, ssim, mos, .. } = Summary::of(frames, None);
            Self {
                lap,
                first_frame: frames[0].frame,
                frames: count,
                lost: frames.iter().filter(|frame| frame.outcome == Outcome::Lost).count(),
                psnr,
                ssim,
                mos,
                vmaf: vmaf.as_mut().map(|scores| scores.take(count).sum::<f64>() / count as f64),
            }
        };
        compare::split_laps(frames).zip(1..).map(lap).collect()
    }

    pub fn last_frame(&self) -> u64 {
        self.first_frame + self.frames as u64 - 1
    }
}
