//! `hopcast send`: a source's frames, encoded to the network's order and handed to the sender.
//!
//! Three threads share the work: one reads the source, this one encodes, and the node's forwards.

mod depth;
mod feed;
mod lean;
mod options;
mod outlet;
mod pace;
mod recording;
mod rig;
mod sound;
mod stream;

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use hopcast_common::Name;
use hopcast_common::video::Fraction;
use hopcast_media::{Source, SourceOptions, SourceSpec};

use self::depth::DepthFlags;
pub use self::feed::Feed;
pub use self::options::{Options, parse_latency};
use self::outlet::{Copies, Outlet};
pub use self::rig::Rig;
use self::sound::SoundFlags;
use self::stream::Stream;
use crate::evalvid::SenderFiles;
use crate::failure;
use crate::node::{NodeFlags, NodeSetup};
use crate::output;
use crate::shape::{parse_rate, parse_size};
use crate::station::{Programs, Station};
use crate::stop::Stop;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    stream: StreamFlags,
    #[command(flatten)]
    node: NodeFlags,
}

/// All that is said of one stream.
#[derive(clap::Args)]
pub struct StreamFlags {
    /// A video file, `-` (Y4M on stdin), `test`, /dev/videoN, libcamera, rtsp://...,
    /// udp://:PORT, FILE.sdp, srt://... or gst:PIPELINE
    #[arg(value_hint = clap::ValueHint::FilePath)]
    source: OsString,
    #[command(flatten)]
    pub options: Options,
    /// Capture at, or scale to, this size
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    size: Option<(u32, u32)>,
    /// Capture at, or thin down to, this frame rate
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    fps: Option<Fraction>,
    /// Send the source's H.264 or H.265 as it is, without encoding it again
    #[arg(long, conflicts_with_all = ["codec", "encoder", "gop", "record_source"])]
    passthrough: bool,
    /// Start the file again at its end, until Ctrl-C
    #[arg(long = "loop")]
    looping: bool,
    #[command(flatten)]
    depth: DepthFlags,
    #[command(flatten)]
    sound: SoundFlags,
    #[command(flatten)]
    copies: Copies,
}

pub fn run(Args { stream, node }: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let feed = stream.open()?;
    let setup = node.resolve()?;
    stream.options.check_sender(&setup.name)?;
    // The node joins the mesh, and relays for others, while the source is still to come.
    stream.transmit(feed, &Programs::default().start(setup)?, None, &stop)
}

impl StreamFlags {
    /// Checks them, and starts reading the source.
    pub fn open(&self) -> Result<Feed> {
        let spec = SourceSpec::parse(&self.source).map_err(|error| failure::usage(error.to_string()))?;
        self.check(&spec)?;
        let wanted = SourceOptions {
            size: self.size,
            frame_rate: self.fps,
            passthrough: self.passthrough,
            looping: self.looping,
            sound: self.sound.wants_own(),
            ..SourceOptions::default()
        };
        // A file's faults are told before anything else is. Other sources may take for ever to open.
        let mut feed = match spec {
            SourceSpec::File(_) | SourceSpec::Test => {
                let mut source = Source::open(&spec, wanted)?;
                let sound = self.sound.open(&mut source)?;
                Feed::stored_with(source, sound)?
            }
            _ => Feed::opening(spec, wanted, self.sound.clone())?,
        };
        if !self.passthrough {
            self.options.check_encoder()?;
        }
        feed.depth = self.depth.open(&self.options.stream, self.looping)?;
        Ok(feed)
    }

    /// The names of the streams that it makes.
    pub fn stream_names(&self) -> Vec<Name> {
        [self.options.stream.clone()]
            .into_iter()
            .chain(self.depth.stream_name(&self.options.stream))
            .collect()
    }

    /// The copies that it keeps.
    pub fn files_written(&self) -> Vec<&Path> {
        [&self.copies.record_source, &self.copies.evalvid].into_iter().filter_map(Option::as_deref).collect()
    }

    /// Whether it belongs in a [`Rig`].
    pub fn is_stored_view(&self) -> bool {
        let is_stored = matches!(SourceSpec::parse(&self.source), Ok(SourceSpec::File(_) | SourceSpec::Test));
        is_stored && self.options.direction.is_some()
    }

    /// Sends all of `feed`, or as much as there is time for before `stop`.
    pub fn transmit(&self, feed: Feed, node: &Station, rig: Option<&Rig>, stop: &Stop) -> Result<()> {
        transmit(&self.options, &self.copies, feed, node, rig, stop)
    }

    fn check(&self, spec: &SourceSpec) -> Result<()> {
        self.options.check()?;
        let is_camera = matches!(spec, SourceSpec::Live(hopcast_media::LiveSpec::V4l2(_)));
        if self.looping && !matches!(spec, SourceSpec::File(_)) {
            return Err(failure::usage("only a file can be looped: leave out --loop"));
        }
        if self.passthrough && !is_camera && (self.size.is_some() || self.fps.is_some()) {
            return Err(failure::usage(
                "--size and --fps need the video encoded again: leave out --passthrough",
            ));
        }
        if *spec == SourceSpec::Stdin && std::io::IsTerminal::is_terminal(&std::io::stdin()) {
            return Err(failure::usage(
                "`-` reads Y4M from a pipe: try `ffmpeg -i FILE -f yuv4mpegpipe - | hopcast send - ...`",
            ));
        }
        self.copies.evalvid.iter().try_for_each(|folder| SenderFiles::spare(folder, self.source.as_ref()))?;
        if let Some(path) = &self.copies.record_source {
            if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("y4m")) {
                return Err(failure::usage("--record-source writes Y4M: end the name in .y4m"));
            }
            self.copies.overwrite.check(path)?;
            let input =
                if *spec == SourceSpec::Stdin { "/dev/stdin".as_ref() } else { self.source.as_os_str() };
            output::refuse_same_file(path, input.as_ref())?;
        }
        Ok(())
    }
}

/// Sends all of `feed`, or as much as there is time for before `stop`. Prints nothing on stdout.
pub fn send(options: &Options, feed: Feed, setup: NodeSetup, stop: &Stop) -> Result<()> {
    transmit(options, &Copies::default(), feed, &Programs::default().start(setup)?, None, stop)
}

fn transmit(
    options: &Options,
    copies: &Copies,
    mut feed: Feed,
    node: &Station,
    rig: Option<&Rig>,
    stop: &Stop,
) -> Result<()> {
    let Some((format, sound)) = feed.format(stop)? else { return Ok(()) };
    let depth =
        feed.depth.take().map(|depth| depth.start(options, format.video(), node, stop)).transpose()?;
    Stream::new(Outlet::open(options, copies, format, depth.flatten(), sound, node)?, options.latency)
        .run(feed, rig, stop)
}
