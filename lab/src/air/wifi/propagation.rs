//! The received power between radios: path loss, shadowing and fading.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;
use std::time::Duration;

use hopcast_common::radio::Position;
use hopcast_common::{Bitrate, Instant, millis};
use rand::Rng;
use rand::rngs::StdRng;

use super::phy::NOISE_DBM;
use crate::Seed;
use crate::air::decibel::from_db;
use crate::air::directed_link::DirectedLink;
use crate::air::trajectory::distance;
use crate::air::{Environment, RadioIndex};
use crate::mesh::{Direction, Fading, PathLoss, Propagation, RadioRules, Wifi};

/// The signal where the model gives none: strong enough for any rate.
const STRONG_DBM: f64 = -50.0;

/// Weaker signals, under half the noise, are ignored, so a frame is simulated only at nearby radios.
const NEGLIGIBLE_DBM: f64 = NOISE_DBM - 3.0;

/// Where ranges take the place of path loss, a signal that is sensed but not received is this far below
/// the sensitivity.
const SENSED_ONLY_DB: f64 = 1.0;

/// Fading lifts a signal by more than this in under one block of 20,000.
const MAX_FADING_GAIN_DB: f64 = 10.0;

/// Shadowing stays within this many standard deviations, which bounds how far a signal can carry.
const MAX_SHADOWING_SIGMAS: f64 = 3.0;

/// How often positions are updated: every 3 m at motorway speed.
const POSITION_INTERVAL: Duration = millis(100);

/// How many values are drawn for shadowing and for fading.
const TABLE_SIZE: usize = 1 << 14;

#[derive(Clone, Copy)]
pub(super) struct Listener {
    pub radio: RadioIndex,
    pub power_mw: f64,
}

pub(super) struct PropagationModel {
    propagation: Propagation,
    second_slope: Option<PathLoss>,
    carrier_sense_m: f64,
    rates: &'static [Bitrate],
    sensitivity_dbm: f64,
    pub carrier_sense_dbm: f64,
    /// Signals whose mean is weaker are ignored.
    floor_dbm: f64,
    /// For each radio, a cache of its listeners at their mean power.
    listeners: Vec<Option<Vec<Listener>>>,
    /// Radios by grid cells as wide as a signal's range.
    grid: BTreeMap<(i64, i64), Vec<(RadioIndex, Position)>>,
    /// When positions are next to be looked up; `None` once nothing moves.
    next_position_update: Option<Instant>,
    shadowing: RandomTable,
    fading: Option<(Duration, RandomTable)>,
}

impl PropagationModel {
    pub fn new(now: Instant, wifi: &Wifi, rules: &RadioRules, env: &Environment, seed: Seed) -> Self {
        let shadow = |rng: &mut StdRng| normal(rng).clamp(-MAX_SHADOWING_SIGMAS, MAX_SHADOWING_SIGMAS);
        let gains =
            |fading: Fading| RandomTable::new(seed.rng("fading", 0), |rng| rician_gain(rng, fading.k_factor));
        let by_range = rules.carrier_sense_m.map(|_| wifi.sensitivity_dbm - SENSED_ONLY_DB);
        let carrier_sense_dbm = by_range.or(rules.carrier_sense_dbm).unwrap_or(wifi.sensitivity_dbm);
        let noticed_dbm = carrier_sense_dbm.min(wifi.sensitivity_dbm);
        Self {
            propagation: wifi.propagation,
            second_slope: rules.second_slope,
            carrier_sense_m: rules.carrier_sense_m.unwrap_or(0.0),
            carrier_sense_dbm,
            floor_dbm: match rules.capture_db {
                Some(_) => noticed_dbm - wifi.fading.map_or(0.0, |_| MAX_FADING_GAIN_DB),
                None => noticed_dbm.min(NEGLIGIBLE_DBM),
            },
            rates: wifi.standard.rates(),
            sensitivity_dbm: wifi.sensitivity_dbm,
            listeners: vec![None; env.radios.len()],
            grid: BTreeMap::new(),
            next_position_update: (wifi.propagation != Propagation::Links).then_some(now),
            shadowing: RandomTable::new(seed.rng("shadowing", 0), shadow),
            fading: wifi.fading.map(|fading| (fading.coherence, gains(fading))),
        }
    }

    /// The radios that a radio's signal reaches, at its mean power.
    pub fn listeners(&mut self, now: Instant, env: &mut Environment, radio: RadioIndex) -> &[Listener] {
        if self.next_position_update.is_some_and(|due| due <= now) {
            self.update_positions(now, env);
        }
        let known = self.listeners[radio].take().unwrap_or_else(|| self.find_listeners(now, env, radio));
        self.listeners[radio].insert(known)
    }

    /// The radios that either end of a link reaches.
    pub fn in_range_of(
        &mut self,
        now: Instant,
        env: &mut Environment,
        ends: [RadioIndex; 2],
    ) -> BTreeSet<RadioIndex> {
        let mut radios = BTreeSet::new();
        for end in ends {
            radios.extend(self.listeners(now, env, end).iter().map(|listener| listener.radio));
        }
        radios
    }

    /// Appends to `listeners` the radios that a frame sent now reaches, at its faded power.
    pub fn faded_listeners(
        &mut self,
        now: Instant,
        env: &mut Environment,
        radio: RadioIndex,
        listeners: &mut Vec<Listener>,
    ) {
        listeners.extend_from_slice(self.listeners(now, env, radio));
        if let Some((coherence, gains)) = &self.fading {
            let coherence = coherence.as_micros() as i64;
            for listener in listeners {
                // Pairs do not all change at the same moment.
                let phase =
                    mix64((radio + listener.radio + radio * listener.radio) as u64) % coherence as u64;
                let block = (now.as_micros() + phase as i64).div_euclid(coherence);
                listener.power_mw *= gains.pick(radio, listener.radio, block as u64);
            }
        }
    }

    fn update_positions(&mut self, now: Instant, env: &mut Environment) {
        self.next_position_update = env.has_mobility().then_some(now + POSITION_INTERVAL);
        self.listeners.fill(None);
        self.grid.clear();
        for radio in 0..env.radios.len() {
            if let Some(position) = env.position(now, env.node_of(radio)) {
                self.grid.entry(self.grid_cell(position)).or_default().push((radio, position));
            }
        }
    }

    fn grid_cell(&self, position: Position) -> (i64, i64) {
        let range_m = match self.propagation {
            Propagation::Links => f64::INFINITY,
            Propagation::Range(metres) => metres.max(self.carrier_sense_m),
            Propagation::PathLoss(loss) => {
                let budget = loss.power_dbm - loss.first_metre_db + MAX_SHADOWING_SIGMAS * loss.shadowing_db
                    - self.floor_dbm;
                from_db(budget / loss.exponent)
            }
        };
        let along = |metres: f32| i64::from((f64::from(metres) / range_m).floor() as i32);
        (along(position.x), along(position.y))
    }

    fn find_listeners(&self, now: Instant, env: &mut Environment, radio: RadioIndex) -> Vec<Listener> {
        let listener = |(radio, dbm)| Listener { radio, power_mw: from_db(dbm) };
        let node = env.node_of(radio);
        let Some(here) = env.position(now, node).filter(|_| self.propagation != Propagation::Links) else {
            let listed = env.links_from(radio).map(|(to, link)| (to, self.listed_dbm(link)));
            return listed.map(listener).collect();
        };
        let (x, y) = self.grid_cell(here);
        (x - 1..=x + 1)
            .flat_map(|column| self.grid.range((column, y - 1)..=(column, y + 1)))
            .flat_map(|(_, radios)| radios)
            .filter(|(other, _)| *other != radio && env.radios[*other].channel == env.radios[radio].channel)
            .map(|(other, there)| {
                let shadow = self.shadowing.pick(node, env.node_of(*other), 0);
                (*other, self.signal_dbm(distance(here, *there), shadow))
            })
            .filter(|(_, dbm)| *dbm >= self.floor_dbm)
            .map(listener)
            .collect()
    }

    /// Where a table gives no signal, a link that was measured to be poor is taken to be weak.
    fn listed_dbm(&self, link: &DirectedLink) -> f64 {
        let Direction { signal_dbm, loss, loss_by_rate, .. } = &link.direction;
        let quality = if loss_by_rate.is_empty() && *loss < 1.0 {
            1.0
        } else {
            self.rates.iter().map(|rate| link.mean_delivery_ratio(*rate)).sum::<f64>()
                / self.rates.len() as f64
        };
        signal_dbm.unwrap_or(self.sensitivity_dbm + (STRONG_DBM - self.sensitivity_dbm) * quality)
    }

    fn signal_dbm(&self, metres: f64, shadow: f64) -> f64 {
        match self.propagation {
            Propagation::PathLoss(loss) => {
                let second = self.second_slope.map_or(f64::INFINITY, |slope| slope.mean_dbm(metres));
                loss.mean_dbm(metres).min(second) + shadow * loss.shadowing_db
            }
            Propagation::Range(range) if metres <= range => STRONG_DBM,
            Propagation::Range(_) if metres <= self.carrier_sense_m => self.carrier_sense_dbm,
            _ => f64::NEG_INFINITY,
        }
    }
}

/// Random values that any pair can look up for any moment, with no state for each pair.
struct RandomTable {
    values: Vec<f64>,
    key: u64,
}

impl RandomTable {
    fn new(mut rng: StdRng, draw: impl Fn(&mut StdRng) -> f64) -> Self {
        Self { key: rng.random(), values: (0..TABLE_SIZE).map(|_| draw(&mut rng)).collect() }
    }

    /// The same whichever of the pair comes first.
    fn pick(&self, a: usize, b: usize, moment: u64) -> f64 {
        let pair = (a.min(b) as u64) << 32 | a.max(b) as u64;
        self.values[mix64(mix64(pair ^ self.key).wrapping_add(moment)) as usize % TABLE_SIZE]
    }
}

/// SplitMix64's finaliser.
fn mix64(mut bits: u64) -> u64 {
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
        let table = RandomTable::new(Seed(1).rng("fading", 0), |rng| rician_gain(rng, 0.0));
        let gains: Vec<_> = (0..20_000).map(|moment| table.pick(3, 8, moment)).collect();
        let deep = gains.iter().filter(|gain| **gain < 0.1).count() as f64 / 20_000.0;
        assert!((gains.iter().sum::<f64>() / 20_000.0 - 1.0).abs() < 0.04);
        assert!((deep - (1.0 - (-0.1_f64).exp())).abs() < 0.01, "{deep}");
        assert_eq!(table.pick(8, 3, 5), gains[5]);
    }
}
