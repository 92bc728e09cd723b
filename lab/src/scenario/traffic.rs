//! A scenario's cross traffic.

use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Bitrate, Size};
use rand::Rng;

use super::pairs::{self, PairPicker};
use super::values::read_span;
use crate::Seed;
use crate::input::{Fields, InputError, Value};
use crate::mesh::{Flow, Load};

/// The most flows in a scenario.
const MAX_FLOWS: usize = 10_000;

const KEYS: &[&str] = &["route", "kind", "kbps", "payload_bytes", "access", "from", "until"];

/// Unless a flow gives its payload, its `kbps` counts whole frames of this size, as on the testbed.
const TESTBED_FRAME: Size = Size::bytes(1000);

const CLASSES: [(&str, AccessClass); 4] = [
    ("background", AccessClass::Background),
    ("best-effort", AccessClass::BestEffort),
    ("video", AccessClass::Video),
    ("voice", AccessClass::Voice),
];

type LoadAtRate = fn(Bitrate) -> Load;

const KINDS: [(&str, Option<LoadAtRate>); 3] =
    [("poisson", Some(Load::Poisson)), ("constant", Some(Load::Constant)), ("bulk", None)];

pub(super) fn read(top: Fields<'_>, pairs: &mut PairPicker<'_>) -> Result<Vec<Flow>, InputError> {
    let mut flows = Vec::new();
    for entry in top.list("traffic", MAX_FLOWS)? {
        let fields = entry.fields(&[KEYS, pairs::KEYS])?;
        let template = flow(fields)?;
        for _ in 0..pairs::count(fields, MAX_FLOWS - flows.len())? {
            let route = match fields.get("route") {
                Some(route) => pairs.node_table.route(route)?,
                None if pairs::are_drawn(fields) => pairs.draw(fields, None, None)?.to_vec(),
                None => return Err(entry.error("`traffic` needs a `route`, or a `count` of random ones")),
            };
            let flow = Flow { route, ..template.clone() };
            flow.check().map_err(|problem| entry.error(problem))?;
            // A rate of zero is allowed so that a sweep over loads can start from none.
            if fields.get("kbps").and_then(Value::as_number) != Some(0.0) {
                flows.push(flow);
            }
        }
    }
    Ok(flows)
}

/// Delays each constant flow but the first by a seeded part of the time between its packets, or of
/// `at_most` if that is shorter, so that flows do not send in lock-step.
pub(super) fn stagger(flows: &mut [Flow], at_most: Option<Duration>, seed: Seed) {
    let mut rng = seed.rng("flow phases", 0);
    for flow in flows.iter_mut().filter(|flow| matches!(flow.load, Load::Constant(_))).skip(1) {
        let Load::Constant(rate) = flow.load else { continue };
        let limits = at_most.into_iter().chain(flow.until.map(|until| until - flow.from));
        flow.from += limits.fold(flow.payload / rate, Duration::min).mul_f64(rng.random());
    }
}

/// All of a flow but its route.
fn flow(fields: Fields<'_>) -> Result<Flow, InputError> {
    let kind = fields.read("kind", |value| value.choice(&KINDS))?.unwrap_or(Some(Load::Poisson));
    let mut flow = Flow::new(Vec::new(), kind.map_or(Load::Bulk, |load_at| load_at(Bitrate::ZERO)));
    fields.update("payload_bytes", &mut flow.payload, |value| {
        Ok(Size::bytes(value.integer(1..=2000)? as usize))
    })?;
    fields.update("access", &mut flow.access, |value| value.choice(&CLASSES))?;
    (flow.from, flow.until) = read_span(fields)?;
    match (kind, fields.get("kbps")) {
        (None, Some(rate)) => {
            return Err(rate.error("a bulk transfer takes what it can get: leave out `kbps`"));
        }
        (None, None) => {}
        (Some(load_at), _) => {
            let share =
                if fields.get("payload_bytes").is_some() { 1.0 } else { flow.payload / TESTBED_FRAME };
            let rate = Bitrate::kbps(1) * (fields.require("kbps")?.number(0.0..=1e6)? * share);
            flow.load = load_at(rate.max(Bitrate::bps(1)));
        }
    }
    Ok(flow)
}
