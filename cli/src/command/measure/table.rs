//! A comparison as CSV.

use std::path::Path;

use anyhow::{Context, Result};
use hopcast_media::compare::{self, ScoredFrame};
use serde::Serialize;

use super::vmaf::VmafScores;
use crate::overwrite::Overwrite;

/// The columns after a [`ScoredFrame`]'s.
#[derive(Serialize)]
struct Extra {
    lap: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    vmaf: Option<f64>,
}

/// Writes a row for each frame.
pub fn write(
    path: &Path,
    frames: &[ScoredFrame],
    vmaf: Option<&VmafScores>,
    overwrite: Overwrite,
) -> Result<()> {
    let mut writer = csv::Writer::from_writer(overwrite.create(path)?);
    let round = |value: f64| (value * 1e6).round() / 1e6;
    let laps = compare::split_laps(frames)
        .zip(1..)
        .flat_map(|(frames, lap)| frames.iter().map(move |frame| (frame, lap)));
    let mut rows = laps.enumerate().map(|(index, (frame, lap))| {
        let rounded = ScoredFrame {
            time_s: round(frame.time_s),
            psnr_y: round(frame.psnr_y),
            psnr_u: round(frame.psnr_u),
            psnr_v: round(frame.psnr_v),
            ssim: round(frame.ssim),
            ssim_y: round(frame.ssim_y),
            ..*frame
        };
        (rounded, Extra { lap, vmaf: vmaf.map(|vmaf| round(vmaf.frames[index])) })
    });
    let written = rows.try_for_each(|row| writer.serialize(row));
    written.and_then(|()| Ok(writer.flush()?)).with_context(|| format!("cannot write {}", path.display()))
}
