//! The ways that a scenario's cameras and viewers look.

use std::time::Duration;

use hopcast_common::view::Bearing;

use super::nodes::Roster;
use super::{MAX_ITEMS, time};
use crate::input::{Fields, InputError, Value};
use crate::mesh::NodeIndex;

/// A viewer's turning to look another way.
#[derive(Clone, Debug)]
pub struct Viewpoint {
    /// When.
    pub at: Duration,
    /// The viewer.
    pub node: NodeIndex,
    /// The way that it looks from then on.
    pub direction: Bearing,
}

pub(super) fn read(top: Fields<'_>, roster: &Roster) -> Result<Vec<Viewpoint>, InputError> {
    let viewpoint = |entry: &Value| {
        let fields = entry.fields(&[&["at", "node", "direction"]])?;
        Ok(Viewpoint {
            at: fields.read("at", time)?.unwrap_or_default(),
            node: roster.node(fields.need("node")?)?,
            direction: bearing(fields.need("direction")?)?,
        })
    };
    top.list("viewpoints", MAX_ITEMS)?.iter().map(viewpoint).collect()
}

/// Degrees round, or a pair of degrees round and up.
pub(super) fn bearing(value: &Value) -> Result<Bearing, InputError> {
    let degrees = |value: &Value| value.number(-360.0..=360.0);
    let [round, up] = if value.is_list() { value.pair(degrees)? } else { [degrees(value)?, 0.0] };
    Bearing::new(round, up).map_err(|_| value.must_be("at most 90 degrees up or down"))
}
