//! The video of a scenario, and who sends it to whom.

use std::path::Path;
use std::time::Duration;

use hopcast_common::time::as_millis;
use hopcast_common::video::{Codec, Fraction, MAX_DIMENSION};
use hopcast_common::{Bitrate, Name, millis};
use hopcast_routing::policy;
use hopcast_routing::{Aid, Tuning};
use hopcast_sender::SenderConfig;

use super::pairs::{self, PairPicker};
use super::values::read_span;
use super::views;
use crate::input::{Fields, InputError, Value};
use crate::mesh::{NodeIndex, Software};
use crate::plan::{StreamPlan, VideoSpec};

/// The most streams in a scenario.
const MAX_STREAMS: usize = 1000;

/// The most receivers of one stream.
const MAX_VIEWERS: usize = 16;

/// What the top of a file may set for every stream, and a stream for itself.
pub(super) const SENDER_KEYS: &[&str] = &[
    "policy",
    "with",
    "without",
    "latency_ms",
    "max_kbps",
    "codec",
    "gop",
    "adaptive",
    "sensitivity",
    "priority",
    "best_effort",
];
const OWN_KEYS: &[&str] = &["name", "source", "to", "from", "until", "direction", "clip"];

pub(super) fn read_video(top: Fields<'_>, folder: &Path) -> Result<VideoSpec, InputError> {
    let mut video = VideoSpec { clip: None, size: None, frame_rate: None };
    if let Some(fields) = top.read("video", |value| value.fields(&[&["clip", "size", "fps"]]))? {
        video.clip = fields.read("clip", |value| value.path(folder))?;
        video.size = fields.read("size", |value| value.pair(|side| side.integer(16..=MAX_DIMENSION)))?;
        video.frame_rate = fields.read("fps", frame_rate)?;
    }
    Ok(video)
}

fn frame_rate(value: &Value) -> Result<Fraction, InputError> {
    let thousandths = (value.number(1.0..=240.0)? * 1000.0).round() as u32;
    let den = if thousandths.is_multiple_of(1000) { 1 } else { 1000 };
    Ok(Fraction::new(thousandths * den / 1000, den))
}

pub(super) fn read(
    top: Fields<'_>,
    pairs: &mut PairPicker<'_>,
    folder: &Path,
    length: Duration,
    warm_up: Duration,
) -> Result<Vec<StreamPlan>, InputError> {
    let mut defaults = StreamPlan {
        name: "video".parse().expect("a valid name"),
        source: 0,
        to: Vec::new(),
        direction: None,
        clip: None,
        from: Duration::ZERO,
        until: length,
        policy: policy::DEFAULT,
        with: Vec::new(),
        without: Vec::new(),
        latency: millis(200),
        max_bitrate: Bitrate::kbps(2000),
        codec: Codec::H264,
        gop: None,
        adaptive: true,
        tuning: Tuning::default(),
        best_effort: false,
    };
    update_sender(&mut defaults, top)?;
    let one_stream = Value::empty_table(&top.table.origin);
    let mut streams = Vec::new();
    for entry in top.get("streams").unwrap_or(&one_stream).items(MAX_STREAMS)? {
        let fields = entry.fields(&[OWN_KEYS, SENDER_KEYS, pairs::KEYS])?;
        let mut template = read_template(defaults.clone(), fields, warm_up)?;
        template.clip = fields.read("clip", |value| value.path(folder))?;
        for _ in 0..pairs::count(fields, MAX_STREAMS - streams.len())? {
            let mut stream = template.clone();
            (stream.source, stream.to) = read_ends(fields, pairs)?;
            stream.name = distinct_name(&stream, &streams);
            streams.push(stream);
        }
    }
    Ok(streams)
}

/// All of a stream but its ends.
fn read_template(
    mut stream: StreamPlan,
    fields: Fields<'_>,
    warm_up: Duration,
) -> Result<StreamPlan, InputError> {
    if let Some(from) = fields.get("from").filter(|from| from.as_number().is_none()) {
        return Err(from.error("`from` is when a stream starts, in seconds: name its sender with `source`"));
    }
    update_sender(&mut stream, fields)?;
    fields.update("name", &mut stream.name, Value::parse)?;
    stream.direction = fields.read("direction", views::bearing)?;
    let (from, until) = read_span(fields)?;
    (stream.from, stream.until) = (from, stream.until.min(until.unwrap_or(Duration::MAX)));
    if stream.until <= from.max(warm_up) {
        return Err(fields.table.error("none of this stream falls between `warm_up` and `seconds`"));
    }
    Ok(stream)
}

fn update_sender(stream: &mut StreamPlan, fields: Fields<'_>) -> Result<(), InputError> {
    const CODECS: [(&str, Codec); 2] = [("h264", Codec::H264), ("mpeg4", Codec::Mpeg4)];
    let aids = |value: &Value| value.items(Aid::NAMED.len())?.iter().map(Value::parse).collect();
    fields.update("policy", &mut stream.policy, |value| {
        policy::by_name(&value.text()?).map_err(|unknown| value.error(unknown))
    })?;
    fields.update("with", &mut stream.with, aids)?;
    fields.update("without", &mut stream.without, aids)?;
    fields.update("latency_ms", &mut stream.latency, |value| {
        value.millis(10.0..=as_millis(SenderConfig::MAX_LATENCY))
    })?;
    fields.update("max_kbps", &mut stream.max_bitrate, |value| {
        Ok(Bitrate::kbps(1) * value.number(20.0..=2e5)?)
    })?;
    fields.update("codec", &mut stream.codec, |value| value.choice(&CODECS))?;
    fields.update("gop", &mut stream.gop, |value| value.integer(1..=100_000).map(Some))?;
    fields.update("sensitivity", &mut stream.tuning.sensitivity, |value| {
        value.pair(|it| Ok(it.integer(1..=255)? as u8))
    })?;
    fields.update("priority", &mut stream.tuning.priority, |value| {
        Ok(value.integer(0..=Tuning::MAX_PRIORITY.into())? as u8)
    })?;
    fields.update("best_effort", &mut stream.best_effort, Value::flag)?;
    fields.update("adaptive", &mut stream.adaptive, Value::flag)
}

pub(super) fn read_ends(
    fields: Fields<'_>,
    pairs: &mut PairPicker<'_>,
) -> Result<(NodeIndex, Vec<NodeIndex>), InputError> {
    let node_table = pairs.node_table;
    let source = fields.read("source", |value| node_table.node(value))?;
    let mut to: Vec<_> =
        fields.list("to", MAX_VIEWERS)?.iter().map(|it| node_table.node(it)).collect::<Result<_, _>>()?;
    let [source, sink] = if pairs::are_drawn(fields) {
        pairs.draw(fields, source, to.first().copied())?
    } else {
        let apart =
            || fields.table.error("no two nodes can reach each other: name a stream's `source` and `to`");
        pairs.default_pair(source, to.first().copied()).ok_or_else(apart)?
    };
    if to.is_empty() {
        to.push(sink);
    }
    let ends = [&[source], &to[..]].concat();
    for (at, end) in ends.iter().enumerate() {
        let node = &pairs.mesh.nodes[*end];
        if ends[..at].contains(end) {
            return Err(fields.table.error(format!("`{}` is at two ends of this stream", node.name)));
        }
        if node.software == Software::Nothing {
            return Err(fields
                .table
                .error(format!("`{}` runs nothing, so it cannot end a stream", node.name)));
        }
    }
    Ok((source, to))
}

/// The stream's name, numbered if its source already sends one of that name.
fn distinct_name(stream: &StreamPlan, earlier: &[StreamPlan]) -> Name {
    let is_free =
        |name: &Name| !earlier.iter().any(|other| other.source == stream.source && other.name == *name);
    let stem: String = stream.name.as_str().chars().take(Name::MAX_BYTES / 5).collect();
    let numbered = (2..).filter_map(|number| format!("{stem}-{number}").parse().ok());
    [stream.name.clone()].into_iter().chain(numbered).find(is_free).expect("numbers never run out")
}
