//! The choice for one packet: equations 7 to 17.

use smallvec::SmallVec;

use super::link_model::{LinkModel, Mode};

/// Utilities within this share of each other count as equal, and the one tried first stands: the
/// path of least delay, at the faster rate.
const TIE: f64 = 1e-4;

/// The packet being placed.
#[derive(Clone, Copy, Debug)]
pub(super) struct PacketSpec {
    /// Its size over the nominal size.
    pub size: f64,
    /// The seconds to its deadline.
    pub time_left: f64,
    /// The highest transmission limit that can be had.
    pub max_attempts: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Choice {
    /// Which of the paths offered.
    pub path: usize,
    /// The mode of its first link. The nodes after it choose their own.
    pub first: Mode,
    /// The transmission limit, N.
    pub attempts: u8,
    pub utility: f64,
}

/// Picks among paths, each numbered and given as indices into the link models.
pub(super) type Rule =
    fn(&[LinkModel], &mut dyn Iterator<Item = (usize, &[usize])>, PacketSpec) -> Option<Choice>;

/// What the modes chosen so far along a path add up to.
#[derive(Clone, Copy, Default)]
struct PathTotals {
    first: Option<Mode>,
    error_exponent: f64,
    time: f64,
}

impl PathTotals {
    fn and(self, mode: Mode) -> Self {
        Self {
            first: self.first.or(Some(mode)),
            error_exponent: self.error_exponent + mode.error_exponent,
            time: self.time + mode.time,
        }
    }
}

impl PacketSpec {
    /// The time left for transmissions once the path's queues and delays are subtracted.
    fn slack(&self, models: &[LinkModel], path: &[usize]) -> f64 {
        self.time_left - path.iter().map(|&at| models[at].wait + models[at].delay).sum::<f64>()
    }

    /// Equation 14 at the worst link. It is taken over all the service intervals before the deadline:
    /// over one alone it is zero for every path as soon as queues form. Other traffic's queue shows as the link's delay.
    fn residual(&self, models: &[LinkModel], path: &[usize]) -> f64 {
        let residual = |link: &LinkModel| link.share * (self.time_left - link.wait - link.delay).max(0.0);
        path.iter().map(|&at| residual(&models[at])).fold(f64::INFINITY, f64::min)
    }

    /// Equations 15 to 17. Times come out of the reservation, so what fits the deadline fits that too.
    fn attempts(&self, slack: f64, sum: PathTotals) -> u8 {
        ((slack / (sum.time * self.size)) as u8).min(self.max_attempts)
    }

    /// Equations 7 and 13, without the packet's own importance, which scales every choice alike.
    fn arrival(&self, sum: PathTotals, attempts: u8) -> f64 {
        1.0 - (-(-sum.error_exponent * self.size).exp_m1()).powi(attempts.into())
    }
}

/// Equation 12: the path, modes and limit that give most residual capacity times expected gain.
pub(super) fn by_utility(
    models: &[LinkModel],
    paths: &mut dyn Iterator<Item = (usize, &[usize])>,
    spec: PacketSpec,
) -> Option<Choice> {
    let mut best = None;
    // Paths that share their worst link tie, however long their other queues are.
    let mut paths: SmallVec<[_; 32]> =
        paths.map(|(number, path)| (spec.slack(models, path), number, path)).collect();
    paths.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (slack, number, path) in paths {
        let residual = spec.residual(models, path);
        BranchAndBound { models, spec, path: number, residual, slack }.search(
            path,
            PathTotals::default(),
            &mut best,
        );
    }
    best
}

/// A search through the modes of one path's links.
struct BranchAndBound<'a> {
    models: &'a [LinkModel],
    spec: PacketSpec,
    path: usize,
    residual: f64,
    slack: f64,
}

impl BranchAndBound<'_> {
    fn search(&self, ahead: &[usize], sum: PathTotals, best: &mut Option<Choice>) {
        let to_beat = best.map_or(0.0, |best| best.utility * (1.0 + TIE));
        if self.residual <= to_beat {
            return;
        }
        // No choice of the modes ahead does better than the fastest's time with the most robust one's errors.
        let ideal = ahead.iter().map(|&at| &self.models[at].modes).fold(sum, |sum, modes| {
            sum.and(Mode { error_exponent: modes[modes.len() - 1].error_exponent, ..modes[0] })
        });
        let attempts = self.spec.attempts(self.slack, ideal);
        let utility = self.residual * self.spec.arrival(ideal, attempts);
        match ahead.split_first() {
            _ if utility <= to_beat => {}
            Some((&next, ahead)) => {
                self.models[next].modes.iter().for_each(|&mode| self.search(ahead, sum.and(mode), best))
            }
            None => *best = sum.first.map(|first| Choice { path: self.path, first, attempts, utility }),
        }
    }
}

/// A baseline: of the paths whose queues leave time for their expected transmissions, the one with fewest.
pub(super) fn by_etx(
    models: &[LinkModel],
    paths: &mut dyn Iterator<Item = (usize, &[usize])>,
    spec: PacketSpec,
) -> Option<Choice> {
    let choice = |(number, path): (usize, &[usize])| {
        let modes = || path.iter().map(|&at| models[at].modes[0]);
        let etx: f64 = modes().map(|mode| mode.error_exponent.exp()).sum();
        let (slack, service) = (spec.slack(models, path), modes().map(|mode| mode.service()).sum::<f64>());
        let attempts = spec.attempts(slack, modes().fold(PathTotals::default(), PathTotals::and));
        let first = modes().next().filter(|_| slack >= service * spec.size)?;
        Some(Choice { path: number, first, attempts: attempts.max(1), utility: etx.recip() })
    };
    paths.filter_map(choice).reduce(|best, next| if next.utility > best.utility { next } else { best })
}

/// A baseline: the path whose narrowest link has most effective bandwidth, whatever is queued on it.
pub(super) fn by_bandwidth(
    models: &[LinkModel],
    paths: &mut dyn Iterator<Item = (usize, &[usize])>,
    spec: PacketSpec,
) -> Option<Choice> {
    /// Measured bandwidths always differ a little, which is no reason for a longer path.
    const MIN_GAIN: f64 = 1.1;
    let choice = |(number, path): (usize, &[usize])| Choice {
        path: number,
        first: models[path[0]].modes[0],
        attempts: spec.max_attempts,
        utility: 1.0 / path.iter().map(|&at| models[at].modes[0].service()).fold(0.0, f64::max),
    };
    paths.map(choice).reduce(|best, next| if next.utility > best.utility * MIN_GAIN { next } else { best })
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn random_link(rng: &mut StdRng) -> LinkModel {
        let mut mode = Mode {
            rate: None,
            error_exponent: rng.random_range(0.0..0.9),
            time: rng.random_range(0.001..0.01),
        };
        let modes = (0..rng.random_range(1..=3)).map(|_| {
            (mode.error_exponent, mode.time) =
                (mode.error_exponent * rng.random_range(0.1..0.9), mode.time * 1.3);
            mode
        });
        let modes = modes.collect();
        LinkModel {
            modes,
            share: rng.random_range(0.08..0.1),
            delay: 0.001,
            wait: rng.random_range(0.0..0.02),
        }
    }

    /// Equation 12 for one path, trying every mode of every link with every limit.
    fn exhaustive(path: &[&LinkModel], spec: PacketSpec) -> f64 {
        let combinations = path.iter().fold(vec![vec![]], |so_far: Vec<Vec<Mode>>, model| {
            so_far
                .iter()
                .flat_map(|modes| model.modes.iter().map(|&mode| [&modes[..], &[mode]].concat()))
                .collect()
        });
        let residual = path
            .iter()
            .map(|model| model.share * (spec.time_left - model.wait - model.delay))
            .fold(f64::MAX, f64::min);
        let waiting: f64 = path.iter().map(|model| model.wait + model.delay).sum();
        let utilities = combinations.iter().flat_map(|modes| {
            let error =
                1.0 - modes.iter().map(|mode| (-mode.error_exponent).exp().powf(spec.size)).product::<f64>();
            let once: f64 = modes.iter().map(|mode| mode.time * spec.size).sum();
            let fitting =
                (1..=spec.max_attempts).filter(move |&n| f64::from(n) * once + waiting <= spec.time_left);
            fitting.map(move |n| residual * (1.0 - error.powi(n.into())))
        });
        utilities.fold(0.0, f64::max)
    }

    #[test]
    fn it_agrees_with_exhaustive_search_on_random_graphs() {
        let (mut rng, mut dropped) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..500 {
            // Six nodes in a row, each with a link to some of those after it: link 6a + b joins a to b.
            let models: Vec<_> = (0..36).map(|_| random_link(&mut rng)).collect();
            let exists: Vec<_> = (0..36).map(|_| rng.random_bool(0.7)).collect();
            let through = |relays: usize| {
                let nodes: Vec<_> =
                    (0..6).filter(|node| (relays << 1 | 0b10_0001) >> node & 1 == 1).collect();
                nodes.windows(2).map(|ends| 6 * ends[0] + ends[1]).collect::<Vec<_>>()
            };
            let paths: Vec<_> =
                (0..16).map(through).filter(|path| path.iter().all(|&at| exists[at])).collect();
            let spec = PacketSpec {
                size: rng.random_range(0.2..1.0),
                time_left: rng.random_range(0.01..0.1),
                max_attempts: 8,
            };

            let ours = by_utility(&models, &mut paths.iter().map(Vec::as_slice).enumerate(), spec);
            let utility =
                |path: &Vec<usize>| exhaustive(&path.iter().map(|&at| &models[at]).collect::<Vec<_>>(), spec);
            let best = paths.iter().map(utility).fold(0.0, f64::max);
            assert!(
                (ours.map_or(0.0, |it| it.utility) - best).abs() <= best * TIE,
                "{ours:?} against {best}"
            );
            assert!(ours.is_none_or(|it| utility(&paths[it.path]) >= best * (1.0 - TIE)));
            dropped += usize::from(ours.is_none());
        }
        assert!((10..250).contains(&dropped), "both outcomes are tried: {dropped} dropped");
    }
}
