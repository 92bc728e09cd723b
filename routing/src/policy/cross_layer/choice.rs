//! The choice for one packet: equations 7 to 17.

use smallvec::SmallVec;

use super::leg::{Leg, Mode};

/// Utilities within this share of each other count as equal, and the one tried first stands: the
/// path of least delay, at the faster rate.
const TIE: f64 = 1e-4;

/// The packet being placed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Errand {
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

/// Picks among paths, each numbered and given as indices into the legs.
pub(super) type Rule = fn(&[Leg], &mut dyn Iterator<Item = (usize, &[usize])>, Errand) -> Option<Choice>;

/// What the modes chosen so far along a path add up to.
#[derive(Clone, Copy, Default)]
struct Sum {
    first: Option<Mode>,
    damage: f64,
    time: f64,
}

impl Sum {
    fn and(self, mode: Mode) -> Self {
        Self {
            first: self.first.or(Some(mode)),
            damage: self.damage + mode.damage,
            time: self.time + mode.time,
        }
    }
}

impl Errand {
    /// The time left for transmissions once the path's queues and delays are paid for.
    fn spare(&self, legs: &[Leg], path: &[usize]) -> f64 {
        self.time_left - path.iter().map(|&at| legs[at].wait + legs[at].delay).sum::<f64>()
    }

    /// Equation 14 at the worst link. It is taken over all the service intervals before the deadline:
    /// over one alone it is zero for every path as soon as queues form.
    fn room(&self, legs: &[Leg], path: &[usize]) -> f64 {
        let room = |&at: &usize| legs[at].share * (self.time_left - legs[at].wait).max(0.0);
        path.iter().map(room).fold(f64::INFINITY, f64::min)
    }

    /// Equations 15 to 17. Times come out of the reservation, so what fits the deadline fits that too.
    fn attempts(&self, spare: f64, sum: Sum) -> u8 {
        ((spare / (sum.time * self.size)) as u8).min(self.max_attempts)
    }

    /// Equations 7 and 13, without the packet's own worth, which scales every choice alike.
    fn arrival(&self, sum: Sum, attempts: u8) -> f64 {
        1.0 - (-(-sum.damage * self.size).exp_m1()).powi(attempts.into())
    }
}

/// Equation 12: the path, modes and limit that give most room times expected gain.
pub(super) fn by_utility(
    legs: &[Leg],
    paths: &mut dyn Iterator<Item = (usize, &[usize])>,
    errand: Errand,
) -> Option<Choice> {
    let mut best = None;
    // Paths that share their worst link tie, however long their other queues are.
    let mut paths: SmallVec<[_; 32]> =
        paths.map(|(number, path)| (errand.spare(legs, path), number, path)).collect();
    paths.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (spare, number, path) in paths {
        let room = errand.room(legs, path);
        Descent { legs, errand, path: number, room, spare }.search(path, Sum::default(), &mut best);
    }
    best
}

/// A search through the modes of one path's links.
struct Descent<'a> {
    legs: &'a [Leg],
    errand: Errand,
    path: usize,
    room: f64,
    spare: f64,
}

impl Descent<'_> {
    fn search(&self, ahead: &[usize], sum: Sum, best: &mut Option<Choice>) {
        let to_beat = best.map_or(0.0, |best| best.utility * (1.0 + TIE));
        if self.room <= to_beat {
            return;
        }
        // No choice of the modes ahead does better than the fastest's time with the safest's errors.
        let ideal = ahead
            .iter()
            .map(|&at| &self.legs[at].modes)
            .fold(sum, |sum, modes| sum.and(Mode { damage: modes[modes.len() - 1].damage, ..modes[0] }));
        let attempts = self.errand.attempts(self.spare, ideal);
        let utility = self.room * self.errand.arrival(ideal, attempts);
        match ahead.split_first() {
            _ if utility <= to_beat => {}
            Some((&next, ahead)) => {
                self.legs[next].modes.iter().for_each(|&mode| self.search(ahead, sum.and(mode), best))
            }
            None => *best = sum.first.map(|first| Choice { path: self.path, first, attempts, utility }),
        }
    }
}

/// The baseline: the path whose narrowest link has most effective bandwidth, whatever is queued on it.
pub(super) fn by_bandwidth(
    legs: &[Leg],
    paths: &mut dyn Iterator<Item = (usize, &[usize])>,
    errand: Errand,
) -> Option<Choice> {
    /// Measured bandwidths always differ a little, which is no reason for a longer path.
    const CLEARLY: f64 = 1.1;
    let choice = |(number, path): (usize, &[usize])| Choice {
        path: number,
        first: legs[path[0]].modes[0],
        attempts: errand.max_attempts,
        utility: 1.0 / path.iter().map(|&at| legs[at].modes[0].service()).fold(0.0, f64::max),
    };
    paths.map(choice).reduce(|best, next| if next.utility > best.utility * CLEARLY { next } else { best })
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn random_leg(rng: &mut StdRng) -> Leg {
        let mut mode =
            Mode { rate: None, damage: rng.random_range(0.0..0.9), time: rng.random_range(0.001..0.01) };
        let modes = (0..rng.random_range(1..=3)).map(|_| {
            (mode.damage, mode.time) = (mode.damage * rng.random_range(0.1..0.9), mode.time * 1.3);
            mode
        });
        let modes = modes.collect();
        Leg { modes, share: rng.random_range(0.08..0.1), delay: 0.001, wait: rng.random_range(0.0..0.02) }
    }

    /// Equation 12 for one path, trying every mode of every link with every limit.
    fn exhaustive(path: &[&Leg], errand: Errand) -> f64 {
        let combinations = path.iter().fold(vec![vec![]], |so_far: Vec<Vec<Mode>>, leg| {
            so_far
                .iter()
                .flat_map(|modes| leg.modes.iter().map(|&mode| [&modes[..], &[mode]].concat()))
                .collect()
        });
        let room = path.iter().map(|leg| leg.share * (errand.time_left - leg.wait)).fold(f64::MAX, f64::min);
        let waiting: f64 = path.iter().map(|leg| leg.wait + leg.delay).sum();
        let utilities = combinations.iter().flat_map(|modes| {
            let error =
                1.0 - modes.iter().map(|mode| (-mode.damage).exp().powf(errand.size)).product::<f64>();
            let once: f64 = modes.iter().map(|mode| mode.time * errand.size).sum();
            let fitting =
                (1..=errand.max_attempts).filter(move |&n| f64::from(n) * once + waiting <= errand.time_left);
            fitting.map(move |n| room * (1.0 - error.powi(n.into())))
        });
        utilities.fold(0.0, f64::max)
    }

    #[test]
    fn it_agrees_with_exhaustive_search_on_random_graphs() {
        let (mut rng, mut dropped) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..500 {
            // Six nodes in a row, each with a link to some of those after it: link 6a + b joins a to b.
            let legs: Vec<_> = (0..36).map(|_| random_leg(&mut rng)).collect();
            let exists: Vec<_> = (0..36).map(|_| rng.random_bool(0.7)).collect();
            let through = |relays: usize| {
                let nodes: Vec<_> =
                    (0..6).filter(|node| (relays << 1 | 0b10_0001) >> node & 1 == 1).collect();
                nodes.windows(2).map(|ends| 6 * ends[0] + ends[1]).collect::<Vec<_>>()
            };
            let paths: Vec<_> =
                (0..16).map(through).filter(|path| path.iter().all(|&at| exists[at])).collect();
            let errand = Errand {
                size: rng.random_range(0.2..1.0),
                time_left: rng.random_range(0.01..0.1),
                max_attempts: 8,
            };

            let ours = by_utility(&legs, &mut paths.iter().map(Vec::as_slice).enumerate(), errand);
            let utility =
                |path: &Vec<usize>| exhaustive(&path.iter().map(|&at| &legs[at]).collect::<Vec<_>>(), errand);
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
