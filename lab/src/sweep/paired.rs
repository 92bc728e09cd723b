//! Differences from a baseline, taken seed by seed: the runs of one seed share a mesh, so its luck cancels.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::{Point, Summary, SweepError};
use crate::input::Setting;
use crate::stats::rounded;

/// The value of one axis, or the scenario, that the others are compared with: `etx` or `latency_ms=200`.
#[derive(Clone, Debug, PartialEq)]
pub struct Baseline {
    key: Option<String>,
    value: String,
}

impl FromStr for Baseline {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) = match text.split_once('=') {
            Some((key, value)) if !key.contains(['{', '[']) => (Some(key), value),
            _ => (None, text),
        };
        // Spelled as an axis's are.
        let setting = Setting::new(key.unwrap_or_default(), value);
        Ok(Self { key: key.map(|_| setting.key().to_owned()), value: setting.value() })
    }
}

impl fmt::Display for Baseline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key.iter().try_for_each(|key| write!(f, "{key}="))?;
        f.write_str(&self.value)
    }
}

impl Baseline {
    /// Which of `axes` it is a value of, and that value as spelled there. Each is a key and its values.
    pub(super) fn find<'a>(&self, axes: &'a [(&str, Vec<String>)]) -> Result<(usize, &'a str), SweepError> {
        let varied = || axes.iter().enumerate().filter(|(_, (_, values))| values.len() > 1);
        let named = varied().filter(|(_, (key, _))| self.key.as_deref().is_none_or(|ours| ours == *key));
        let found = named.filter_map(|(axis, (_, values))| {
            Some((axis, values.iter().find(|value| value.eq_ignore_ascii_case(&self.value))?.as_str()))
        });
        let problem = match (&found.collect::<Vec<_>>()[..], varied().next_back()) {
            ([only], _) => return Ok(*only),
            ([(axis, value), ..], _) => {
                format!("is a value of several keys: name one, like {}={value}", axes[*axis].0)
            }
            ([], Some((_, (key, values)))) => {
                format!("is not among what varies: choose one like {key}={}", values[0])
            }
            ([], None) => {
                "has nothing to be compared with: vary a value, or give several policies".to_owned()
            }
        };
        Err(SweepError::Refused(format!("the baseline `{self}` {problem}")))
    }
}

/// A sweep less its baseline.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Differences {
    /// The baseline, as `key=value`.
    pub baseline: String,
    /// Each other point, less the one that differs from it only in being the baseline.
    pub summary: Summary,
}

fn subtract(point: &Point, baseline: &Point) -> Point {
    let mut seeds: BTreeMap<_, _> = point.seeds.keys().map(|seed| (*seed, BTreeMap::new())).collect();
    for name in point.measures.keys() {
        for (seed, [ours, base]) in point.paired_with(name, baseline, name) {
            seeds.entry(seed).or_default().insert(name.clone(), rounded(ours - base));
        }
    }
    Point::of_seeds(point.scenario.clone(), point.values.clone(), seeds)
}

impl Differences {
    /// Every measure's paired difference from `baseline`.
    pub fn of(sweep: &Summary, baseline: &Baseline) -> Result<Self, SweepError> {
        let mut axes: Vec<(&str, Vec<String>)> = sweep.headings().map(|key| (key, Vec::new())).collect();
        for (axis, label) in sweep.points.iter().flat_map(|point| point.labels().enumerate()) {
            if !axes[axis].1.iter().any(|known| known == label) {
                axes[axis].1.push(label.to_owned());
            }
        }
        let (axis, value) = baseline.find(&axes)?;
        let rest = |point: &Point| {
            point
                .labels()
                .enumerate()
                .filter(|(at, _)| *at != axis)
                .map(|(_, label)| label.to_owned())
                .collect()
        };
        let (bases, others): (Vec<_>, Vec<_>) =
            sweep.points.iter().partition(|point| point.labels().nth(axis) == Some(value));
        let bases: BTreeMap<Vec<String>, _> = bases.into_iter().map(|point| (rest(point), point)).collect();
        let points = others.into_iter().filter_map(|point| Some(subtract(point, bases.get(&rest(point))?)));
        Ok(Self {
            baseline: format!("{}={value}", axes[axis].0),
            summary: Summary { version: sweep.version, points: points.collect() },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sweep::Outcome;

    /// Two loads by two policies by three seeds. The seeds differ by 20 dB, and `mdr` gains 1, 2 and 3 at load 1.
    fn summary() -> Summary {
        let outcome = |run: usize| {
            let (load, is_mdr, seed) = (run / 6, run / 3 % 2, run % 3);
            let values = [("load", ["0", "1"][load]), ("policy", ["etx", "mdr"][is_mdr])];
            let mut measures =
                BTreeMap::from([("psnr".to_owned(), (20 * seed + load * is_mdr * (seed + 1)) as f64)]);
            measures.extend((run != 6).then(|| ("delay".to_owned(), run as f64)));
            let values = values.map(|(key, value)| (key.to_owned(), value.to_owned())).into();
            Outcome { run, scenario: "s".into(), values, seed: seed as u64, measures }
        };
        Summary::of((0..12).map(outcome).collect())
    }

    #[test]
    fn each_point_is_paired_by_seed_with_the_baseline_that_shares_its_other_values() {
        let Differences { baseline, summary } = Differences::of(&summary(), &"ETX".parse().unwrap()).unwrap();
        let [idle, loaded] = &summary.points[..] else { panic!("{summary:?}") };
        assert_eq!((baseline.as_str(), idle.measures["psnr"].mean), ("policy=etx", 0.0));
        assert_eq!((loaded.measures["psnr"].mean, loaded.measures["psnr"].ci95), (2.0, Some(2.4843)));
        assert_eq!((loaded.measures["delay"].mean, loaded.measures["delay"].samples), (3.0, 2));
    }

    #[test]
    fn a_baseline_that_is_not_in_the_sweep_is_refused() {
        assert_eq!(Differences::of(&summary(), &"load=0.0".parse().unwrap()).unwrap().baseline, "load=0");
        for text in ["aodv", "load=etx", "s"] {
            let error = Differences::of(&summary(), &text.parse().unwrap()).unwrap_err().to_string();
            assert!(error.ends_with("choose one like policy=etx"), "{error}");
        }
    }
}
