//! The parts that every report on a stream has.

use hopcast_media::Score;

use super::{BarChart, LineChart};

/// A score's headline figures.
pub fn score_figures(score: &Score) -> [(&'static str, String); 4] {
    [
        ("PSNR", format!("{:.2} dB", score.psnr)),
        ("MOS", format!("{:.2}", score.mos)),
        ("Frames", score.frames.to_string()),
        ("Spoiled", format!("{:.1}%", score.spoiled_pct)),
    ]
}

/// Each frame's PSNR, and the receiver's estimate of it if there was one.
pub fn psnr_over_time(score: &Score) -> LineChart {
    let frames = || score.per_frame.iter();
    let chart = LineChart::new("PSNR", "seconds", "dB")
        .series("measured", frames().map(|frame| (frame.time_s, frame.psnr)));
    if frames().all(|frame| frame.estimated_psnr.is_none()) {
        return chart;
    }
    chart.series("estimated", frames().map(|frame| (frame.time_s, frame.estimated_psnr.unwrap_or(f64::NAN))))
}

/// Takes `(lost, sent)` for I, P and B frames. A type that the stream does not have is left out.
pub fn loss_by_frame_type(packets: [(u64, u64); 3], frames: [(u64, u64); 3]) -> BarChart {
    let share = |(lost, sent): (u64, u64)| 100.0 * lost as f64 / sent.max(1) as f64;
    let kinds = ["I frames", "P frames", "B frames"].into_iter().zip(packets).zip(frames);
    kinds.filter(|(_, (_, sent))| *sent > 0).fold(
        BarChart::new("Loss by frame type", "%"),
        |chart, ((kind, packets), frames)| {
            chart.bar(kind, "packets lost", share(packets)).bar(kind, "frames lost or damaged", share(frames))
        },
    )
}
