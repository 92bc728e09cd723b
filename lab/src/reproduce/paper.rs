//! A paper's experiments and claims, as the files in `lab/papers` describe them.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::claim::Claim;
use super::models::Model;
use crate::ScenarioFile;
use crate::input::{InputError, Setting};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../papers/", $name, ".toml")))),*]
    };
}

const PAPERS: &[(&str, &str)] = files!["papageorgiou", "andreopoulos", "cheng", "moleme", "malik"];

const SCENARIOS: &[(&str, &str)] = files![
    "papageorgiou-field",
    "andreopoulos-t1",
    "andreopoulos-t2",
    "andreopoulos-t3",
    "cheng-grid",
    "cheng-random",
    "moleme-diamond",
    "malik-field",
];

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
    /// Each contender, as changes to a scenario.
    pub(super) arms: BTreeMap<String, Vec<String>>,
    pub(super) experiments: Vec<Experiment>,
    pub(super) claims: Vec<Claim>,
    #[serde(default)]
    pub(super) models: Vec<Model>,
}

/// Every arm in every case.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Experiment {
    pub name: String,
    pub about: String,
    scenario: String,
    #[serde(default)]
    set: Vec<String>,
    pub arms: Vec<String>,
    pub cases: Vec<Case>,
    pub measures: Vec<String>,
    /// The paper's figures by measure and arm, one for each case; NaN where it gives none.
    #[serde(default)]
    pub published: BTreeMap<String, BTreeMap<String, Vec<f64>>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    pub name: String,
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

    /// Each experiment's cases, each with every arm.
    pub(super) fn cells(&self) -> impl Iterator<Item = (&Experiment, &Case, &str)> {
        let cases = self.experiments.iter().flat_map(|it| it.cases.iter().map(move |case| (it, case)));
        cases.flat_map(|(it, case)| it.arms.iter().map(move |arm| (it, case, arm.as_str())))
    }

    pub(super) fn scenario(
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
                paper.scenario(cell).unwrap().resolve(Seed(1)).unwrap();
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
