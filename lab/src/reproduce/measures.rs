//! The measures that the papers' experiments report.

use std::collections::BTreeMap;

use crate::Report;
use crate::run::StreamReport;
use crate::stats::mean;

/// Those that only the papers ask for.
pub(super) fn measures(report: &Report) -> BTreeMap<String, f64> {
    let mut psnrs: Vec<_> = report.streams.iter().map(|stream| stream.quality.psnr).collect();
    psnrs.sort_by(f64::total_cmp);
    let median = psnrs.get(psnrs.len() / 2).map(|upper| upper.midpoint(psnrs[(psnrs.len() - 1) / 2]));
    let best_effort = || report.traffic.iter().filter(|flow| flow.kind == "cbr");
    let measures = [
        ("median_psnr", median),
        ("delivered_kbps", mean(report.streams.iter().map(delivered_kbps))),
        ("best_effort_kbps", mean(best_effort().map(|flow| flow.throughput_kbps))),
        ("best_effort_transit_ms", mean(best_effort().filter_map(|flow| flow.delay_ms))),
    ];
    measures.into_iter().filter_map(|(name, it)| Some((name.to_owned(), it?))).collect()
}

/// Throughput as the papers count it: every packet that arrives, whether or not its frame is of use.
fn delivered_kbps(stream: &StreamReport) -> f64 {
    let sent = stream.sender.as_ref().map_or(0, |sender| sender.video_bytes);
    let arrived = stream.receiver.as_ref().map_or(0, |receiver| receiver.video_bytes);
    stream.bitrate_kbps * arrived as f64 / sent.max(1) as f64
}
