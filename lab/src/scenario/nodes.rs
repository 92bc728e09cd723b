//! The nodes of a scenario: their names, and where they are.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use hopcast_common::Name;
use hopcast_common::radio::Position;
use rand::Rng;

use super::mobility;
use super::values::{MAX_ITEMS, MAX_METRES, time};
use crate::input::{Fields, InputError, Origin, Value, excerpt, nearest};
use crate::mesh::{Channel, Movement, NodeIndex, NodeSpec, RandomWaypoint, Software};
use crate::{Mesh, Seed};

/// What `every_node` may set for all of them.
const SHARED_KEYS: &[&str] = &["channels", "wander", "runs", "drift_ppm"];
const OWN_KEYS: &[&str] = &["name", "at", "waypoints"];

/// The nodes named so far. Names are case-insensitive.
#[derive(Default)]
pub(super) struct NodeTable {
    records: Vec<NodeRecord>,
    by_name: BTreeMap<String, NodeIndex>,
    /// The order of the nodes means nothing: they were imported or scattered.
    pub unordered: bool,
}

struct NodeRecord {
    name: Name,
    first_named: Origin,
    position: Option<Position>,
    /// From a mobility file.
    waypoints: Option<Vec<(Duration, Position)>>,
    entry: Option<Value>,
}

impl NodeTable {
    /// The nodes of `layout`, `mobility` and `nodes`. Links may add more.
    pub fn read(top: Fields<'_>, folder: &Path, seed: Seed) -> Result<Self, InputError> {
        let mut node_table = Self::default();
        if let Some(layout) = top.get("layout") {
            for (number, position) in node_table.lay_out(layout, seed)?.into_iter().enumerate() {
                let node = node_table.get_or_insert(&format!("n{number}"), &layout.origin)?;
                node_table.records[node].position = Some(position);
            }
        }
        if let Some(file) = top.get("mobility") {
            node_table.unordered |= top.get("layout").is_none();
            for (number, waypoints) in mobility::read(file, folder, seed)? {
                let node = node_table.get_or_insert(&format!("n{number}"), &file.origin)?;
                let record = &mut node_table.records[node];
                record.position = Some(waypoints[0].1);
                record.waypoints = Some(waypoints).filter(|waypoints| waypoints.len() > 1);
            }
        }
        for entry in top.list("nodes", Mesh::MAX_NODES)? {
            let fields = entry.fields(&[OWN_KEYS, SHARED_KEYS])?;
            let node = node_table.get_or_insert(&fields.require("name")?.text()?, &entry.origin)?;
            let record = &mut node_table.records[node];
            if let Some(position) = fields.read("at", read_position)? {
                (record.position, record.waypoints) = (Some(position), None);
            }
            if record.entry.replace(entry.clone()).is_some() {
                return Err(entry.error(format!("node `{}` is listed twice", record.name)));
            }
        }
        Ok(node_table)
    }

    fn lay_out(&mut self, layout: &Value, seed: Seed) -> Result<Vec<Position>, InputError> {
        let fields = layout.fields(&[&["chain", "grid", "random", "spacing_m", "area_m"]])?;
        let count = |value: &Value| value.integer(1..=Mesh::MAX_NODES as u32);
        let [columns, rows] = match (fields.get("chain"), fields.get("grid"), fields.get("random")) {
            (Some(chain), None, None) => [count(chain)?, 1],
            (None, Some(grid), None) => grid.pair(count)?,
            (None, None, Some(random)) => {
                layout.fields(&[&["random", "area_m"]])?;
                self.unordered = true;
                let (corner, mut rng) = (area(fields.require("area_m")?)?, seed.rng("layout", 0));
                let mut draw = |side: f32| side * rng.random::<f32>();
                return Ok((0..count(random)?)
                    .map(|_| Position { x: draw(corner.x), y: draw(corner.y) })
                    .collect());
            }
            _ => return Err(layout.error("`layout` needs just one of `chain`, `grid` and `random`")),
        };
        layout.fields(&[&["chain", "grid", "spacing_m"]])?;
        let spacing = fields.require("spacing_m")?.number(0.1..=1e5)? as f32;
        let position =
            |n: u32| Position { x: (n % columns) as f32 * spacing, y: (n / columns) as f32 * spacing };
        // One too many is enough for `get_or_insert` to refuse.
        Ok((0..columns * rows).take(Mesh::MAX_NODES + 1).map(position).collect())
    }

    /// The node of this name, added if there is none.
    pub fn get_or_insert(&mut self, name: &str, origin: &Origin) -> Result<NodeIndex, InputError> {
        if let Some(node) = self.find(name) {
            return Ok(node);
        }
        if self.records.len() == Mesh::MAX_NODES {
            return Err(origin.error(format!("a mesh may have at most {} nodes", Mesh::MAX_NODES)));
        }
        let parsed = name.parse().map_err(|problem| origin.error(problem))?;
        self.by_name.insert(name.to_lowercase(), self.records.len());
        self.records.push(NodeRecord {
            name: parsed,
            first_named: origin.clone(),
            position: None,
            waypoints: None,
            entry: None,
        });
        Ok(self.records.len() - 1)
    }

    pub fn find(&self, name: &str) -> Option<NodeIndex> {
        self.by_name.get(&name.to_lowercase()).copied()
    }

    /// The node that `value` names.
    pub fn node(&self, value: &Value) -> Result<NodeIndex, InputError> {
        self.known(&value.text()?, value)
    }

    /// The nodes that `value` names, as `"a-b-c"` or `["a", "b", "c"]`.
    pub fn route(&self, value: &Value) -> Result<Vec<NodeIndex>, InputError> {
        names_in(value)?.iter().map(|name| self.known(name, value)).collect()
    }

    /// The two nodes that `value` names.
    pub fn ends(&self, value: &Value) -> Result<[NodeIndex; 2], InputError> {
        let [first, second] = two_names(value)?;
        Ok([self.known(&first, value)?, self.known(&second, value)?])
    }

    fn known(&self, name: &str, value: &Value) -> Result<NodeIndex, InputError> {
        self.find(name).ok_or_else(|| {
            let nearest = nearest(name, self.records.iter().map(|record| record.name.as_str()));
            value.error(format!(
                "there is no node `{}`: the nearest is `{}`",
                excerpt(name),
                nearest.unwrap_or("")
            ))
        })
    }

    /// Every node, with what `every_node` and its own entry say of it.
    pub fn specs(&self, top: Fields<'_>) -> Result<Vec<NodeSpec>, InputError> {
        if self.records.len() < 2 {
            return Err(top
                .table
                .error("a mesh needs two nodes: give `links`, `nodes`, `layout`, `mobility` or `import`"));
        }
        let shared = top.read("every_node", |value| value.fields(&[SHARED_KEYS]))?;
        let spec = |record: &NodeRecord| {
            let mut node = NodeSpec::new(record.name.clone());
            node.movement =
                record.waypoints.clone().map(Movement::Waypoints).or(record.position.map(Movement::Still));
            let own =
                record.entry.as_ref().map(|entry| entry.fields(&[OWN_KEYS, SHARED_KEYS])).transpose()?;
            for fields in shared.into_iter().chain(own) {
                update(&mut node, record.position, fields)?;
            }
            Ok(node)
        };
        self.records.iter().map(spec).collect()
    }

    /// Refuses a node with no position, if the air goes by position.
    pub fn check_positions(&self, mesh: &Mesh) -> Result<(), InputError> {
        match mesh.nodes.iter().zip(&self.records).find(|(node, _)| node.movement.is_none()) {
            Some((node, record)) if mesh.goes_by_position() => Err(record
                .first_named
                .error(format!("node `{}` needs a position: give it `at = [x, y]`", node.name))),
            _ => Ok(()),
        }
    }
}

fn update(node: &mut NodeSpec, position: Option<Position>, fields: Fields<'_>) -> Result<(), InputError> {
    const SOFTWARE: [(&str, Software); 3] = [
        ("hopcast", Software::Hopcast),
        ("another-key", Software::AnotherKey),
        ("nothing", Software::Nothing),
    ];
    fields.update("channels", &mut node.channels, |value| value.items(16)?.iter().map(channel).collect())?;
    fields.update("runs", &mut node.software, |value| value.choice(&SOFTWARE))?;
    fields.update("drift_ppm", &mut node.clock.drift_ppm, |value| value.number(-1e5..=1e5))?;
    fields.update("wander", &mut node.movement, |value| wander(value, position).map(Some))?;
    fields.update("waypoints", &mut node.movement, |value| read_waypoints(value, position).map(Some))
}

fn wander(value: &Value, position: Option<Position>) -> Result<Movement, InputError> {
    let start = position
        .ok_or_else(|| value.error("a node that wanders needs `at`, or a `layout`, to start from"))?;
    if value.flag() == Ok(false) {
        return Ok(Movement::Still(start));
    }
    let fields = value.fields(&[&["speed_mps", "area_m", "pause"]])?;
    let [one, other] = fields.require("speed_mps")?.pair(|speed| speed.number(0.0..=1e4))?;
    // So that a sweep over speeds can start from none.
    if one.max(other) == 0.0 {
        return Ok(Movement::Still(start));
    }
    Ok(Movement::Random(RandomWaypoint {
        start,
        area: [Position::default(), area(fields.require("area_m")?)?],
        // A node that drew a speed of zero would never draw another.
        speed: [one.min(other).max(one.max(other) / 100.0), one.max(other)],
        pause: fields.read("pause", time)?.unwrap_or_default(),
    }))
}

fn read_waypoints(value: &Value, position: Option<Position>) -> Result<Movement, InputError> {
    let mut waypoints: Vec<_> = position.map(|start| (Default::default(), start)).into_iter().collect();
    for waypoint in value.items(MAX_ITEMS)? {
        let [at, x, y] = waypoint.items(MAX_ITEMS)? else {
            return Err(waypoint.must_be("a list of [seconds, x, y]"));
        };
        let at = time(at)?;
        if waypoints.last().is_some_and(|(before, _)| at < *before) {
            return Err(waypoint.error("waypoints must be in order of time"));
        }
        waypoints.push((at, Position { x: metres(x)?, y: metres(y)? }));
    }
    if waypoints.is_empty() {
        return Err(value.must_be("a list of [seconds, x, y]"));
    }
    Ok(Movement::Waypoints(waypoints))
}

fn metres(value: &Value) -> Result<f32, InputError> {
    Ok(value.number(-MAX_METRES..=MAX_METRES)? as f32)
}

fn read_position(value: &Value) -> Result<Position, InputError> {
    let [x, y] = value.items(MAX_ITEMS)? else { return Err(value.must_be("[x, y], in metres")) };
    Ok(Position { x: metres(x)?, y: metres(y)? })
}

/// The corner of an area that is opposite the origin.
fn area(value: &Value) -> Result<Position, InputError> {
    let [x, y] = value.pair(|side| side.number(1.0..=MAX_METRES))?;
    Ok(Position { x: x as f32, y: y as f32 })
}

pub(super) fn channel(value: &Value) -> Result<Channel, InputError> {
    Ok(value.integer(0..=Channel::MAX.into())? as Channel)
}

fn names_in(value: &Value) -> Result<Vec<String>, InputError> {
    if value.is_list() {
        return value.items(Mesh::MAX_NODES)?.iter().map(Value::text).collect();
    }
    // Word processors turn a hyphen into a dash.
    Ok(value.text()?.split(['-', '–']).map(|name| name.trim().to_owned()).collect())
}

pub(super) fn two_names(value: &Value) -> Result<[String; 2], InputError> {
    <[String; 2]>::try_from(names_in(value)?)
        .ok()
        .filter(|[first, second]| first.to_lowercase() != second.to_lowercase())
        .ok_or_else(|| value.must_be(r#"two different nodes, like "a-b" or ["roof-1", "roof-2"]"#))
}
