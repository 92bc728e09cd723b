//! The keys of a scenario's `wifi` table that say how far a signal is received and sensed.

use std::f64::consts::PI;

use crate::input::{Fields, InputError, Value};
use crate::mesh::{PathLoss, Propagation, RadioRules, Wifi};

pub(super) const KEYS: &[&str] =
    &["range_m", "path_loss", "sensitivity_dbm", "carrier_sense_m", "carrier_sense_dbm"];

/// ns-2's `Pt_`, `RXThresh_` and `CSThresh_`, and the range at which the last is reached.
const NS2_POWER_WATTS: f64 = 0.281_838_15;
const NS2_SENSITIVITY_WATTS: f64 = 3.652e-10;
const NS2_CARRIER_SENSE_WATTS: f64 = 1.559e-11;
const NS2_CARRIER_SENSE_M: f64 = 550.0;

/// The wavelength at 1 MHz.
const METRES_AT_1_MHZ: f64 = 300.0;

/// The weakest threshold that may be set.
const MIN_DBM: f64 = -110.0;

#[derive(Clone, Copy)]
enum Model {
    LogDistance,
    TwoRay,
}

pub(super) fn update(
    wifi: &mut Wifi,
    rules: &mut RadioRules,
    fields: Fields<'_>,
    is_ns2: bool,
) -> Result<(), InputError> {
    for [one, other] in [["range_m", "path_loss"], ["carrier_sense_m", "carrier_sense_dbm"]] {
        if let (Some(value), Some(_)) = (fields.get(one), fields.get(other)) {
            return Err(value.error(format!("give either `{one}` or `{other}`")));
        }
    }
    let mut slopes = fields.read("path_loss", |value| path_loss(value, is_ns2))?;
    fields
        .update("range_m", &mut wifi.propagation, |value| value.number(0.1..=1e6).map(Propagation::Range))?;
    if is_ns2 && matches!(wifi.propagation, Propagation::PathLoss(_)) {
        slopes.get_or_insert_with(|| TwoRay::default().slopes());
    }
    // The two-ray defaults reach 250 m and 550 m only at ns-2's thresholds.
    if slopes.as_ref().is_some_and(|slopes| is_ns2 || slopes.len() > 1) {
        wifi.sensitivity_dbm = dbm(NS2_SENSITIVITY_WATTS);
        rules.carrier_sense_dbm = Some(dbm(NS2_CARRIER_SENSE_WATTS));
    }
    fields.update("sensitivity_dbm", &mut wifi.sensitivity_dbm, |value| value.number(MIN_DBM..=0.0))?;
    rules.carrier_sense_dbm = rules.carrier_sense_dbm.map(|dbm| dbm.min(wifi.sensitivity_dbm));
    if let Some(mut slopes) = slopes {
        // The mesh holds the slope that sets the range, which is what routes are drawn by.
        slopes.sort_by(|a, b| a.range_m(wifi.sensitivity_dbm).total_cmp(&b.range_m(wifi.sensitivity_dbm)));
        (wifi.propagation, rules.second_slope) = (Propagation::PathLoss(slopes[0]), slopes.get(1).copied());
    }
    update_carrier_sense(wifi, rules, fields, is_ns2)
}

fn update_carrier_sense(
    wifi: &Wifi,
    rules: &mut RadioRules,
    fields: Fields<'_>,
    is_ns2: bool,
) -> Result<(), InputError> {
    if let Some(value) = fields.get("carrier_sense_dbm") {
        if let Propagation::Range(_) = wifi.propagation {
            return Err(value.error("`range_m` gives no signal levels: use `carrier_sense_m`"));
        }
        rules.carrier_sense_dbm = Some(value.number(MIN_DBM..=0.0)?);
    }
    match (fields.get("carrier_sense_m"), wifi.propagation) {
        (None, Propagation::Range(range)) if is_ns2 => {
            rules.carrier_sense_m = Some(NS2_CARRIER_SENSE_M.max(range));
        }
        (None, _) => {}
        (Some(value), Propagation::Links) => {
            return Err(value.error("`carrier_sense_m` needs positions: with links, use `carrier_sense_dbm`"));
        }
        (Some(value), Propagation::Range(range)) => rules.carrier_sense_m = Some(value.number(range..=1e6)?),
        (Some(value), Propagation::PathLoss(loss)) => {
            let slopes = || [loss].into_iter().chain(rules.second_slope);
            let furthest = slopes().map(|slope| slope.range_m(MIN_DBM)).fold(1e6, f64::min).floor();
            let metres = value.number(1.0..=furthest.max(1.0))?;
            rules.carrier_sense_dbm = slopes().map(|slope| slope.mean_dbm(metres)).reduce(f64::min);
        }
    }
    Ok(())
}

fn dbm(watts: f64) -> f64 {
    10.0 * watts.log10() + 30.0
}

/// One slope for log-distance loss, and two for two-ray.
fn path_loss(value: &Value, is_ns2: bool) -> Result<Vec<PathLoss>, InputError> {
    const SHARED: &[&str] = &["model", "power_dbm", "shadowing_db"];
    const LOG_DISTANCE: &[&str] = &["first_metre_db", "exponent"];
    const TWO_RAY: &[&str] = &["height_m", "frequency_mhz"];
    let models = [("log-distance", Model::LogDistance), ("two-ray", Model::TwoRay)];
    let fields = value.fields(&[SHARED, LOG_DISTANCE, TWO_RAY])?;
    let default = if is_ns2 { Model::TwoRay } else { Model::LogDistance };
    let (mut slopes, unused, other) = match fields.read("model", |it| it.choice(&models))?.unwrap_or(default)
    {
        Model::LogDistance => {
            let mut loss = PathLoss::default();
            fields.update("first_metre_db", &mut loss.first_metre_db, |it| it.number(-50.0..=150.0))?;
            fields.update("exponent", &mut loss.exponent, |it| it.number(1.0..=10.0))?;
            (vec![loss], TWO_RAY, "two-ray")
        }
        Model::TwoRay => {
            let mut rays = TwoRay::default();
            fields.update("height_m", &mut rays.height_m, |it| it.number(0.1..=1000.0))?;
            fields.update("frequency_mhz", &mut rays.frequency_mhz, |it| it.number(30.0..=100_000.0))?;
            (rays.slopes(), LOG_DISTANCE, "log-distance")
        }
    };
    if let Some(value) = unused.iter().find_map(|key| fields.get(key)) {
        return Err(value.error(format!("`{}` needs `model = \"{other}\"`", value.key)));
    }
    for slope in &mut slopes {
        fields.update("power_dbm", &mut slope.power_dbm, |it| it.number(-50.0..=100.0))?;
        fields.update("shadowing_db", &mut slope.shadowing_db, |it| it.number(0.0..=30.0))?;
    }
    Ok(slopes)
}

/// Two-ray ground loss: that of free space up to the crossover distance, and the fourth power beyond.
struct TwoRay {
    /// Of both antennas.
    height_m: f64,
    frequency_mhz: f64,
}

impl Default for TwoRay {
    /// ns-2's, after the 914 MHz WaveLAN.
    fn default() -> Self {
        Self { height_m: 1.5, frequency_mhz: 914.0 }
    }
}

impl TwoRay {
    fn slopes(&self) -> Vec<PathLoss> {
        let slope = |first_metre_db, exponent| PathLoss {
            power_dbm: dbm(NS2_POWER_WATTS),
            first_metre_db,
            exponent,
            shadowing_db: 0.0,
        };
        let wavelength = METRES_AT_1_MHZ / self.frequency_mhz;
        vec![slope(20.0 * (4.0 * PI / wavelength).log10(), 2.0), slope(-40.0 * self.height_m.log10(), 4.0)]
    }
}
