//! A paper's claim as a comparison of two arms, and the test of it.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::sweep::{Estimate, Point};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Claim {
    pub says: String,
    pub compare: Comparison,
    expect: Expectation,
    /// The top of the range that the paper gives, if it gives a range.
    up_to: Option<f64>,
}

/// A gain is far larger than claimed if all its interval is over this many times the paper's.
const FAR_LARGER: f64 = 2.0;

/// Which two arms are compared, and on which measure.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Comparison {
    /// The experiment.
    pub experiment: String,
    /// One of its cases, or else the mean over them all.
    pub case: Option<String>,
    /// What is measured.
    pub measure: String,
    /// The arm of which the claim is made.
    pub arm: String,
    /// The baseline arm, which is subtracted from it.
    pub against: String,
    /// What is measured of that arm, if something else.
    pub against_measure: Option<String>,
    /// Whether the difference is in per cent of that arm's mean.
    #[serde(default)]
    pub percent: bool,
}

/// Which way the difference goes, and by how much at least.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Expectation {
    More(f64),
    Less(f64),
    NoMore,
}

/// What the 95% interval of a difference says of a claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It is all on the claimed side of zero, and reaches the claimed size.
    Holds,
    /// It is all on the claimed side, but short of that size.
    Smaller,
    /// It includes zero.
    NotShown,
    /// It is all on the other side.
    Reversed,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Holds => "holds",
            Self::Smaller => "holds, but smaller",
            Self::NotShown => "not shown",
            Self::Reversed => "reversed",
        })
    }
}

/// A claim beside what we measure.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// The claim, in words.
    pub claim: String,
    /// How it was tested.
    #[serde(flatten)]
    pub comparison: Comparison,
    /// The difference, taken seed by seed, since the arms of one seed share a mesh.
    pub difference: Option<Estimate>,
    /// What that says.
    pub verdict: Verdict,
}

impl Comparison {
    pub(super) fn covers(&self, case: &str) -> bool {
        self.case.as_ref().is_none_or(|only| only == case)
    }
}

impl Claim {
    /// Takes the two arms' points in each case that it covers.
    pub fn test(&self, pairs: &[[&Point; 2]]) -> Finding {
        let difference = self.difference(pairs);
        let verdict = difference.map_or(Verdict::NotShown, |it| self.expect.judge(it));
        Finding { claim: self.says.clone(), comparison: self.compare.clone(), difference, verdict }
    }

    /// Whether `difference` is too large to be the effect that the paper saw.
    pub fn is_far_exceeded_by(&self, Estimate { mean, ci95, .. }: Estimate) -> bool {
        let (gain, claimed) = match self.expect {
            Expectation::More(by) => (mean, by),
            Expectation::Less(by) => (-mean, by),
            Expectation::NoMore => return false,
        };
        let most = self.up_to.unwrap_or(claimed);
        most > 0.0 && ci95.is_some_and(|half_width| gain - half_width > FAR_LARGER * most)
    }

    fn difference(&self, pairs: &[[&Point; 2]]) -> Option<Estimate> {
        let Comparison { measure, against_measure, percent, .. } = &self.compare;
        let (mut by_seed, mut bases) = (BTreeMap::<u64, Vec<f64>>::new(), Vec::new());
        for [arm, against] in pairs {
            for (seed, [value, base]) in
                arm.paired_with(measure, against, against_measure.as_ref().unwrap_or(measure))
            {
                by_seed.entry(seed).or_default().push(value - base);
                bases.push(base);
            }
        }
        let scale = if *percent { 100.0 / mean(&bases) } else { 1.0 };
        let samples: Vec<_> = by_seed.values().map(|cases| scale * mean(cases)).collect();
        (!samples.is_empty() && scale.is_finite()).then(|| Estimate::of(&samples))
    }
}

impl Expectation {
    fn judge(self, Estimate { mean, ci95, .. }: Estimate) -> Verdict {
        let Some(half_width) = ci95 else { return Verdict::NotShown };
        let (gain, claimed) = match self {
            Self::More(by) => (mean, by),
            Self::Less(by) => (-mean, by),
            Self::NoMore => return if mean > half_width { Verdict::Reversed } else { Verdict::Holds },
        };
        match gain {
            _ if gain.abs() <= half_width => Verdict::NotShown,
            ..0.0 => Verdict::Reversed,
            _ if gain + half_width < claimed => Verdict::Smaller,
            _ => Verdict::Holds,
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(delays: [f64; 3]) -> Point {
        let seeds =
            (1..).zip(delays).map(|(seed, delay)| (seed, [("delay".to_owned(), delay)].into())).collect();
        Point { scenario: String::new(), values: Vec::new(), measures: BTreeMap::new(), seeds }
    }

    #[test]
    fn seeds_are_paired_so_a_steady_gain_shows_through_their_spread() {
        let verdict = |ours| {
            let text = r#"says = ""
                compare = { experiment = "", measure = "delay", arm = "", against = "" }
                expect = { less = 5 }"#;
            toml::from_str::<Claim>(text).unwrap().test(&[[&point(ours), &point([10.0, 50.0, 90.0])]]).verdict
        };
        assert_eq!(verdict([4.0, 44.0, 85.0]), Verdict::Holds);
        assert_eq!(verdict([9.0, 49.0, 89.0]), Verdict::Smaller);
        assert_eq!(verdict([0.0, 55.0, 85.0]), Verdict::NotShown);
        assert_eq!(verdict([11.0, 51.0, 91.0]), Verdict::Reversed);
    }

    #[test]
    fn a_gain_of_over_twice_the_papers_greatest_is_far_larger() {
        let text = r#"says = ""
            compare = { experiment = "", measure = "", arm = "", against = "" }
            expect = { more = 3 }
            up_to = 5"#;
        let claim: Claim = toml::from_str(text).unwrap();
        let is_far = |gains: [f64; 3]| claim.is_far_exceeded_by(Estimate::of(&gains));
        assert_eq!(
            [[9.0, 9.1, 9.2], [11.0, 11.1, 11.2], [5.0, 11.0, 17.0]].map(is_far),
            [false, true, false]
        );
    }
}
