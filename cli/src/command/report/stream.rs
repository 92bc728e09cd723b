//! The figures and charts that every report on a stream has.

use hopcast_media::Score;
use hopcast_receiver::{DelayStats, StreamStats};

use super::{BarChart, LineChart};

/// The least range of an axis of PSNR, in dB, so that a steady picture does not look erratic.
pub const MIN_PSNR_SPAN: f64 = 4.0;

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
    let chart = LineChart::new("PSNR", "Time (s)", "PSNR (dB)")
        .spanning_at_least(MIN_PSNR_SPAN)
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
        BarChart::new("Loss by frame type", "Lost (%)"),
        |chart, ((kind, packets), frames)| {
            chart.bar(kind, "packets lost", share(packets)).bar(kind, "frames lost or damaged", share(frames))
        },
    )
}

/// [`loss_by_frame_type`], as a receiver counted it.
pub fn stream_loss(stats: &StreamStats) -> BarChart {
    let kinds = [stats.loss.i, stats.loss.p, stats.loss.b];
    let packets = kinds.map(|kind| (kind.packets_lost, kind.packets));
    let frames = kinds.map(|kind| (kind.frames_lost, kind.frames));
    loss_by_frame_type(packets, frames)
}

/// The distribution of a stream's frame delays, beside its latency.
pub fn frame_delay(stats: &StreamStats) -> BarChart {
    let DelayStats { median, p95, max, .. } = stats.delay_ms;
    let delays =
        [("median", median), ("95th percentile", p95), ("longest", max), ("allowed", stats.latency_ms)];
    let chart = BarChart::new("A frame's delay, from entering the sender to being whole", "Delay (ms)");
    delays.into_iter().fold(chart, |chart, (name, ms)| chart.bar(name, "", ms))
}
