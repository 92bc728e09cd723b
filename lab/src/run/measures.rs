//! The numbers that a sweep takes from each stream's report.

use hopcast_receiver::KindStats;

use super::StreamReport;
use crate::stats::percent;

type Measure = (&'static str, fn(&StreamReport) -> Option<f64>);

/// Each is averaged over the streams that have it.
pub(super) const STREAM_MEASURES: [Measure; 20] = [
    ("psnr", |stream| Some(stream.quality.psnr)),
    ("psnr_p5", |stream| Some(stream.quality.psnr_p5)),
    ("mos", |stream| Some(stream.quality.mos)),
    ("spoiled_pct", |stream| Some(stream.quality.spoiled_pct)),
    ("longest_outage_ms", |stream| Some(stream.quality.longest_outage_ms)),
    ("estimate_error_db", |stream| Some(stream.quality.estimate?.psnr - stream.quality.psnr)),
    ("estimate_agreement_pct", |stream| stream.quality.estimate_agreement_pct),
    ("skipped_pct", |stream| percent(stream.frames_skipped as u64, stream.quality.frames)),
    ("bitrate_kbps", |stream| Some(stream.bitrate_kbps)),
    ("throughput_kbps", |stream| Some(stream.throughput_kbps)),
    ("median_delay_ms", |stream| stream.median_delay_ms),
    ("transit_ms", |stream| Some(stream.timed()?.delay_ms.mean)),
    ("transit_p95_ms", |stream| Some(stream.timed()?.delay_ms.p95)),
    ("jitter_ms", |stream| Some(stream.timed()?.jitter_ms)),
    ("packet_loss_pct", |stream| counted(stream).map_or(Some(100.0), |it| loss(&it))),
    ("i_packet_loss_pct", |stream| counted(stream).map_or(Some(100.0), |[i, ..]| loss(&[i]))),
    ("p_packet_loss_pct", |stream| counted(stream).map_or(Some(100.0), |[_, p, _]| loss(&[p]))),
    ("packets_lost", |stream| match counted(stream) {
        Some(kinds) => Some(kinds.iter().map(|kind| kind.packets_lost).sum::<u64>() as f64),
        None => Some(stream.sender.as_ref()?.packets as f64),
    }),
    ("routes_found", |stream| Some(stream.sender.as_ref()?.routes_found as f64)),
    ("routes", |stream| Some(stream.sender.as_ref()?.routes.len() as f64)),
];

/// The receiver's counts of I, P and B packets; `None` if it never learned of any, so that all were lost.
fn counted(stream: &StreamReport) -> Option<[KindStats; 3]> {
    let kinds = stream.receiver.as_ref().map(|it| [it.loss.i, it.loss.p, it.loss.b]);
    kinds.filter(|kinds| kinds.iter().any(|kind| kind.packets > 0))
}

fn loss(kinds: &[KindStats]) -> Option<f64> {
    percent(kinds.iter().map(|kind| kind.packets_lost).sum(), kinds.iter().map(|kind| kind.packets).sum())
}
