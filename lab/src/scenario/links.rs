//! The links of a scenario: `every_link`, `import` and `links`, each overriding the one before.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hopcast_common::{Bitrate, Size};

use super::nodes::{Roster, channel, two_names};
use super::{MAX_ITEMS, MAX_SECONDS, import};
use crate::input::{Fields, InputError, Origin, Value};
use crate::mesh::{
    CapacityTrace, Carrier, Channel, DEFAULT_CHANNEL, Direction, Fades, Link, NodeIndex, Timing,
};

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

/// The rates that a link may have, in Mb/s.
pub(super) const MBPS: std::ops::RangeInclusive<f64> = 0.001..=100_000.0;

/// The longest delay of a link, in milliseconds.
pub(super) const MAX_DELAY_MS: f64 = 60_000.0;

/// Each link, with its timing each way and where it was written.
pub(super) fn read(
    top: Fields<'_>,
    folder: &Path,
    roster: &mut Roster,
) -> Result<Vec<(Link, [Timing; 2], Origin)>, InputError> {
    let mut reader = Reader { folder, traces: BTreeMap::new() };
    let mut plain = Direction::default();
    top.update("mtu", &mut plain.mtu, mtu)?;
    let mut usual =
        Draft { link: Link::new([0, 0], plain), fade: [Duration::ZERO; 2], timing: Default::default() };
    if let Some(every_link) = top.get("every_link") {
        reader.update(&mut usual, every_link.fields(&[DIRECTION_KEYS, LINK_KEYS])?)?;
    }
    let mut listed = Vec::new();
    let mut taken = BTreeSet::new();
    for entry in top.list("links", MAX_ITEMS)? {
        let draft = reader.link(entry, &usual, roster)?;
        let link = draft.finish(entry)?;
        // Two nodes may have several routed paths between them, such as cellular and satellite.
        if !taken.insert(identity(&link)) && link.carrier != Carrier::Peer {
            return Err(entry.error("this link is listed twice: give a second one its own `channel`"));
        }
        listed.push((link, draft.timing, entry.origin.clone()));
    }
    if let Some(value) = top.get("import") {
        let imported = import::links(value, folder, &usual.finish(value)?, roster)?;
        let kept = imported.into_iter().filter(|link| !taken.contains(&identity(link)));
        listed.extend(kept.map(|link| (link, usual.timing, value.origin.clone())));
        roster.unordered = true;
    }
    match top.get("every_link") {
        Some(unused) if listed.is_empty() => {
            Err(unused.error("`every_link` applies to `links` and `import`, and there are none: see `wifi`"))
        }
        _ => Ok(listed),
    }
}

/// What no two radio links have in common.
pub(super) type Identity = (NodeIndex, NodeIndex, Option<Channel>);

pub(super) fn identity(link: &Link) -> Identity {
    let [a, b] = link.ends;
    let channel = match link.carrier {
        Carrier::Radio(channel) => Some(channel),
        Carrier::Peer => None,
    };
    (a.min(b), a.max(b), channel)
}

/// A link whose two fade times may still come from different places.
#[derive(Clone)]
struct Draft {
    link: Link,
    fade: [Duration; 2],
    timing: [Timing; 2],
}

impl Draft {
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
}

impl Reader<'_> {
    fn link(&mut self, entry: &Value, usual: &Draft, roster: &mut Roster) -> Result<Draft, InputError> {
        let entry = &entry.clone().spelled_out("ends");
        let fields = entry.fields(&[&["ends"], DIRECTION_KEYS, LINK_KEYS])?;
        let mut draft = usual.clone();
        let [first, second] = two_names(fields.need("ends")?)?;
        draft.link.ends = [roster.enrol(&first, &entry.origin)?, roster.enrol(&second, &entry.origin)?];
        self.update(&mut draft, fields)?;
        Ok(draft)
    }

    fn update(
        &mut self,
        Draft { link, fade, timing: [forth, back] }: &mut Draft,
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
        fields.update("loss", &mut direction.loss, chance)?;
        fields.update("delay_ms", &mut direction.delay, delay)?;
        fields.update("jitter_ms", &mut direction.jitter, delay)?;
        fields.update("in_order", &mut timing.in_order, Value::flag)?;
        fields.update("batch_ms", &mut timing.batch, delay)?;
        fields.update("duplication", &mut direction.duplication, chance)?;
        fields.update("mtu", &mut direction.mtu, mtu)?;
        fields.update("signal_dbm", &mut direction.signal_dbm, |value| value.number(-150.0..=30.0).map(Some))
    }

    fn trace(&mut self, value: &Value) -> Result<Arc<CapacityTrace>, InputError> {
        let path = value.path(self.folder)?;
        if !self.traces.contains_key(&path) {
            self.traces.insert(path.clone(), Arc::new(import::capacity(&path)?));
        }
        Ok(self.traces[&path].clone())
    }
}

pub(super) fn from_mbps(mbps: f64) -> Bitrate {
    Bitrate::mbps(1) * mbps
}

pub(super) fn mbps(value: &Value) -> Result<Bitrate, InputError> {
    value.number(MBPS).map(from_mbps)
}

pub(super) fn chance(value: &Value) -> Result<f64, InputError> {
    value.number(0.0..=1.0)
}

pub(super) fn delay(value: &Value) -> Result<Duration, InputError> {
    value.millis(0.0..=MAX_DELAY_MS)
}

fn mtu(value: &Value) -> Result<Size, InputError> {
    Ok(Size::bytes(value.whole(68..=65_535)? as usize))
}
