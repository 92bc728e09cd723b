//! `hopcast send`: a source's frames, encoded to the network's order and handed to the sender.
//!
//! Three threads share the work: one reads the source, this one encodes, and the node's forwards.

mod feed;
mod options;
mod outlet;
mod pace;
mod recording;
mod stream;

use std::ffi::OsString;

use anyhow::{Result, bail};
use hopcast_common::video::Fraction;
use hopcast_media::{Source, SourceOptions, SourceSpec};
use hopcast_sender::Sender;

pub use self::feed::Feed;
pub use self::options::{Options, parse_latency};
use self::outlet::{Copies, Outlet};
use self::stream::Stream;
use crate::evalvid::SenderFiles;
use crate::failure;
use crate::node::{NodeFlags, NodeSetup};
use crate::output;
use crate::shape::{parse_rate, parse_size};
use crate::stop::Stop;

#[derive(clap::Args)]
pub struct Args {
    /// A video file, `-` (Y4M on stdin), `test`, /dev/videoN, libcamera, rtsp://...,
    /// udp://:PORT, FILE.sdp, srt://... or gst:PIPELINE
    source: OsString,
    #[command(flatten)]
    options: Options,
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
    copies: Copies,
    #[command(flatten)]
    node: NodeFlags,
}

pub fn run(args: Args) -> Result<()> {
    failure::exit_on_panic();
    let spec = SourceSpec::parse(&args.source).map_err(|error| failure::usage(error.to_string()))?;
    args.check(&spec)?;
    let stop = Stop::on_signal()?;
    let wanted = SourceOptions {
        size: args.size,
        frame_rate: args.fps,
        passthrough: args.passthrough,
        looping: args.looping,
    };
    // A file's faults are told before anything else is. Other sources may take for ever to open.
    let feed = match spec {
        SourceSpec::File(_) | SourceSpec::Test => Feed::stored(Source::open(&spec, wanted)?)?,
        _ => Feed::opening(spec, wanted)?,
    };
    if !args.passthrough {
        args.options.check_encoder()?;
    }
    transmit(&args.options, &args.copies, feed, args.node.resolve()?, &stop)
}

impl Args {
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
    transmit(options, &Copies::default(), feed, setup, stop)
}

fn transmit(options: &Options, copies: &Copies, mut feed: Feed, setup: NodeSetup, stop: &Stop) -> Result<()> {
    if options.to.contains(&setup.name) {
        bail!(failure::usage(format!("--to {} is this node's own --name: name the receiver", setup.name)));
    }
    // The node joins the mesh, and relays for others, while the source is still to come.
    let node = setup.start(None::<Sender>, |_, _| {})?;
    let Some(format) = feed.format(stop)? else { return Ok(()) };
    Stream::new(Outlet::open(options, copies, format, node)?, options.latency).run(feed, stop)
}
