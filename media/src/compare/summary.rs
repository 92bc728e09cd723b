//! The scores of a whole video.

use serde::Serialize;

use super::laps::same_frames_grades;
use super::scores::ScoredFrame;
use crate::align::Outcome;
use crate::metrics;

/// The means of a video's [`ScoredFrame`]s.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Summary {
    /// The source's frames, in all laps.
    pub frames: usize,
    /// Of luma, in dB.
    pub psnr: f64,
    /// In dB.
    pub psnr_u: f64,
    /// In dB.
    pub psnr_v: f64,
    /// Of luma, over only the frames that were shown.
    pub psnr_shown: f64,
    /// Of the worst frame's luma.
    pub psnr_min: f64,
    /// Of all three planes.
    pub ssim: f64,
    /// Of luma alone.
    pub ssim_y: f64,
    /// The mean grade.
    pub mos: f64,
    /// The percentage of frames with each grade, from 1 to 5.
    pub mos_shares_pct: [f64; 5],
    /// EvalVid's MIV.
    pub miv_pct: f64,
}

impl Summary {
    /// Sums up `frames`. MIV counts drops below the same frames as `sent`, which are otherwise taken as perfect.
    pub fn of(frames: &[ScoredFrame], sent: Option<&[ScoredFrame]>) -> Self {
        let all = |value: fn(&ScoredFrame) -> f64| mean(frames.iter().map(value));
        let shown = frames.iter().filter(|frame| frame.outcome == Outcome::Shown);
        let grades = || frames.iter().map(|frame| frame.mos);
        let sent_grades =
            same_frames_grades(frames, sent.unwrap_or_default()).into_iter().map(|grade| grade.unwrap_or(5));
        Self {
            frames: frames.len(),
            psnr: all(|frame| frame.psnr_y),
            psnr_u: all(|frame| frame.psnr_u),
            psnr_v: all(|frame| frame.psnr_v),
            psnr_shown: mean(shown.map(|frame| frame.psnr_y)),
            psnr_min: frames.iter().map(|frame| frame.psnr_y).fold(metrics::IDENTICAL_PSNR, f64::min),
            ssim: all(|frame| frame.ssim),
            ssim_y: all(|frame| frame.ssim_y),
            mos: all(|frame| frame.mos.into()),
            mos_shares_pct: metrics::grade_shares(grades()),
            miv_pct: metrics::miv(grades().zip(sent_grades)),
        }
    }
}

fn mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().sum::<f64>() / values.count() as f64
}
