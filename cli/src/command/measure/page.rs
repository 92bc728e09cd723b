//! A comparison as an HTML report.

use anyhow::Result;
use hopcast_media::compare::{Comparison, ScoredFrame, Summary};

use super::laps::Lap;
use super::text::{self, GRADES};
use super::vmaf::VmafScores;
use crate::command::report::{BarChart, LineChart, Page};

/// More would make the plot and the page unreadable. The JSON has them all.
const MAX_FREEZES_SHOWN: usize = 50;
const MAX_LAPS_SHOWN: usize = 100;

pub fn build(
    names: &str,
    comparison: &Comparison,
    summary: &Summary,
    laps: &[Lap],
    vmaf: Option<&VmafScores>,
    sent: Option<&[ScoredFrame]>,
) -> Result<Page> {
    let mut page = Page::new("Video quality", names);
    let figures = [
        ("PSNR", format!("{:.2} dB", summary.psnr)),
        ("SSIM", format!("{:.4}", summary.ssim)),
        ("MOS", format!("{:.2}", summary.mos)),
        ("MIV", format!("{:.0}%", summary.miv_pct)),
        ("Frames", summary.frames.to_string()),
        ("Freezes", comparison.freezes.len().to_string()),
    ];
    page.figures(figures.into_iter().chain(vmaf.map(|vmaf| ("VMAF", format!("{:.2}", vmaf.mean)))));
    page.text(&format!("Found: {}.", text::differences(comparison).join("; ")));

    let frames = &comparison.frames;
    let freezes = || comparison.freezes.iter().take(MAX_FREEZES_SHOWN);
    let mut psnr =
        LineChart::new("PSNR", "seconds", "dB").series("received", over_time(frames, |frame| frame.psnr_y));
    if let Some(sent) = sent {
        psnr = psnr.series("sent", over_time(sent, |frame| frame.psnr_y));
    }
    page.lines(&freezes().fold(psnr, |chart, freeze| chart.mark(freeze.start_s, "freeze")));
    page.lines(&LineChart::new("SSIM", "seconds", "").series("", over_time(frames, |frame| frame.ssim)));
    if let Some(vmaf) = vmaf {
        let points = frames.iter().zip(&vmaf.frames).map(|(frame, score)| (frame.time_s, *score));
        page.lines(&LineChart::new("VMAF", "seconds", "").series("", points));
    }

    let shares = GRADES.iter().zip(summary.mos_shares_pct).rev();
    page.bars(
        &shares.fold(BarChart::new("Grades", "% of frames"), |chart, (grade, share)| {
            chart.bar(grade, "", share)
        }),
    );
    if !comparison.freezes.is_empty() {
        let rows = freezes().map(|freeze| {
            [
                freeze.frame.to_string(),
                format!("{:.2} s", freeze.start_s),
                format!("{:.2} s", freeze.duration_s),
            ]
        });
        page.heading("Freezes").table(["Frame", "At", "For"], rows);
    }
    if laps.len() > 1 {
        let rows = laps.iter().take(MAX_LAPS_SHOWN).map(|lap| {
            [
                lap.lap.to_string(),
                format!("{} to {}", lap.first_frame, lap.last_frame()),
                lap.lost.to_string(),
                format!("{:.2} dB", lap.psnr),
                format!("{:.4}", lap.ssim),
            ]
        });
        page.heading("Laps").table(["Lap", "Frames", "Lost", "PSNR", "SSIM"], rows);
    }
    page.worst_frames(&comparison.worst, &comparison.source)?;
    Ok(page)
}

fn over_time(frames: &[ScoredFrame], value: fn(&ScoredFrame) -> f64) -> impl Iterator<Item = (f64, f64)> {
    frames.iter().map(move |frame| (frame.time_s, value(frame)))
}
