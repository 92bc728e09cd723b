//! Who hears whom, and how strongly.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::time::Duration;

use hopcast_common::radio::Position;
use hopcast_common::{Bitrate, Instant, millis};
use rand::Rng;
use rand::rngs::StdRng;

use super::phy::NOISE_DBM;
use crate::Seed;
use crate::air::meter::linear;
use crate::air::track::distance;
use crate::air::way::Way;
use crate::air::{RadioIndex, Site};
use crate::mesh::{Direction, Fading, Propagation, Wifi};

/// The signal where the model gives none: loud enough for any rate.
const STRONG_DBM: f64 = -50.0;

/// Weaker signals, under half the noise, are left out. That keeps a frame's cost local.
const NEGLIGIBLE_DBM: f64 = NOISE_DBM - 3.0;

/// Shadowing stays within this many standard deviations, which bounds how far a signal can carry.
const SHADOW_LIMIT: f64 = 3.0;

/// How long positions hold: 3 m at motorway speed.
const SURVEY_LIFETIME: Duration = millis(100);

/// How many values are drawn for shadowing and for fading.
const DRAWS: usize = 1 << 14;

#[derive(Clone, Copy)]
pub(super) struct Hearer {
    pub radio: RadioIndex,
    pub power_mw: f64,
}

pub(super) struct Reach {
    propagation: Propagation,
    rates: &'static [Bitrate],
    sensitivity_dbm: f64,
    /// For each radio, its hearers at their mean power, once they have been asked for.
    hearers: Vec<Option<Vec<Hearer>>>,
    /// Radios by squares as wide as a signal carries.
    grid: BTreeMap<(i64, i64), Vec<(RadioIndex, Position)>>,
    /// When positions are next to be looked up; `None` once nothing moves.
    next_survey: Option<Instant>,
    shadows: Draws,
    fading: Option<(Duration, Draws)>,
}

impl Reach {
    pub fn new(now: Instant, wifi: &Wifi, site: &Site, seed: Seed) -> Self {
        let shadow = |rng: &mut StdRng| normal(rng).clamp(-SHADOW_LIMIT, SHADOW_LIMIT);
        let gains =
            |fading: Fading| Draws::new(seed.rng("fading", 0), |rng| rician_gain(rng, fading.k_factor));
        Self {
            propagation: wifi.propagation,
            rates: wifi.standard.rates(),
            sensitivity_dbm: wifi.sensitivity_dbm,
            hearers: vec![None; site.radios.len()],
            grid: BTreeMap::new(),
            next_survey: (wifi.propagation != Propagation::Links).then_some(now),
            shadows: Draws::new(seed.rng("shadowing", 0), shadow),
            fading: wifi.fading.map(|fading| (fading.coherence, gains(fading))),
        }
    }

    /// Those whom a radio's signal reaches, at its mean power.
    pub fn hearers(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> &[Hearer] {
        if self.next_survey.is_some_and(|due| due <= now) {
            self.survey(now, site);
        }
        let known = self.hearers[radio].take().unwrap_or_else(|| self.find_hearers(now, site, radio));
        self.hearers[radio].insert(known)
    }

    /// Fills `audience` with those whom a frame sent now reaches, at its faded power.
    pub fn gather(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, audience: &mut Vec<Hearer>) {
        audience.extend_from_slice(self.hearers(now, site, radio));
        if let Some((coherence, gains)) = &self.fading {
            let coherence = coherence.as_micros() as i64;
            for hearer in audience {
                // Pairs do not all change at the same moment.
                let phase = scramble((radio + hearer.radio + radio * hearer.radio) as u64) % coherence as u64;
                let block = (now.as_micros() + phase as i64).div_euclid(coherence);
                hearer.power_mw *= gains.pick(radio, hearer.radio, block as u64);
            }
        }
    }

    fn floor_dbm(&self) -> f64 {
        NEGLIGIBLE_DBM.min(self.sensitivity_dbm)
    }

    fn survey(&mut self, now: Instant, site: &mut Site) {
        self.next_survey = site.anything_moves().then_some(now + SURVEY_LIFETIME);
        self.hearers.fill(None);
        self.grid.clear();
        for radio in 0..site.radios.len() {
            if let Some(place) = site.position(now, site.node_of(radio)) {
                self.grid.entry(self.square(place)).or_default().push((radio, place));
            }
        }
    }

    fn square(&self, place: Position) -> (i64, i64) {
        let carries = match self.propagation {
            Propagation::Links => f64::INFINITY,
            Propagation::Range(metres) => metres,
            Propagation::PathLoss(loss) => {
                let budget = loss.power_dbm - loss.first_metre_db + SHADOW_LIMIT * loss.shadowing_db
                    - self.floor_dbm();
                linear(budget / loss.exponent)
            }
        };
        let along = |metres: f32| i64::from((f64::from(metres) / carries).floor() as i32);
        (along(place.x), along(place.y))
    }

    fn find_hearers(&self, now: Instant, site: &mut Site, radio: RadioIndex) -> Vec<Hearer> {
        let hearer = |(radio, dbm)| Hearer { radio, power_mw: linear(dbm) };
        let node = site.node_of(radio);
        let Some(here) = site.position(now, node).filter(|_| self.propagation != Propagation::Links) else {
            let listed = site.ways_from(radio).map(|(to, way)| (to, self.listed_dbm(way)));
            return listed.map(hearer).collect();
        };
        let (x, y) = self.square(here);
        (x - 1..=x + 1)
            .flat_map(|column| self.grid.range((column, y - 1)..=(column, y + 1)))
            .flat_map(|(_, radios)| radios)
            .filter(|(other, _)| *other != radio && site.radios[*other].channel == site.radios[radio].channel)
            .map(|(other, there)| {
                let shadow = self.shadows.pick(node, site.node_of(*other), 0);
                (*other, self.signal_dbm(distance(here, *there), shadow))
            })
            .filter(|(_, dbm)| *dbm >= self.floor_dbm())
            .map(hearer)
            .collect()
    }

    /// Where a table gives no signal, a link that was measured to be poor is taken to be weak.
    fn listed_dbm(&self, way: &Way) -> f64 {
        let Direction { signal_dbm, loss, loss_by_rate, .. } = &way.direction;
        let quality = if loss_by_rate.is_empty() && *loss < 1.0 {
            1.0
        } else {
            self.rates.iter().map(|rate| way.usual_delivery(*rate)).sum::<f64>() / self.rates.len() as f64
        };
        signal_dbm.unwrap_or(self.sensitivity_dbm + (STRONG_DBM - self.sensitivity_dbm) * quality)
    }

    fn signal_dbm(&self, metres: f64, shadow: f64) -> f64 {
        match self.propagation {
            Propagation::PathLoss(loss) => {
                let spreading = 10.0 * loss.exponent * metres.max(1.0).log10();
                loss.power_dbm - loss.first_metre_db - spreading + shadow * loss.shadowing_db
            }
            Propagation::Range(range) if metres <= range => STRONG_DBM,
            _ => f64::NEG_INFINITY,
        }
    }
}

/// Random values that any pair can look up for any moment, with no state for each pair.
struct Draws {
    values: Vec<f64>,
    key: u64,
}

impl Draws {
    fn new(mut rng: StdRng, draw: impl Fn(&mut StdRng) -> f64) -> Self {
        Self { key: rng.random(), values: (0..DRAWS).map(|_| draw(&mut rng)).collect() }
    }

    /// The same whichever of the pair comes first.
    fn pick(&self, a: usize, b: usize, moment: u64) -> f64 {
        let pair = (a.min(b) as u64) << 32 | a.max(b) as u64;
        self.values[scramble(scramble(pair ^ self.key).wrapping_add(moment)) as usize % DRAWS]
    }
}

/// SplitMix64's finaliser.
fn scramble(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// By Box and Muller's transform.
fn normal(rng: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos()
}

/// A power gain whose mean is 1.
fn rician_gain(rng: &mut StdRng, k_factor: f64) -> f64 {
    let (direct, scattered) = ((k_factor / (k_factor + 1.0)).sqrt(), (0.5 / (k_factor + 1.0)).sqrt());
    (direct + scattered * normal(rng)).powi(2) + (scattered * normal(rng)).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rayleigh_fading_keeps_the_mean_and_is_10_db_down_a_tenth_of_the_time() {
        let draws = Draws::new(Seed(1).rng("fading", 0), |rng| rician_gain(rng, 0.0));
        let gains: Vec<_> = (0..20_000).map(|moment| draws.pick(3, 8, moment)).collect();
        let deep = gains.iter().filter(|gain| **gain < 0.1).count() as f64 / 20_000.0;
        assert!((gains.iter().sum::<f64>() / 20_000.0 - 1.0).abs() < 0.04);
        assert!((deep - (1.0 - (-0.1_f64).exp())).abs() < 0.01, "{deep}");
        assert_eq!(draws.pick(8, 3, 5), gains[5]);
    }
}
