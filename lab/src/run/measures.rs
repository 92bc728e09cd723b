//! A report as a flat list of numbers, which a sweep can average.

use std::collections::BTreeMap;

use hopcast_receiver::{KindStats, StreamStats};

use super::{Report, StreamReport};

type Measure = (&'static str, fn(&StreamReport) -> Option<f64>);

/// Each is averaged over the streams that have it.
const OF_STREAMS: [Measure; 20] = [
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
    ("packet_loss_pct", |stream| {
        stream.receiver.as_ref().map_or(Some(100.0), |it| loss(&[it.loss.i, it.loss.p, it.loss.b]))
    }),
    ("i_packet_loss_pct", |stream| stream.receiver.as_ref().map_or(Some(100.0), |it| loss(&[it.loss.i]))),
    ("p_packet_loss_pct", |stream| stream.receiver.as_ref().map_or(Some(100.0), |it| loss(&[it.loss.p]))),
    ("packets_lost", |stream| {
        stream
            .receiver
            .as_ref()
            .map(|it| (it.loss.i.packets_lost + it.loss.p.packets_lost + it.loss.b.packets_lost) as f64)
    }),
    ("routes_found", |stream| Some(stream.sender.as_ref()?.routes_found as f64)),
    ("routes", |stream| Some(stream.sender.as_ref()?.routes.len() as f64)),
];

/// Four decimals are more than any figure means, and survive being written and read again.
pub(crate) fn rounded(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}

fn percent(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| 100.0 * part as f64 / whole as f64)
}

fn loss(kinds: &[KindStats]) -> Option<f64> {
    percent(kinds.iter().map(|kind| kind.packets_lost).sum(), kinds.iter().map(|kind| kind.packets).sum())
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0, 0.0), |(count, sum), value| (count + 1, sum + value));
    (count > 0).then(|| sum / f64::from(count))
}

impl StreamReport {
    /// The receiver's counters, if a whole frame arrived for it to time.
    pub fn timed(&self) -> Option<&StreamStats> {
        self.receiver.as_ref().filter(|stats| stats.delay_ms.max > 0.0)
    }
}

impl Report {
    /// The main figures by name, as means over all streams or flows. One that cannot be had is left out.
    pub fn measures(&self) -> BTreeMap<String, f64> {
        let (flows, air) = (|| self.traffic.iter(), &self.air);
        let of_streams = OF_STREAMS.map(|(name, of)| (name, mean(self.streams.iter().filter_map(of))));
        let others = [
            ("worst_stream_psnr", self.streams.iter().map(|stream| stream.quality.psnr).reduce(f64::min)),
            ("repaired_pct", percent(self.relays.repaired, self.relays.forwarded)),
            ("discovery_messages", Some(self.relays.discovery_messages as f64)),
            ("data_airtime_pct", Some(air.by_purpose_pct.data)),
            ("airtime_pct", Some(air.airtime_pct)),
            ("control_airtime_pct", Some(air.by_purpose_pct.control)),
            ("control_pct", Some(air.control_pct)),
            ("traffic_kbps", mean(flows().map(|flow| flow.throughput_kbps))),
            ("traffic_delay_ms", mean(flows().filter_map(|flow| flow.delay_ms))),
            ("traffic_jitter_ms", mean(flows().filter_map(|flow| flow.jitter_ms))),
            ("traffic_loss_pct", mean(flows().filter_map(|flow| percent(flow.packets_lost, flow.packets)))),
        ];
        let all = of_streams.into_iter().chain(others);
        all.filter_map(|(name, value)| Some((name.to_owned(), rounded(value.filter(|it| it.is_finite())?))))
            .collect()
    }
}
