//! A scenario's `cbr` flows.

use std::time::Duration;

use hopcast_common::video::MAX_SLICE;
use hopcast_common::{Bitrate, Size, millis, secs};
use hopcast_routing::policy;

use super::pairs::{self, PairPicker};
use super::streams::read_ends;
use super::values::read_span;
use crate::input::{Fields, InputError};
use crate::run::cbr::CbrFlow;

const MAX_FLOWS: usize = 1000;

const KEYS: &[&str] = &["source", "to", "kbps", "payload_bytes", "policy", "from", "until"];

/// The packet size of ns-2's `cbrgen`.
const DEFAULT_PAYLOAD: Size = Size::bytes(512);

pub(super) fn read(
    top: Fields<'_>,
    pairs: &mut PairPicker<'_>,
    length: Duration,
) -> Result<Vec<CbrFlow>, InputError> {
    let mut flows = Vec::new();
    for entry in top.list("cbr", MAX_FLOWS)? {
        let fields = entry.fields(&[KEYS, pairs::KEYS])?;
        let payload =
            fields.read("payload_bytes", |value| value.integer(16..=MAX_SLICE.as_bytes() as u32))?;
        let name =
            fields.read("policy", |value| policy::by_name(&value.text()?).map_err(|it| value.error(it)))?;
        let (from, until) = read_span(fields)?;
        let template = CbrFlow {
            ends: [0; 2],
            rate: Bitrate::kbps(1) * fields.require("kbps")?.number(1.0..=1e4)?,
            payload: payload.map_or(DEFAULT_PAYLOAD, |bytes| Size::bytes(bytes as usize)),
            policy: name.unwrap_or_else(|| policy::by_name("aodv").expect("a built-in policy")),
            from,
            until: until.unwrap_or(length).min(length),
        };
        if template.until <= from || !(millis(5)..=secs(1)).contains(&template.interval()) {
            return Err(entry
                .error("a `cbr` flow must start before the run ends, and send 1 to 200 packets a second"));
        }
        for _ in 0..pairs::count(fields, MAX_FLOWS - flows.len())? {
            match read_ends(fields, pairs)? {
                (source, to) if to.len() == 1 => {
                    flows.push(CbrFlow { ends: [source, to[0]], ..template.clone() })
                }
                _ => return Err(entry.error("a `cbr` flow has one receiver")),
            }
        }
    }
    Ok(flows)
}
