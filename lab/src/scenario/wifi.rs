//! Which model of the air a scenario uses, and its `wifi` table.

mod propagation;

use std::time::Duration;

use hopcast_common::{Bitrate, Size, micros};

use super::nodes::NodeTable;
use super::values::{MAX_ITEMS, mbps};
use crate::Mesh;
use crate::input::{Fields, InputError, Value};
use crate::mesh::{
    AirModel, Capture, Fading, Hardware, Hcca, HighThroughput, PathLoss, Propagation, Reservation, Standard,
    Tdma, Wifi,
};

const KEYS: &[&str] = &[
    "preset",
    "standard",
    "mbps",
    "multicast_mbps",
    "basic_mbps",
    "fading",
    "capture",
    "capture_db",
    "rts_threshold",
    "long_attempts",
    "edca",
    "hcca",
    "tdma",
    "width_mhz",
    "readings_ms",
    "host_delay_ms",
];

/// Each name's base standard, and for 802.11n and ac whether it is VHT.
const STANDARDS: [(&str, (Standard, Option<bool>)); 10] = [
    ("a", (Standard::A, None)),
    ("b", (Standard::B, None)),
    ("g", (Standard::G, None)),
    ("n", (Standard::A, Some(false))),
    ("ac", (Standard::A, Some(true))),
    ("802.11a", (Standard::A, None)),
    ("802.11b", (Standard::B, None)),
    ("802.11g", (Standard::G, None)),
    ("802.11n", (Standard::A, Some(false))),
    ("802.11ac", (Standard::A, Some(true))),
];

/// The host delay on the benchmark's ns-3 air, which the lab's 802.11n is compared with.
const DEFAULT_HOST_DELAY: [Duration; 2] = [micros(50), micros(400)];

/// The length of ns-2's interface queue, and its capture threshold.
const NS2_QUEUE_FRAMES: usize = 50;
const NS2_CAPTURE_DB: f64 = 10.0;

/// 802.11 if the file asks for it, has only positions to go by, or imports losses measured at its rates.
pub(super) fn read(
    top: Fields<'_>,
    mesh: &mut Mesh,
    node_table: &NodeTable,
    hardware: &mut Hardware,
) -> Result<AirModel, InputError> {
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
        update(&mut wifi, hardware, table.fields(&[KEYS, propagation::KEYS])?, node_table)?;
    }
    if hardware.radio.ns2_mac {
        mesh.queue_frames = NS2_QUEUE_FRAMES;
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

fn update(
    wifi: &mut Wifi,
    hardware: &mut Hardware,
    fields: Fields<'_>,
    node_table: &NodeTable,
) -> Result<(), InputError> {
    let named = fields.read("standard", |value| value.choice(&STANDARDS))?;
    let is_ns2 = fields.read("preset", |value| value.choice(&[("ns-2", ()), ("ns2", ())]))?.is_some();
    let very_high;
    (wifi.standard, very_high) = named.unwrap_or((if is_ns2 { Standard::B } else { wifi.standard }, None));
    if is_ns2 && very_high.is_some() {
        return Err(fields.require("standard")?.must_be("\"a\", \"b\" or \"g\" under the ns-2 preset"));
    }
    let (rates, rules) = (wifi.standard.rates(), &mut hardware.radio);
    if is_ns2 {
        (wifi.rate, rules.basic_rate) = (Some(rates[0]), Some(rates[0]));
        (rules.rts_threshold, rules.capture_db, rules.ns2_mac) =
            (Some(Size::ZERO), Some(NS2_CAPTURE_DB), true);
    }
    fields.update("basic_mbps", &mut rules.basic_rate, |value| rate(value, rates))?;
    wifi.multicast_rate = rules.basic_rate;
    fields.update("rts_threshold", &mut rules.rts_threshold, |value| {
        unless_false(value, |value| Ok(Size::bytes(value.integer(0..=65_535)? as usize)))
    })?;
    fields.update("long_attempts", &mut rules.long_attempts, |value| Ok(value.integer(1..=255)? as u8))?;
    fields.update("capture_db", &mut rules.capture_db, |value| {
        unless_false(value, |value| value.number(0.0..=100.0))
    })?;
    propagation::update(wifi, rules, fields, is_ns2)?;
    if let Some(very_high) = very_high {
        hardware.high_throughput = Some(high_throughput(fields, very_high)?);
        hardware.host_delay = DEFAULT_HOST_DELAY;
    } else if let Some(width) = fields.get("width_mhz").filter(|width| width.as_number() != Some(20.0)) {
        return Err(width.must_be("20, unless `standard` is \"n\" or \"ac\""));
    } else {
        fields.update("mbps", &mut wifi.rate, |value| rate(value, wifi.standard.rates()))?;
    }
    fields.update("multicast_mbps", &mut wifi.multicast_rate, |value| rate(value, wifi.standard.rates()))?;
    fields.update("host_delay_ms", &mut hardware.host_delay, |value| {
        let [min, max] = value.pair(|end| end.millis(0.0..=1e3))?;
        if min <= max { Ok([min, max]) } else { Err(value.must_be("the least delay and then the most")) }
    })?;
    fields.update("readings_ms", &mut hardware.reading_interval, |value| match value.as_number() {
        Some(0.0) => Ok(None),
        _ => value.millis(10.0..=60_000.0).map(Some),
    })?;
    fields.update("fading", &mut wifi.fading, fading)?;
    let capture = |value: &Value| Ok(if value.flag()? { Capture::Sinr } else { Capture::None });
    fields.update("capture", &mut wifi.capture, capture)?;
    fields.update("edca", &mut wifi.edca, Value::flag)?;
    fields.update("hcca", &mut wifi.hcca, |value| hcca(value, node_table).map(Some))?;
    fields.update("tdma", &mut hardware.radio.tdma, |value| match tdma(value)? {
        Some(_) if wifi.hcca.is_some() => Err(value.error("give either `hcca` or `tdma`")),
        tdma => Ok(tdma),
    })
}

/// `mbps` names an MCS by its rate at 20 MHz, whatever the width.
fn high_throughput(fields: Fields<'_>, very_high: bool) -> Result<HighThroughput, InputError> {
    let mut settings = HighThroughput { very_high, width_mhz: 20, mcs: None };
    let rates = settings.rates();
    let fixed = fields.read("mbps", |value| rate(value, &rates))?.flatten();
    settings.mcs = rates.iter().position(|rate| Some(*rate) == fixed);
    fields.update("width_mhz", &mut settings.width_mhz, |value| match value.as_number() {
        Some(20.0) => Ok(20),
        Some(40.0) => Ok(40),
        Some(80.0) if very_high => Ok(80),
        _ => Err(value.must_be(if very_high { "20, 40 or 80" } else { "20 or 40" })),
    })?;
    Ok(settings)
}

/// One of the standard's rates, or `"auto"`.
fn rate(value: &Value, rates: &[Bitrate]) -> Result<Option<Bitrate>, InputError> {
    if value.choice(&[("auto", ())]).is_ok() {
        return Ok(None);
    }
    let rate = mbps(value).ok().filter(|rate| rates.contains(rate));
    rate.map(Some).ok_or_else(|| {
        let rates: Vec<_> = rates.iter().map(|rate| rate.as_mbps().to_string()).collect();
        value.must_be(format!("\"auto\" or a rate of this standard ({})", rates.join(", ")))
    })
}

/// A number, or `false` to turn off what a preset has turned on.
fn unless_false<T>(
    value: &Value,
    read: impl Fn(&Value) -> Result<T, InputError>,
) -> Result<Option<T>, InputError> {
    if value.as_number().is_none() && matches!(value.flag(), Ok(false)) {
        Ok(None)
    } else {
        read(value).map(Some)
    }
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

fn tdma(value: &Value) -> Result<Option<Tdma>, InputError> {
    if !value.is_table() {
        return Ok(value.flag()?.then(Tdma::default));
    }
    let fields = value.fields(&[&["slot_ms", "contention_share"]])?;
    let mut tdma = Tdma::default();
    fields.update("slot_ms", &mut tdma.slot, |value| value.millis(0.1..=1e3))?;
    fields.update("contention_share", &mut tdma.contention_share, |value| value.number(0.0..=0.9))?;
    Ok(Some(tdma))
}

fn hcca(value: &Value, node_table: &NodeTable) -> Result<Hcca, InputError> {
    let fields = value.fields(&[&["interval_ms", "reservations"]])?;
    let reservation = |entry: &Value| {
        let fields = entry.fields(&[&["link", "txop_ms"]])?;
        let [from, to] = node_table.ends(fields.require("link")?)?;
        Ok(Reservation { from, to, txop: fields.require("txop_ms")?.millis(0.01..=1e4)? })
    };
    Ok(Hcca {
        service_interval: fields.require("interval_ms")?.millis(1.0..=1e4)?,
        reservations: fields
            .list("reservations", MAX_ITEMS)?
            .iter()
            .map(reservation)
            .collect::<Result<_, _>>()?,
    })
}
