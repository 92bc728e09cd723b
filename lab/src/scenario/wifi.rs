//! Which model of the air a scenario uses, and its `wifi` table.

use hopcast_common::Bitrate;

use super::MAX_ITEMS;
use super::links::mbps;
use super::nodes::Roster;
use crate::Mesh;
use crate::input::{Fields, InputError, Value};
use crate::mesh::{AirModel, Capture, Fading, Hcca, PathLoss, Propagation, Reservation, Standard, Wifi};

const KEYS: &[&str] = &[
    "standard",
    "mbps",
    "multicast_mbps",
    "range_m",
    "path_loss",
    "fading",
    "sensitivity_dbm",
    "capture",
    "edca",
    "hcca",
];

const STANDARDS: [(&str, Standard); 6] = [
    ("a", Standard::A),
    ("b", Standard::B),
    ("g", Standard::G),
    ("802.11a", Standard::A),
    ("802.11b", Standard::B),
    ("802.11g", Standard::G),
];

/// 802.11 if the file asks for it, has only positions to go by, or imports losses measured at its rates.
pub(super) fn read(top: Fields<'_>, mesh: &Mesh, roster: &Roster) -> Result<AirModel, InputError> {
    let placed = mesh.nodes.iter().any(|node| node.movement.is_some());
    let measured = measured_standard(mesh);
    let by_table = !mesh.links.is_empty() && measured.is_none();
    if by_table && top.get("wifi").is_none() {
        return Ok(AirModel::Table { open_radios: top.read("open_radios", Value::flag)?.unwrap_or(false) });
    }
    if let Some(unused) = top.get("open_radios") {
        return Err(unused.error("`open_radios` is for a table of links: 802.11 radios are always open"));
    }
    let propagation = if placed || mesh.links.is_empty() {
        Propagation::PathLoss(PathLoss::default())
    } else {
        Propagation::Links
    };
    let mut wifi = Wifi::new(measured.unwrap_or(Standard::G), propagation);
    if let Some(table) = top.get("wifi") {
        update(&mut wifi, table.fields(&[KEYS])?, roster)?;
    }
    Ok(AirModel::Wifi(wifi))
}

fn measured_standard(mesh: &Mesh) -> Option<Standard> {
    let directions = || mesh.links.iter().flat_map(|link| [&link.forth, &link.back]);
    let rates = || directions().flat_map(|direction| &direction.loss_by_rate).map(|(rate, _)| rate);
    rates().next()?;
    [Standard::B, Standard::G]
        .into_iter()
        .find(|standard| rates().all(|rate| standard.rates().contains(rate)))
}

fn update(wifi: &mut Wifi, fields: Fields<'_>, roster: &Roster) -> Result<(), InputError> {
    fields.update("standard", &mut wifi.standard, |value| value.choice(&STANDARDS))?;
    fields.update("mbps", &mut wifi.rate, |value| rate(value, wifi.standard))?;
    fields.update("multicast_mbps", &mut wifi.multicast_rate, |value| rate(value, wifi.standard))?;
    if let (Some(range), Some(_)) = (fields.get("range_m"), fields.get("path_loss")) {
        return Err(range.error("give either `range_m` or `path_loss`"));
    }
    fields
        .update("range_m", &mut wifi.propagation, |value| value.number(0.1..=1e6).map(Propagation::Range))?;
    fields.update("path_loss", &mut wifi.propagation, |value| path_loss(value).map(Propagation::PathLoss))?;
    fields.update("fading", &mut wifi.fading, fading)?;
    fields.update("sensitivity_dbm", &mut wifi.sensitivity_dbm, |value| value.number(-110.0..=0.0))?;
    let capture = |value: &Value| Ok(if value.flag()? { Capture::Sinr } else { Capture::None });
    fields.update("capture", &mut wifi.capture, capture)?;
    fields.update("edca", &mut wifi.edca, Value::flag)?;
    fields.update("hcca", &mut wifi.hcca, |value| hcca(value, roster).map(Some))
}

/// One of the standard's rates, or `"auto"`.
fn rate(value: &Value, standard: Standard) -> Result<Option<Bitrate>, InputError> {
    if value.choice(&[("auto", ())]).is_ok() {
        return Ok(None);
    }
    let rate = mbps(value).ok().filter(|rate| standard.rates().contains(rate));
    rate.map(Some).ok_or_else(|| {
        let rates: Vec<_> = standard.rates().iter().map(|rate| rate.as_mbps().to_string()).collect();
        value.must_be(format!("\"auto\" or a rate of this standard ({})", rates.join(", ")))
    })
}

fn path_loss(value: &Value) -> Result<PathLoss, InputError> {
    let fields = value.fields(&[&["power_dbm", "first_metre_db", "exponent", "shadowing_db"]])?;
    let mut loss = PathLoss::default();
    fields.update("power_dbm", &mut loss.power_dbm, |value| value.number(-50.0..=100.0))?;
    fields.update("first_metre_db", &mut loss.first_metre_db, |value| value.number(-50.0..=150.0))?;
    fields.update("exponent", &mut loss.exponent, |value| value.number(1.0..=10.0))?;
    fields.update("shadowing_db", &mut loss.shadowing_db, |value| value.number(0.0..=30.0))?;
    Ok(loss)
}

fn fading(value: &Value) -> Result<Option<Fading>, InputError> {
    if !value.is_table() {
        return Ok(value.flag()?.then(Fading::default));
    }
    let fields = value.fields(&[&["k_factor", "coherence_ms"]])?;
    let mut fading = Fading::default();
    fields.update("k_factor", &mut fading.k_factor, |value| value.number(0.0..=1e6))?;
    fields.update("coherence_ms", &mut fading.coherence, |value| value.millis(0.01..=1e6))?;
    Ok(Some(fading))
}

fn hcca(value: &Value, roster: &Roster) -> Result<Hcca, InputError> {
    let fields = value.fields(&[&["interval_ms", "reservations"]])?;
    let reservation = |entry: &Value| {
        let fields = entry.fields(&[&["link", "txop_ms"]])?;
        let [from, to] = roster.ends(fields.need("link")?)?;
        Ok(Reservation { from, to, txop: fields.need("txop_ms")?.millis(0.01..=1e4)? })
    };
    Ok(Hcca {
        service_interval: fields.need("interval_ms")?.millis(1.0..=1e4)?,
        reservations: fields
            .list("reservations", MAX_ITEMS)?
            .iter()
            .map(reservation)
            .collect::<Result<_, _>>()?,
    })
}
