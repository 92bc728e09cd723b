//! Scenario files: a mesh, what happens to it, and the video that crosses it.
//!
//! A [`ScenarioFile`] is what was written. With a seed, which settles random layouts and pairs of
//! nodes, it becomes a [`Setup`]: a [`Scenario`], and the hardware that it runs on.

mod built_in;
mod cbr;
mod events;
mod import;
mod link_key;
mod links;
mod mobility;
mod nodes;
mod pairs;
mod params;
mod streams;
#[cfg(test)]
mod tests;
mod traffic;
mod values;
mod views;
mod wifi;

use std::path::{Path, PathBuf};
use std::time::Duration;

use hopcast_common::secs;

use crate::input::{Fields, InputError, Origin, Setting, Value, nearest, parse_toml, read_text};
use crate::mesh::Hardware;
pub use crate::plan::{StreamPlan, VideoSpec, Viewpoint};
pub use crate::run::scenario::{Scenario, Setup};
use crate::run::start::Start;
use crate::{Mesh, Seed};
use nodes::NodeTable;
use pairs::PairPicker;
use values::{MAX_ITEMS, MAX_SECONDS, time};

/// The version of the format that this build reads.
pub const VERSION: u32 = 1;

/// The defaults, which are the testbed's.
const DEFAULT_LENGTH: Duration = secs(25);
const DEFAULT_WARM_UP: Duration = secs(5);
const DEFAULT_LEAD_IN: Duration = secs(5);

/// A mesh of more nodes than this, all booting at once, takes longer to settle.
const LARGE_MESH_NODES: usize = 32;
const LARGE_MESH_LEAD_IN: Duration = secs(60);

/// The frames that an 802.11n or ac radio queues for each station and class: ns-3's default.
const HIGH_THROUGHPUT_QUEUE: usize = 500;

const RUN_KEYS: &[&str] = &[
    "version",
    "about",
    "seconds",
    "warm_up",
    "lead_in",
    "sender_lead",
    "stagger_ms",
    "video",
    "streams",
    "cbr",
    "viewpoints",
    "params",
    "encode_ms",
    "prefer",
    "fixed_size",
    "network_outputs",
];
const MESH_KEYS: &[&str] = &[
    "nodes",
    "every_node",
    "layout",
    "mobility",
    "links",
    "every_link",
    "import",
    "routes",
    "wifi",
    "attempts",
    "queue_frames",
    "mtu",
    "open_radios",
    "events",
    "traffic",
];

/// A scenario as it was written, with any [`Setting`]s made since.
#[derive(Clone, Debug)]
pub struct ScenarioFile {
    name: String,
    /// Where the paths inside it start.
    folder: PathBuf,
    root: Value,
}

impl ScenarioFile {
    /// The scenarios that come with hopcast.
    pub fn built_in() -> impl Iterator<Item = Self> {
        built_in::ALL
            .iter()
            .map(|(name, text)| Self::parse(name, text).expect("built-in scenarios are tested"))
    }

    /// The text of the built-in scenario of this name.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        built_in::ALL.iter().find(|(its, _)| its.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
    }

    /// Opens a built-in scenario by name, or else a file: a scenario, a CSV link table or a NetJSON graph.
    pub fn open(name_or_path: &Path) -> Result<Self, InputError> {
        let word = name_or_path.to_string_lossy();
        if let Some(text) = Self::built_in_text(&word) {
            return Self::parse(&word.to_lowercase(), text);
        }
        let origin = Origin::new(&word);
        if name_or_path.extension().is_none() && !name_or_path.exists() {
            let nearest = nearest(&word, built_in::ALL.iter().map(|(name, _)| *name)).unwrap_or_default();
            return Err(origin.error(format!(
                "no such file or built-in scenario: the nearest is `{nearest}`, and `hopcast sim --list` has them all"
            )));
        }
        let name = name_or_path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if import::is_importable(name_or_path) {
            return Self::new(name, PathBuf::new(), Value::text_value(&origin, &word).wrapped("import"));
        }
        let folder = name_or_path.parent().unwrap_or(name_or_path).to_owned();
        Self::new(name, folder, parse_toml(&origin, &read_text(name_or_path)?)?)
    }

    /// Parses a scenario that is not in a file. Paths in it start from the working directory.
    pub fn parse(name: &str, text: &str) -> Result<Self, InputError> {
        Self::new(name.to_owned(), PathBuf::new(), parse_toml(&Origin::new(name), text)?)
    }

    fn new(name: String, folder: PathBuf, mut root: Value) -> Result<Self, InputError> {
        root.check_version(VERSION)?;
        root.expand_shorthand("links", "ends");
        root.expand_shorthand("nodes", "name");
        root.expand_shorthand("import", "file");
        Ok(Self { name, folder, root })
    }

    /// The file's name, without its folder or extension.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the file says that it shows.
    pub fn about(&self) -> String {
        self.root.entry("about").and_then(|about| about.text().ok()).unwrap_or_default()
    }

    /// Replaces one value. One of the streams' defaults, such as `policy`, also replaces each stream's own.
    pub fn set(&mut self, setting: &Setting) -> Result<(), InputError> {
        if streams::SENDER_KEYS.contains(&setting.key()) && self.root.entry("streams").is_some() {
            setting.within("streams.*").apply(&mut self.root)?;
        }
        setting.apply(&mut self.root)
    }

    /// As [`ScenarioFile::set_up`], for a file that says nothing which a [`Scenario`] cannot hold.
    pub fn resolve(&self, seed: Seed) -> Result<Scenario, InputError> {
        let Setup { scenario, hardware, start, cbr, .. } = self.set_up(seed)?;
        if hardware != Hardware::default() || start != Start::default() || !cbr.is_empty() {
            return Err(self.root.error(
                "this scenario describes hardware, `cbr` or how it starts: open it with `ScenarioFile::set_up`",
            ));
        }
        Ok(scenario)
    }

    /// Checks every value, reads the files that it names, and draws what is random.
    pub fn set_up(&self, seed: Seed) -> Result<Setup, InputError> {
        let top = self.root.fields(&[RUN_KEYS, MESH_KEYS, streams::SENDER_KEYS])?;
        let (length, warm_up) = read_times(top)?;
        let (start, mut warnings) = (read_start(top)?, Vec::new());
        let (mut mesh, mut hardware, node_table) = read_mesh(top, &self.folder, seed, &mut warnings)?;
        top.update("params", &mut hardware.params, params::read)?;
        hardware.encode_time = top.read("encode_ms", |value| value.millis(0.0..=10_000.0))?;
        let is_fixed = top.read("fixed_size", Value::flag)?.unwrap_or(false);
        hardware.preference = top.read("prefer", Value::parse)?.or(hardware.preference).filter(|_| !is_fixed);
        let outputs =
            top.list("network_outputs", values::MAX_ITEMS)?.iter().map(|value| node_table.node(value));
        hardware.network_outputs = outputs.collect::<Result<_, _>>()?;
        let mut pairs = PairPicker::new(&mesh, &node_table, seed);
        let streams = streams::read(top, &mut pairs, &self.folder, length, warm_up)?;
        let cbr = cbr::read(top, &mut pairs, length)?;
        let viewpoints = views::read(top, &node_table)?;
        mesh.traffic = traffic::read(top, &mut pairs)?;
        traffic::stagger(&mut mesh.traffic, start.stagger, seed);
        mesh.check().map_err(|problem| self.root.error(problem))?;
        let video = streams::read_video(top, &self.folder)?;
        let scenario =
            Scenario { name: self.name.clone(), seed, mesh, length, warm_up, video, streams, viewpoints };
        Ok(Setup { scenario, hardware, start, cbr, warnings })
    }
}

fn read_times(top: Fields<'_>) -> Result<(Duration, Duration), InputError> {
    let length = top.read("seconds", |value| value.seconds(0.1..=MAX_SECONDS))?.unwrap_or(DEFAULT_LENGTH);
    let Some(value) = top.get("warm_up") else {
        // A run too short for the default warm-up is scored whole.
        return Ok((length, if length > DEFAULT_WARM_UP { DEFAULT_WARM_UP } else { Duration::ZERO }));
    };
    match time(value)? {
        warm_up if warm_up < length => Ok((length, warm_up)),
        _ => Err(value.must_be(format!("less than `seconds`, which is {}", length.as_secs_f64()))),
    }
}

fn read_start(top: Fields<'_>) -> Result<Start, InputError> {
    let mut start = Start { settled: top.read("lead_in", lead_in)? == Some(None), ..Start::default() };
    top.update("sender_lead", &mut start.sender_lead, |value| value.seconds(0.0..=60.0))?;
    start.stagger = top.read("stagger_ms", |value| value.millis(0.0..=60_000.0))?;
    Ok(start)
}

/// `None` for as long as the mesh takes to settle.
fn lead_in(value: &Value) -> Result<Option<Duration>, InputError> {
    let read = time(value).map(Some).or_else(|_| value.choice(&[("settled", None)]));
    read.map_err(|_| value.must_be(format!(r#""settled", or a number from 0 to {MAX_SECONDS}"#)))
}

fn read_mesh(
    top: Fields<'_>,
    folder: &Path,
    seed: Seed,
    warnings: &mut Vec<String>,
) -> Result<(Mesh, Hardware, NodeTable), InputError> {
    let (mut mesh, mut hardware) = (Mesh::default(), Hardware::default());
    top.update("attempts", &mut mesh.attempts, |value| Ok(value.integer(1..=255)? as u8))?;
    let mut node_table = NodeTable::read(top, folder, seed)?;
    let links = links::read(top, folder, &mut node_table, warnings)?;
    mesh.nodes = node_table.specs(top)?;
    let default_lead_in =
        if mesh.nodes.len() > LARGE_MESH_NODES { LARGE_MESH_LEAD_IN } else { DEFAULT_LEAD_IN };
    mesh.lead_in = top.read("lead_in", lead_in)?.flatten().unwrap_or(default_lead_in);
    mesh.links = links.iter().map(|(link, ..)| link.clone()).collect();
    let timings = links.iter().map(|(_, timing, _)| *timing).enumerate();
    hardware.timings = timings.filter(|(_, timing)| *timing != <[_; 2]>::default()).collect();
    mesh.air = wifi::read(top, &mut mesh, &node_table, &mut hardware)?;
    if hardware.high_throughput.is_some() {
        mesh.queue_frames = HIGH_THROUGHPUT_QUEUE;
    }
    top.update("queue_frames", &mut mesh.queue_frames, |value| Ok(value.integer(1..=100_000)? as usize))?;
    node_table.check_positions(&mesh)?;
    for (link, _, origin) in &links {
        link.check(mesh.wifi()).map_err(|problem| origin.error(problem))?;
    }
    mesh.events = events::read(top, &mesh, &node_table)?;
    // The testbed routes other programs by these. hopcast finds its own routes.
    for route in top.list("routes", MAX_ITEMS)? {
        node_table.route(route)?;
    }
    Ok((mesh, hardware, node_table))
}
