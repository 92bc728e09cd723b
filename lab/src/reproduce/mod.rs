//! Rebuilds a paper's experiments from scenario files, and tests its claims against them.

mod claim;
mod models;
mod paper;

use std::collections::BTreeMap;
use std::num::NonZero;

use serde::Serialize;

use crate::input::Setting;
use crate::run::{RunError, StreamReport};
use crate::sweep::{Estimate, Point, Summary, Sweep, SweepError};
use crate::{Mode, Report, Studio};
pub use claim::{Comparison, Finding, Verdict};
pub use models::ModelTable;
pub use paper::Paper;

/// The version of a [`Reproduction`] as JSON.
pub const VERSION: u32 = 1;

/// How the experiments are run.
#[derive(Clone, Debug)]
pub struct Method {
    /// Every arm of every case runs once with each.
    pub seeds: Vec<u64>,
    /// How video is coded.
    pub mode: Mode,
    /// Changes to every scenario, such as a clip.
    pub settings: Vec<Setting>,
    /// How many runs to do at once.
    pub jobs: NonZero<usize>,
}

/// What came of one paper's experiments.
#[derive(Clone, Debug, Serialize)]
pub struct Reproduction {
    /// Its first author.
    pub paper: &'static str,
    /// Its authors and title.
    pub title: String,
    /// Its claims, each beside what we measure.
    pub claims: Vec<Finding>,
    /// The measurements.
    pub experiments: Vec<Results>,
    /// The tables that it works out.
    pub models: Vec<ModelTable>,
    /// Every measure of every run.
    #[serde(skip)]
    pub summary: Summary,
}

/// One experiment's measurements.
#[derive(Clone, Debug, Serialize)]
pub struct Results {
    /// Its name.
    pub name: String,
    /// What it rebuilds.
    pub about: String,
    /// What the paper looks at, its main measure first.
    pub measures: Vec<String>,
    /// One for each arm in each case.
    pub rows: Vec<Row>,
}

/// One arm in one case.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    /// The case.
    pub case: String,
    /// The arm.
    pub arm: String,
    /// The paper's figures, where its text gives them.
    pub published: BTreeMap<String, f64>,
    /// Ours.
    pub measured: BTreeMap<String, Estimate>,
}

impl Paper {
    /// How many runs it takes for each seed.
    pub fn runs_per_seed(&self) -> usize {
        self.cells().count()
    }

    /// Runs its experiments, calling `tick` as each run ends.
    pub fn reproduce(
        &self,
        studio: &Studio,
        method: &Method,
        tick: impl Fn(),
    ) -> Result<Reproduction, SweepError> {
        let failure = |cause| SweepError::Run { run: self.name.to_owned(), cause };
        let sweep = self.sweep(method).map_err(failure)?;
        let summary = Summary::of(sweep.run(studio, &sweep.runs()?, method.jobs, |outcome, report| {
            outcome.measures = measures(report);
            tick();
            Ok(())
        })?);
        Ok(Reproduction {
            paper: self.name,
            title: self.title.clone(),
            claims: self
                .claims
                .iter()
                .map(|claim| claim.test(&self.pairs(&claim.compare, &summary)))
                .collect(),
            experiments: self
                .experiments
                .iter()
                .map(|experiment| self.results(experiment, &summary))
                .collect(),
            models: self
                .models
                .iter()
                .map(|it| it.tabulate(self))
                .collect::<Result<_, _>>()
                .map_err(failure)?,
            summary,
        })
    }

    /// Each cell is a scenario of its own, so the sweep's points come in the order of the cells.
    fn sweep(&self, method: &Method) -> Result<Sweep, RunError> {
        let mut scenarios = self.cells().map(|cell| self.scenario(cell)).collect::<Result<Vec<_>, _>>()?;
        for file in &mut scenarios {
            method.settings.iter().try_for_each(|setting| file.set(setting))?;
        }
        Ok(Sweep { scenarios, axes: Vec::new(), seeds: method.seeds.clone(), mode: method.mode })
    }

    fn pairs<'a>(&self, compare: &Comparison, summary: &'a Summary) -> Vec<[&'a Point; 2]> {
        let points_of = |wanted: &str| -> Vec<_> {
            let cells = self.cells().zip(&summary.points).filter(|((experiment, case, arm), _)| {
                experiment.name == compare.experiment && compare.covers(&case.name) && *arm == wanted
            });
            cells.map(|(_, point)| point).collect()
        };
        points_of(&compare.arm).into_iter().zip(points_of(&compare.against)).map(Into::into).collect()
    }

    fn results(&self, experiment: &paper::Experiment, summary: &Summary) -> Results {
        let cells = self.cells().zip(&summary.points).filter(|((its, ..), _)| its.name == experiment.name);
        let rows = cells.enumerate().map(|(at, ((_, case, arm), point))| {
            let figure = |by_arm: &BTreeMap<String, Vec<f64>>| {
                Some(by_arm.get(arm)?[at / experiment.arms.len()]).filter(|it| it.is_finite())
            };
            let published =
                experiment.published.iter().filter_map(|(name, all)| Some((name.clone(), figure(all)?)));
            let measured =
                experiment.measures.iter().filter_map(|it| Some((it.clone(), *point.measures.get(it)?)));
            Row {
                case: case.name.clone(),
                arm: arm.to_owned(),
                published: published.collect(),
                measured: measured.collect(),
            }
        });
        let paper::Experiment { name, about, measures, .. } = experiment.clone();
        Results { name, about, measures, rows: rows.collect() }
    }
}

/// The usual measures of the video alone, and those that only the papers ask for.
fn measures(report: &Report) -> BTreeMap<String, f64> {
    let (best_effort, video): (Vec<_>, Vec<_>) =
        report.streams.iter().cloned().partition(|it| it.best_effort);
    let mut psnrs: Vec<_> = video.iter().map(|stream| stream.quality.psnr).collect();
    psnrs.sort_by(f64::total_cmp);
    let median = psnrs.get(psnrs.len() / 2).map(|upper| upper.midpoint(psnrs[(psnrs.len() - 1) / 2]));
    let rates =
        [("delivered_kbps", delivered_kbps(&video)), ("best_effort_kbps", delivered_kbps(&best_effort))];
    let of = |streams| Report { streams, ..report.clone() }.measures();
    let others = [("median_psnr", median), ("best_effort_transit_ms", of(best_effort).remove("transit_ms"))];
    let mut measures = of(video);
    measures.extend(rates.into_iter().chain(others).filter_map(|(name, it)| Some((name.to_owned(), it?))));
    measures
}

/// Throughput as the papers count it: every packet that arrives, whether or not its frame is of use.
fn delivered_kbps(streams: &[StreamReport]) -> Option<f64> {
    let rate = |stream: &StreamReport| {
        let sent = stream.sender.as_ref().map_or(0, |sender| sender.video_bytes);
        let arrived = stream.receiver.as_ref().map_or(0, |receiver| receiver.video_bytes);
        stream.bitrate_kbps * arrived as f64 / sent.max(1) as f64
    };
    (!streams.is_empty()).then(|| streams.iter().map(rate).sum::<f64>() / streams.len() as f64)
}
