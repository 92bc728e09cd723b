//! A paper's experiments and claims, as the files in `lab/papers` describe them.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;

use serde::Deserialize;

use super::claim::Claim;
use super::measures::measures;
use super::models::Model;
use super::{Comparison, Finding, Reproduction, Results, Row};
use crate::input::{InputError, Setting};
use crate::run::RunError;
use crate::sweep::{Point, Summary, Sweep, SweepError};
use crate::{ClipCache, Mode, ScenarioFile};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../papers/", $name, ".toml")))),*]
    };
}

const PAPERS: &[(&str, &str)] = files!["papageorgiou", "andreopoulos", "cheng", "moleme", "malik"];

const SCENARIOS: &[(&str, &str)] = files![
    "papageorgiou-field",
    "papageorgiou-mechanism",
    "andreopoulos-mechanism",
    "cheng-mechanism",
    "moleme-mechanism",
    "andreopoulos-t1",
    "andreopoulos-t2",
    "andreopoulos-t3",
    "cheng-grid",
    "cheng-random",
    "moleme-diamond",
    "malik-field",
    "malik-mechanism",
];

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

/// One of the papers that hopcast is built from.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Paper {
    #[serde(rename = "version")]
    _version: u32,
    /// Its first author.
    #[serde(skip)]
    pub name: &'static str,
    /// The policy that is its scheme.
    pub policy: String,
    /// Its authors and title.
    pub title: String,
    /// Each arm, as changes to a scenario.
    arms: BTreeMap<String, Vec<String>>,
    experiments: Vec<Experiment>,
    claims: Vec<Claim>,
    #[serde(default)]
    models: Vec<Model>,
}

/// Every arm in every case.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Experiment {
    name: String,
    about: String,
    scenario: String,
    #[serde(default)]
    set: Vec<String>,
    arms: Vec<String>,
    cases: Vec<Case>,
    measures: Vec<String>,
    /// The paper's figures by measure and arm, one for each case; NaN where it gives none.
    #[serde(default)]
    published: BTreeMap<String, BTreeMap<String, Vec<f64>>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    /// In place of the experiment's.
    scenario: Option<String>,
    #[serde(default)]
    set: Vec<String>,
}

impl Paper {
    /// All five.
    pub fn all() -> impl Iterator<Item = Self> {
        PAPERS
            .iter()
            .map(|&(name, text)| Self { name, ..toml::from_str(text).expect("the papers are tested") })
    }

    /// The paper whose first author or policy this is, in any letter case.
    pub fn named(name: &str) -> Result<Self, String> {
        let is_it =
            |paper: &Self| [paper.name, &paper.policy].iter().any(|it| it.eq_ignore_ascii_case(name.trim()));
        Self::all().find(is_it).ok_or_else(|| {
            let names: Vec<_> =
                Self::all().map(|paper| format!("{} ({})", paper.name, paper.policy)).collect();
            format!("choose from {}", names.join(", "))
        })
    }

    /// The name and text of each scenario file that its experiments start from.
    pub fn scenario_files(&self) -> Vec<(&'static str, &'static str)> {
        let used: BTreeSet<_> =
            self.experiments.iter().flat_map(|it| it.cases.iter().map(|case| it.scenario_of(case))).collect();
        SCENARIOS.iter().copied().filter(|(name, _)| used.contains(name)).collect()
    }

    /// Whether a finding of this paper's is a gain far larger than it claimed, and so probably has another cause.
    pub fn is_far_exceeded_by(&self, finding: &Finding) -> bool {
        let claim = self.claims.iter().find(|claim| claim.says == finding.claim);
        claim.zip(finding.difference).is_some_and(|(claim, difference)| claim.is_far_exceeded_by(difference))
    }

    /// Each experiment's cases, each with every arm.
    fn cells(&self) -> impl Iterator<Item = (&Experiment, &Case, &str)> {
        let cases = self.experiments.iter().flat_map(|it| it.cases.iter().map(move |case| (it, case)));
        cases.flat_map(|(it, case)| it.arms.iter().map(move |arm| (it, case, arm.as_str())))
    }

    fn scenario(
        &self,
        (experiment, case, arm): (&Experiment, &Case, &str),
    ) -> Result<ScenarioFile, InputError> {
        let start = experiment.scenario_of(case);
        let (_, text) = SCENARIOS.iter().find(|(name, _)| *name == start).expect("the papers are tested");
        let mut file = ScenarioFile::parse(&format!("{}, {}, {arm}", experiment.name, case.name), text)?;
        for change in [&experiment.set, &case.set, &self.arms[arm]].into_iter().flatten() {
            file.set(&change.parse::<Setting>().expect("the papers are tested"))?;
        }
        Ok(file)
    }
}

/// Running the experiments.
impl Paper {
    /// How many runs it takes for each seed.
    pub fn runs_per_seed(&self) -> usize {
        self.cells().count()
    }

    /// Runs its experiments, calling `on_run` as each run ends.
    pub fn reproduce(
        &self,
        clips: &ClipCache,
        method: &Method,
        on_run: impl Fn(),
    ) -> Result<Reproduction, SweepError> {
        let failure = |cause| SweepError::Run { run: self.name.to_owned(), cause };
        let sweep = self.sweep(method).map_err(failure)?;
        let summary = Summary::of(sweep.run(clips, &sweep.runs()?, method.jobs, |outcome, report| {
            outcome.measures.extend(measures(report));
            on_run();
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
                .map(|it| it.tabulate(&self.scenario_files()))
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

    fn results(&self, experiment: &Experiment, summary: &Summary) -> Results {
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
        let Experiment { name, about, measures, .. } = experiment.clone();
        Results { name, about, measures, rows: rows.collect() }
    }
}

impl Experiment {
    fn scenario_of<'a>(&'a self, case: &'a Case) -> &'a str {
        case.scenario.as_ref().unwrap_or(&self.scenario)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Seed;

    #[test]
    fn every_cell_is_a_scenario_and_every_claim_and_figure_has_its_cells() {
        for paper in Paper::all() {
            for cell in paper.cells() {
                paper.scenario(cell).unwrap().set_up(Seed(1)).unwrap();
            }
            for Claim { compare, says, .. } in &paper.claims {
                let experiment =
                    paper.experiments.iter().find(|it| it.name == compare.experiment).expect(says);
                assert!(
                    [&compare.arm, &compare.against].iter().all(|arm| experiment.arms.contains(arm)),
                    "{says}"
                );
                assert!(experiment.measures.contains(&compare.measure), "{says}");
                assert!(experiment.cases.iter().any(|case| compare.covers(&case.name)), "{says}");
            }
            for experiment in &paper.experiments {
                let mut figures = experiment.published.values().flatten();
                assert!(
                    figures.all(
                        |(arm, all)| experiment.arms.contains(arm) && all.len() == experiment.cases.len()
                    )
                );
            }
        }
    }
}
