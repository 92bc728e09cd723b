//! The links of a scenario: `every_link`, `import` and `links`, each overriding the one before.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hopcast_common::Size;

use super::import;
use super::link_key::link_key;
use super::nodes::{NodeTable, channel, two_names};
use super::values::{MAX_ITEMS, MAX_SECONDS, delay, mbps, probability};
use crate::input::{Fields, InputError, Origin, Value};
use crate::mesh::{CapacityTrace, Carrier, DEFAULT_CHANNEL, Direction, Fades, Link, Timing};

const DIRECTION_KEYS: &[&str] = &[
    "mbps",
    "loss",
    "delay_ms",
    "jitter_ms",
    "duplication",
    "mtu",
    "signal_dbm",
    "trace",
    "in_order",
    "batch_ms",
];
const LINK_KEYS: &[&str] = &["channel", "peer", "fade_ms", "fade_every_ms", "back"];

/// Each link, with its timing each way and where it was written.
pub(super) fn read(
    top: Fields<'_>,
    folder: &Path,
    node_table: &mut NodeTable,
    warnings: &mut Vec<String>,
) -> Result<Vec<(Link, [Timing; 2], Origin)>, InputError> {
    let mut reader = Reader { folder, traces: BTreeMap::new(), warnings };
    let mut plain = Direction::default();
    top.update("mtu", &mut plain.mtu, mtu)?;
    let mut defaults =
        PartialLink { link: Link::new([0, 0], plain), fade: [Duration::ZERO; 2], timing: Default::default() };
    if let Some(every_link) = top.get("every_link") {
        reader.update(&mut defaults, every_link.fields(&[DIRECTION_KEYS, LINK_KEYS])?)?;
    }
    let mut listed = Vec::new();
    let mut taken = BTreeSet::new();
    for entry in top.list("links", MAX_ITEMS)? {
        let partial = reader.link(entry, &defaults, node_table)?;
        let link = partial.finish(entry)?;
        // Two nodes may have several routed paths between them, such as cellular and satellite.
        if !taken.insert(link_key(&link)) && link.carrier != Carrier::Peer {
            return Err(entry.error("this link is listed twice: give a second one its own `channel`"));
        }
        listed.push((link, partial.timing, entry.origin.clone()));
    }
    if let Some(value) = top.get("import") {
        let imported = import::links(value, folder, &defaults.finish(value)?, node_table)?;
        let kept = imported.into_iter().filter(|link| !taken.contains(&link_key(link)));
        listed.extend(kept.map(|link| (link, defaults.timing, value.origin.clone())));
        node_table.unordered = true;
    }
    match top.get("every_link") {
        Some(unused) if listed.is_empty() => {
            Err(unused.error("`every_link` applies to `links` and `import`, and there are none: see `wifi`"))
        }
        _ => Ok(listed),
    }
}

/// A link whose two fade times may still come from different places.
#[derive(Clone)]
struct PartialLink {
    link: Link,
    fade: [Duration; 2],
    timing: [Timing; 2],
}

impl PartialLink {
    fn finish(&self, entry: &Value) -> Result<Link, InputError> {
        let [lasting, every] = self.fade;
        if !lasting.is_zero() && every.is_zero() {
            return Err(entry.error("a link with `fade_ms` needs `fade_every_ms`"));
        }
        Ok(Link { fades: (!lasting.is_zero()).then_some(Fades { lasting, every }), ..self.link.clone() })
    }
}

struct Reader<'a> {
    folder: &'a Path,
    traces: BTreeMap<PathBuf, Arc<CapacityTrace>>,
    warnings: &'a mut Vec<String>,
}

impl Reader<'_> {
    fn link(
        &mut self,
        entry: &Value,
        defaults: &PartialLink,
        node_table: &mut NodeTable,
    ) -> Result<PartialLink, InputError> {
        let entry = &entry.clone().expanded("ends");
        let fields = entry.fields(&[&["ends"], DIRECTION_KEYS, LINK_KEYS])?;
        let mut partial = defaults.clone();
        let [first, second] = two_names(fields.require("ends")?)?;
        partial.link.ends = [
            node_table.get_or_insert(&first, &entry.origin)?,
            node_table.get_or_insert(&second, &entry.origin)?,
        ];
        self.update(&mut partial, fields)?;
        Ok(partial)
    }

    fn update(
        &mut self,
        PartialLink { link, fade, timing: [forth, back] }: &mut PartialLink,
        fields: Fields<'_>,
    ) -> Result<(), InputError> {
        self.update_direction(&mut link.forth, forth, fields)?;
        self.update_direction(&mut link.back, back, fields)?;
        if let Some(table) = fields.get("back") {
            self.update_direction(&mut link.back, back, table.fields(&[DIRECTION_KEYS])?)?;
        }
        fields.update("channel", &mut link.carrier, |value| channel(value).map(Carrier::Radio))?;
        match fields.read("peer", Value::flag)? {
            Some(true) => link.carrier = Carrier::Peer,
            Some(false) if link.carrier == Carrier::Peer => link.carrier = Carrier::Radio(DEFAULT_CHANNEL),
            _ => {}
        }
        for (key, span) in ["fade_ms", "fade_every_ms"].into_iter().zip(fade) {
            fields.update(key, span, |value| value.millis(0.0..=MAX_SECONDS * 1e3))?;
        }
        Ok(())
    }

    fn update_direction(
        &mut self,
        direction: &mut Direction,
        timing: &mut Timing,
        fields: Fields<'_>,
    ) -> Result<(), InputError> {
        if let Some(rate) = fields.read("mbps", mbps)? {
            (direction.rate, direction.capacity) = (Some(rate), None);
        }
        fields.update("trace", &mut direction.capacity, |value| self.trace(value).map(Some))?;
        fields.update("loss", &mut direction.loss, probability)?;
        fields.update("delay_ms", &mut direction.delay, delay)?;
        fields.update("jitter_ms", &mut direction.jitter, delay)?;
        fields.update("in_order", &mut timing.in_order, Value::flag)?;
        fields.update("batch_ms", &mut timing.batch, delay)?;
        fields.update("duplication", &mut direction.duplication, probability)?;
        fields.update("mtu", &mut direction.mtu, mtu)?;
        fields.update("signal_dbm", &mut direction.signal_dbm, |value| value.number(-150.0..=30.0).map(Some))
    }

    fn trace(&mut self, value: &Value) -> Result<Arc<CapacityTrace>, InputError> {
        let path = value.path(self.folder)?;
        if !self.traces.contains_key(&path) {
            self.traces.insert(path.clone(), Arc::new(import::capacity(&path, self.warnings)?));
        }
        Ok(self.traces[&path].clone())
    }
}

fn mtu(value: &Value) -> Result<Size, InputError> {
    Ok(Size::bytes(value.integer(68..=65_535)? as usize))
}
