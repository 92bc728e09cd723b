//! A comparison as text.

use hopcast_common::video::VideoFormat;
use hopcast_media::compare::{Comparison, Findings, Summary};
use hopcast_media::metrics::{Freeze, MIV_WINDOW};

use super::laps::Lap;
use super::vmaf::VmafScores;

/// The names of the grades from 1 to 5, from ITU-R BT.500.
pub const GRADES: [&str; 5] = ["bad", "poor", "fair", "good", "excellent"];

/// Containers round frame rates, so a relative difference below this is ignored.
const FRAME_RATE_TOLERANCE: f64 = 0.005;

/// More laps than this are summed up by the worst and the best. The JSON has them all.
const MAX_LAPS_LISTED: usize = 8;

/// What `measure` prints. The source is known to have `looped`, or else the laps tell.
pub fn render(
    comparison: &Comparison,
    summary: &Summary,
    laps: &[Lap],
    vmaf: Option<&VmafScores>,
    looped: bool,
) -> String {
    let Summary { frames, psnr, psnr_u, psnr_v, psnr_min, psnr_shown, ssim, ssim_y, mos, miv_pct, .. } =
        summary;
    let shares =
        GRADES.iter().zip(summary.mos_shares_pct).rev().map(|(grade, share)| format!("{share:.1}% {grade}"));
    let scored = match laps.len() {
        1 if looped => "in one lap of the reference".to_owned(),
        1 => "in the reference".to_owned(),
        count => format!("in {count} laps of the reference"),
    };
    let mut lines = vec![
        format!("Frames   {frames} {scored}, {} received", comparison.findings.received_frames),
        format!("Found    {}", differences(comparison).join("\n         ")),
        format!("PSNR     {psnr:.2} dB (U {psnr_u:.2}, V {psnr_v:.2}), worst frame {psnr_min:.2} dB"),
    ];
    if comparison.findings.lost + comparison.findings.missed_at_start > 0 {
        lines.push(format!("         {psnr_shown:.2} dB over the frames that arrived"));
    }
    lines.push(format!("SSIM     {ssim:.4} (Y {ssim_y:.4})"));
    lines.extend(vmaf.map(|VmafScores { mean, min, model, .. }| {
        format!("VMAF     {mean:.2} ({model}), worst frame {min:.2}")
    }));
    lines.extend([
        format!("MOS      {mos:.2}, derived from PSNR: {}", shares.collect::<Vec<_>>().join(", ")),
        format!("MIV      {miv_pct:.0}% of the worst {MIV_WINDOW} frames in a row fell below good"),
        format!("Freezes  {}", freezes(&comparison.freezes)),
    ]);
    if laps.len() > 1 {
        lines.push(format!("Laps     {}", lap_lines(laps).join("\n         ")));
    }
    lines.join("\n")
}

fn lap_lines(laps: &[Lap]) -> Vec<String> {
    let line = |lap: &Lap| {
        let Lap { lap: number, first_frame, lost, psnr, .. } = lap;
        format!("{number}: frames {first_frame} to {}, {psnr:.2} dB, {lost} lost", lap.last_frame())
    };
    if laps.len() <= MAX_LAPS_LISTED {
        return laps.iter().map(line).collect();
    }
    let by_psnr = |a: &&Lap, b: &&Lap| a.psnr.total_cmp(&b.psnr);
    let extremes = [("worst", laps.iter().min_by(by_psnr)), ("best", laps.iter().max_by(by_psnr))];
    extremes
        .into_iter()
        .filter_map(|(which, lap)| Some(format!("the {which} is lap {}", line(lap?))))
        .collect()
}

/// How the received video differs from the reference, quality apart. Never empty.
pub fn differences(comparison: &Comparison) -> Vec<String> {
    let Comparison { source, received, range_converted, .. } = comparison;
    let Findings { missed_at_start, lost, repeated, extra, late, max_late_s, .. } = comparison.findings;
    let size = |format: &VideoFormat| format!("{}x{}", format.width, format.height);
    let (rate, source_rate) = (received.frame_rate.as_f64(), source.frame_rate.as_f64());
    let possible = [
        (
            size(received) != size(source),
            format!("another size: {}, scaled to {}", size(received), size(source)),
        ),
        (
            (rate / source_rate - 1.0).abs() > FRAME_RATE_TOLERANCE,
            format!("another frame rate: {rate:.2} a second, against {source_rate:.2}"),
        ),
        (*range_converted, "another range of levels, converted to the reference's".to_owned()),
        (
            missed_at_start > 0,
            format!("a late start: {} missed, scored against grey", frames(missed_at_start)),
        ),
        (lost > 0, format!("{} lost, scored against the picture left on the screen", frames(lost))),
        (repeated > 0, format!("{} repeated", frames(repeated))),
        (late > 0, format!("{} late, by up to {max_late_s:.2} s", frames(late))),
        (extra > 0, format!("{} before or after the reference's, not scored", frames(extra))),
    ];
    let found: Vec<String> =
        possible.into_iter().filter_map(|(found, words)| found.then_some(words)).collect();
    if found.is_empty() { vec!["every frame in its place".to_owned()] } else { found }
}

fn frames(count: usize) -> String {
    format!("{count} frame{}", if count == 1 { "" } else { "s" })
}

fn freezes(freezes: &[Freeze]) -> String {
    let total: f64 = freezes.iter().map(|freeze| freeze.duration_s).sum();
    match freezes.iter().max_by(|a, b| a.duration_s.total_cmp(&b.duration_s)) {
        None => "none".to_owned(),
        Some(Freeze { duration_s, start_s, .. }) => {
            format!(
                "{}, {total:.2} s in all; the longest {duration_s:.2} s, at {start_s:.2} s",
                freezes.len()
            )
        }
    }
}
