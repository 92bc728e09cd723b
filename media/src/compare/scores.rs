//! The scores of single frames.

use serde::Serialize;

use crate::align::{Outcome, Pair};
use crate::metrics::{self, Fidelity, WorstFrames};
use crate::{Picture, SourceFrame};

/// One source frame against what the viewer had in its place.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct ScoredFrame {
    /// Its number in the source, from 0.
    pub frame: u64,
    /// When the source shows it, in seconds from the start of its first lap.
    pub time_s: f64,
    /// The received frame that it was scored against, from 0.
    pub received_frame: Option<usize>,
    /// What became of it.
    pub outcome: Outcome,
    /// In dB.
    pub psnr_y: f64,
    /// In dB.
    pub psnr_u: f64,
    /// In dB.
    pub psnr_v: f64,
    /// Of all three planes.
    pub ssim: f64,
    /// Of luma alone.
    pub ssim_y: f64,
    /// Its grade, 1 to 5.
    pub mos: u8,
}

/// Frames scored so far.
#[derive(Default)]
pub(super) struct Scores {
    frames: Vec<ScoredFrame>,
    worst: WorstFrames,
}

impl Scores {
    pub(super) fn add(&mut self, source: &SourceFrame, received_frame: Option<usize>, shown: &Picture) {
        let Fidelity { mse, plane_ssim, ssim } = Fidelity::between(&source.picture, shown);
        let [psnr_y, psnr_u, psnr_v] = mse.map(metrics::psnr);
        self.worst.offer(source.number, source.timestamp, psnr_y, shown, &source.picture);
        self.frames.push(ScoredFrame {
            frame: source.number,
            time_s: source.timestamp.as_secs_f64(),
            received_frame,
            outcome: Outcome::Shown,
            psnr_y,
            psnr_u,
            psnr_v,
            ssim,
            ssim_y: plane_ssim[0],
            mos: metrics::mos(psnr_y),
        });
    }

    /// Whether these are the pairs that were scored.
    pub(super) fn matches(&self, pairs: &[Pair]) -> bool {
        let scored = self.frames.iter().map(|frame| (frame.frame as usize, frame.received_frame));
        scored.eq(pairs.iter().map(|pair| (pair.source, pair.received)))
    }

    pub(super) fn finish(mut self, pairs: &[Pair]) -> (Vec<ScoredFrame>, WorstFrames) {
        self.frames.iter_mut().zip(pairs).for_each(|(frame, pair)| frame.outcome = pair.outcome);
        (self.frames, self.worst)
    }
}
