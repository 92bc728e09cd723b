//! A run's report, with what [`Report`] has no field for.

use std::collections::BTreeMap;

use hopcast_common::Size;
use serde::{Serialize, Serializer};

use super::measures::STREAM_MEASURES;
use super::{AirReport, FlowReport, NodeDrops, Quality, RelayTotals, Report, Settling, StreamReport};
use crate::Mode;
use crate::stats::{mean, rounded};

/// Smaller frames than this are mostly headers, and the fast mode's ladder says little of their pictures.
const MIN_MODELLED_FRAME: Size = Size::bytes(64);

/// All that a run found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DetailedReport {
    /// Most of it.
    pub report: Report,
    /// For each of [`Report::streams`], its frames' mean SSIM. The fast mode has none.
    pub ssim: Vec<Option<f64>>,
    /// The mesh at time zero.
    pub settling: Settling,
    /// The nodes that dropped anything.
    pub drops: Vec<NodeDrops>,
    /// Reasons to doubt the results, a line each.
    pub warnings: Vec<String>,
}

impl DetailedReport {
    /// [`Report::measures`], with `ssim` and `settled_pct`.
    pub fn measures(&self) -> BTreeMap<String, f64> {
        let mut measures = self.report.measures();
        measures.extend(mean(self.ssim.iter().flatten().copied()).map(|it| ("ssim".to_owned(), rounded(it))));
        measures.insert("settled_pct".to_owned(), if self.settling.settled { 100.0 } else { 0.0 });
        measures
    }

    /// Those measures that one of [`Report::streams`] has of its own.
    pub(crate) fn stream_measures(&self, index: usize) -> BTreeMap<String, f64> {
        let all = STREAM_MEASURES.map(|(name, of)| (name, of(&self.report.streams[index])));
        let all = all.into_iter().chain([("ssim", self.ssim[index])]);
        all.filter_map(|(name, value)| Some((name.to_owned(), rounded(value.filter(|it| it.is_finite())?))))
            .collect()
    }
}

/// A warning, if the fast mode has scored a stream that its model does not cover.
pub(super) fn beyond_the_model(report: &Report) -> Option<String> {
    report.streams.iter().filter(|_| report.mode == Mode::Fast).find_map(|stream| {
        let bytes = mean(stream.frame_sizes.iter().flatten().map(|size| size.as_bytes() as f64))?;
        (bytes < MIN_MODELLED_FRAME.as_bytes() as f64).then(|| {
            format!(
                "the frames of {}/{} average {bytes:.0} bytes, where --fast can be 3 dB out: confirm it in the full mode",
                stream.source, stream.name
            )
        })
    })
}

/// [`Report`]'s JSON, with more keys.
#[derive(Serialize)]
struct Json<'a> {
    version: u32,
    scenario: &'a str,
    seed: u64,
    mode: Mode,
    scores_are_estimates: bool,
    warnings: &'a [String],
    nodes: usize,
    seconds: f64,
    warm_up: f64,
    settling: Settling,
    #[serde(flatten)]
    quality: Option<Quality>,
    streams: Vec<StreamJson<'a>>,
    relays: &'a RelayTotals,
    drops: &'a [NodeDrops],
    air: &'a AirReport,
    traffic: &'a [FlowReport],
}

#[derive(Serialize)]
struct StreamJson<'a> {
    #[serde(flatten)]
    report: &'a StreamReport,
    ssim: Option<f64>,
    start_s: f64,
}

impl Serialize for DetailedReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Report { version, seed, mode, nodes, seconds, warm_up, quality, .. } = self.report;
        let Report { scenario, streams, relays, air, traffic, .. } = &self.report;
        let streams = streams.iter().zip(&self.ssim).map(|(report, ssim)| StreamJson {
            report,
            ssim: *ssim,
            start_s: report.start.as_secs_f64(),
        });
        let json = Json {
            version,
            scenario,
            seed,
            mode,
            scores_are_estimates: mode == Mode::Fast,
            warnings: &self.warnings,
            nodes,
            seconds,
            warm_up,
            settling: self.settling,
            quality,
            streams: streams.collect(),
            relays,
            drops: &self.drops,
            air,
            traffic,
        };
        json.serialize(serializer)
    }
}
