//! Means over seeds, with their confidence intervals.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use serde::{Serialize, Serializer};

use super::{Outcome, VERSION};
use crate::spreadsheet::as_text;
use crate::stats::rounded;

/// The 97.5th percentile of Student's t distribution, for 1 to 10 degrees of freedom.
const STUDENT_T: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

/// The same percentile of the normal distribution.
const NORMAL: f64 = 1.959_964;

/// What a sweep found.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Summary {
    /// The version of this format.
    pub version: u32,
    /// One for each combination of scenario and values, in the sweep's order.
    pub points: Vec<Point>,
}

/// One combination of scenario and values, over all its seeds.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Point {
    /// The scenario's name.
    pub scenario: String,
    /// Each axis's key, and its value here.
    #[serde(serialize_with = "as_object")]
    pub values: Vec<(String, String)>,
    /// Each measure that any of its runs has.
    pub measures: BTreeMap<String, Estimate>,
    /// Each run's own measures, by seed.
    pub seeds: BTreeMap<u64, BTreeMap<String, f64>>,
}

/// A mean over seeds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of its 95% confidence interval, by Student's t. One sample gives none.
    pub ci95: Option<f64>,
    /// How many runs had the measure. One in which nothing arrived has no delay.
    pub samples: usize,
}

fn as_object<S: Serializer>(pairs: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(key, value)| (key, value)))
}

impl Estimate {
    /// From one or more samples.
    pub fn of(samples: &[f64]) -> Self {
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let variance = samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / (count - 1.0);
        let ci95 = (samples.len() > 1).then(|| student_t(samples.len() - 1) * (variance / count).sqrt());
        Self { mean: rounded(mean), ci95: ci95.map(rounded), samples: samples.len() }
    }
}

/// Beyond the table, the first terms of Abramowitz and Stegun's 26.7.5.
fn student_t(freedom: usize) -> f64 {
    let (z, n) = (NORMAL, freedom as f64);
    let series =
        z + (z.powi(3) + z) / (4.0 * n) + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * n * n);
    STUDENT_T.get(freedom - 1).copied().unwrap_or(series)
}

impl Point {
    fn of(runs: &[Outcome]) -> Self {
        let seeds = runs.iter().map(|run| (run.seed, run.measures.clone())).collect();
        Self::of_seeds(runs[0].scenario.clone(), runs[0].values.clone(), seeds)
    }

    pub(super) fn of_seeds(
        scenario: String,
        values: Vec<(String, String)>,
        seeds: BTreeMap<u64, BTreeMap<String, f64>>,
    ) -> Self {
        let mut samples: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
        for (name, value) in seeds.values().flatten() {
            samples.entry(name).or_default().push(*value);
        }
        let measures = samples.into_iter().map(|(name, all)| (name.to_owned(), Estimate::of(&all))).collect();
        Self { scenario, values, measures, seeds }
    }

    /// Each seed in which this point has `measure` and `other` has `its_measure`, with those two values.
    pub fn paired_with(
        &self,
        measure: &str,
        other: &Self,
        its_measure: &str,
    ) -> impl Iterator<Item = (u64, [f64; 2])> {
        self.seeds.iter().filter_map(move |(seed, run)| {
            Some((*seed, [*run.get(measure)?, *other.seeds.get(seed)?.get(its_measure)?]))
        })
    }

    /// The scenario's name and each axis's value.
    pub fn labels(&self) -> impl Iterator<Item = &str> {
        [self.scenario.as_str()].into_iter().chain(self.values.iter().map(|(_, value)| value.as_str()))
    }
}

impl Summary {
    /// Of one sweep's runs, in any order.
    pub fn of(mut outcomes: Vec<Outcome>) -> Self {
        outcomes.sort_by_key(|outcome| outcome.run);
        let same_point = |a: &Outcome, b: &Outcome| a.scenario == b.scenario && a.values == b.values;
        Self { version: VERSION, points: outcomes.chunk_by(same_point).map(Point::of).collect() }
    }

    /// What each of [`Point::labels`] is.
    pub fn headings(&self) -> impl Iterator<Item = &str> {
        let keys = self.points.iter().take(1).flat_map(|point| &point.values).map(|(key, _)| key.as_str());
        ["scenario"].into_iter().chain(keys)
    }

    /// Writes a row for each point, with each measure's mean and, as `<measure>_ci95`, its interval.
    pub fn write_csv(&self, out: impl Write) -> csv::Result<()> {
        let names = self.measure_names();
        let columns = names.iter().flat_map(|name| [name.to_string(), format!("{name}_ci95")]);
        let rows = self.points.iter().map(|point| {
            let estimates = names.iter().map(|name| point.measures.get(*name));
            let numbers = estimates.flat_map(|it| [it.map(|it| it.mean), it.and_then(|it| it.ci95)]);
            (point, point.seeds.len() as u64, numbers.collect())
        });
        self.write_rows(out, ["seeds".to_owned()].into_iter().chain(columns), rows)
    }

    /// Writes a row for each run.
    pub fn write_runs_csv(&self, out: impl Write) -> csv::Result<()> {
        let names = &self.measure_names();
        let rows = self.points.iter().flat_map(|point| {
            let numbers =
                |run: &BTreeMap<String, f64>| names.iter().map(|name| run.get(*name).copied()).collect();
            point.seeds.iter().map(move |(seed, run)| (point, *seed, numbers(run)))
        });
        self.write_rows(out, ["seed"].iter().chain(names).map(ToString::to_string), rows)
    }

    /// Every measure that any run has.
    pub fn measure_names(&self) -> BTreeSet<&str> {
        self.points.iter().flat_map(|point| point.measures.keys()).map(String::as_str).collect()
    }

    fn write_rows<'a>(
        &self,
        out: impl Write,
        columns: impl Iterator<Item = String>,
        rows: impl Iterator<Item = (&'a Point, u64, Vec<Option<f64>>)>,
    ) -> csv::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(self.headings().map(as_text).chain(columns))?;
        for (point, seeds, numbers) in rows {
            let numbers =
                numbers.into_iter().map(|number| number.map(|it| it.to_string()).unwrap_or_default());
            csv.write_record(point.labels().map(as_text).chain([seeds.to_string()]).chain(numbers))?;
        }
        Ok(csv.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_agree_with_the_t_table() {
        assert_eq!(Estimate::of(&[1.0, 2.0, 3.0]), Estimate { mean: 2.0, ci95: Some(2.4843), samples: 3 });
        assert_eq!(Estimate::of(&[5.0]).ci95, None);
        for (freedom, tabled) in [(11, 2.201), (30, 2.042), (120, 1.980)] {
            assert!((student_t(freedom) - tabled).abs() < 0.003, "{freedom}");
        }
    }

    #[test]
    fn the_csv_has_a_row_for_each_point_and_no_formulas() {
        let outcome = |run: usize, psnr| Outcome {
            run,
            scenario: "=cmd".into(),
            values: vec![("power_dbm".into(), ["-3", "0"][run / 2].into())],
            seed: run as u64 % 2,
            measures: [("psnr".to_owned(), psnr)].into(),
        };
        let mut csv = Vec::new();
        Summary::of(vec![outcome(2, 20.0), outcome(1, 30.0), outcome(0, 32.0)]).write_csv(&mut csv).unwrap();
        let expected = "scenario,power_dbm,seeds,psnr,psnr_ci95\n'=cmd,-3,2,31,12.706\n'=cmd,0,1,20,\n";
        assert_eq!(String::from_utf8(csv).unwrap(), expected);
    }
}
