//! What the user asks of `receive`.

use std::ffi::OsStr;
use std::io::{self, IsTerminal, Write};
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use hopcast_common::Name;
use hopcast_common::time::parse_duration;
use hopcast_common::video::Codec;
use hopcast_common::view::Bearing;
use hopcast_media::{Address, Output, OutputOptions, OutputSpec, Protocol, has_display};

use crate::failure::usage;
use crate::output::{Overwrite, refuse_same_file};

#[derive(Default, clap::Args)]
pub struct Options {
    /// Where the video goes; repeat it for several [default: window, if there is a display]
    ///
    /// window                   a window
    /// FILE.mp4, .mov, .mkv     a recording of the video as it came
    /// FILE.y4m, -              raw pictures, in a file or on stdout
    /// FILE.png                 the newest picture; with %04d in the name, numbered pictures
    /// udp://HOST:5600          RTP, for QGroundControl; with --sdp, for VLC and ffplay
    /// mpegts://HOST:PORT       MPEG-TS over UDP
    /// srt://HOST:PORT          SRT; with no HOST, it listens
    /// rtsp://ADDRESS:PORT/PATH an RTSP server
    /// rtmp://HOST/APP/KEY      publishing to an RTMP server
    #[arg(long = "output", short, value_name = "SINK", value_parser = SinkParser, verbatim_doc_comment)]
    pub outputs: Vec<OutputSpec>,

    /// Write the depth that comes with the video here, as 16-bit Y4M with a map for each picture
    #[arg(long, value_name = "FILE.y4m")]
    pub depth_output: Option<PathBuf>,

    /// The file that the sender plays, to score each frame against
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    pub reference: Option<PathBuf>,

    /// At the end, write quality, loss, delay and jitter here as JSON
    #[arg(long, value_name = "FILE.json")]
    pub report: Option<PathBuf>,

    /// At the end, write a report with plots and, with --reference, the worst frames
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,

    /// Write EvalVid's receiver dump, rd, in this folder
    #[arg(long, value_name = "FOLDER")]
    pub evalvid: Option<PathBuf>,

    /// Exit when the stream ends
    #[arg(long)]
    pub once: bool,

    /// Ask this node for a stream, and play only that; `hopcast status` lists what is on offer
    #[arg(long, value_name = "NODE[/STREAM]")]
    pub from: Option<String>,

    /// Play only the stream of this name
    #[arg(long, value_name = "NAME")]
    pub stream: Option<Name>,

    /// The way that the viewer looks, in degrees: views nearest to it get most of the mesh
    #[arg(long, value_name = "ROUND[,UP]", allow_hyphen_values = true)]
    pub viewpoint: Option<Bearing>,

    /// Write the SDP file with which players open the RTP output
    #[arg(long, value_name = "FILE.sdp")]
    pub sdp: Option<PathBuf>,

    /// Cut recordings into numbered files of this length, such as 10min
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub segment: Option<Duration>,

    /// The time between PNG snapshots; 0s takes every frame [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub snapshot_every: Option<Duration>,

    #[command(flatten)]
    pub overwrite: Overwrite,
}

impl Options {
    /// The node and the stream that are chosen. Beside `--stream`, all of `--from` is the node's name.
    pub(super) fn choice(&self) -> Result<(Option<Name>, Option<Name>)> {
        let name = |text: &str| text.parse().map(Some).map_err(|error| usage(format!("--from: {error}")));
        let Some(from) = &self.from else { return Ok((None, self.stream.clone())) };
        match from.split_once('/').filter(|_| self.stream.is_none()) {
            Some((node, stream)) => Ok((name(node)?, name(stream)?)),
            None => Ok((name(from)?, self.stream.clone())),
        }
    }

    /// Refuses what would fail later, or harm a file.
    pub fn check(&self) -> Result<()> {
        self.choice()?;
        let has = |kind: fn(&OutputSpec) -> bool| self.outputs.iter().any(kind);
        let to_stdout = self.outputs.iter().filter(|spec| **spec == OutputSpec::Stdout).count();
        let mistakes = [
            (
                self.sdp.is_some() && self.rtp().is_none(),
                "--sdp describes an RTP output: add --output udp://HOST:PORT",
            ),
            (
                self.segment.is_some() && !has(|spec| matches!(spec, OutputSpec::Recording(_))),
                "--segment cuts a recording: add --output FILE.mp4",
            ),
            (
                self.depth_output
                    .as_deref()
                    .and_then(Path::extension)
                    .is_some_and(|it| !it.eq_ignore_ascii_case("y4m")),
                "--depth-output writes Y4M: end the name in .y4m",
            ),
            (self.segment == Some(Duration::ZERO), "--segment must be longer than 0s"),
            (
                self.snapshot_every.is_some() && !has(|spec| matches!(spec, OutputSpec::Snapshots(_))),
                "--snapshot-every times snapshots: add --output FILE.png",
            ),
            (
                to_stdout + usize::from(self.reports_to_stdout()) > 1,
                "only one thing can go to stdout: use `-` once",
            ),
            (
                to_stdout > 0 && io::stdout().is_terminal(),
                "--output - is raw video: pipe it to a player, such as `| ffplay -`",
            ),
        ];
        match mistakes.into_iter().find(|(made, _)| *made) {
            Some((_, mistake)) => Err(usage(mistake)),
            None => self.check_files(),
        }
    }

    fn check_files(&self) -> Result<()> {
        let report = self.report.as_deref().filter(|_| !self.reports_to_stdout());
        let documents = [report, self.html.as_deref(), self.sdp.as_deref(), self.depth_output.as_deref()]
            .into_iter()
            .flatten();
        let mut seen = Vec::new();
        for file in self.outputs.iter().filter_map(OutputSpec::path).chain(documents.clone()) {
            let place = path::absolute(file)?;
            if seen.contains(&place) {
                return Err(usage(format!(
                    "{} is named for two outputs: give each its own file",
                    file.display()
                )));
            }
            seen.push(place);
            self.reference.iter().try_for_each(|reference| refuse_same_file(file, reference))?;
        }
        documents.into_iter().try_for_each(|file| self.overwrite.check(file))
    }

    /// With no output asked for, a window if there is a display.
    pub fn with_default_output(mut self) -> Self {
        if self.outputs.is_empty() && has_display() {
            self.outputs.push(OutputSpec::Window);
        } else if self.outputs.is_empty() && !self.keeps_records() && self.reference.is_none() {
            tracing::warn!("there is no display, so no window: to keep the video, add --output FILE.mp4");
        }
        self
    }

    /// Whether anything is written about the stream.
    pub(super) fn keeps_records(&self) -> bool {
        self.report.is_some() || self.html.is_some() || self.evalvid.is_some() || self.depth_output.is_some()
    }

    pub fn reports_to_stdout(&self) -> bool {
        self.report.as_deref() == Some(Path::new("-"))
    }

    pub(super) fn open_outputs(&self) -> hopcast_media::Result<Vec<Output>> {
        let options = OutputOptions {
            overwrite: self.overwrite.allowed,
            segment: self.segment,
            snapshot_interval: self.snapshot_every.unwrap_or(OutputOptions::default().snapshot_interval),
        };
        self.outputs.iter().map(|spec| Output::open(spec, &options)).collect()
    }

    /// Writes the SDP file, if one is wanted, for H.264: a player can then be started before the sender.
    pub(super) fn session_description(&self) -> Result<SessionDescription<'_>> {
        let description = SessionDescription {
            file: self.sdp.as_deref().zip(self.rtp()),
            codec: Codec::H264,
            sound: false,
        };
        description.write(self.overwrite).map(|()| description)
    }

    fn rtp(&self) -> Option<&Address> {
        self.outputs.iter().find_map(|spec| match spec {
            OutputSpec::Network(address) if address.protocol() == Protocol::Rtp => Some(address),
            _ => None,
        })
    }
}

/// The SDP file, which follows the stream's codec and sound.
pub(super) struct SessionDescription<'a> {
    file: Option<(&'a Path, &'a Address)>,
    codec: Codec,
    sound: bool,
}

impl SessionDescription<'_> {
    pub fn update(&mut self, coding: Option<(Codec, bool)>) {
        let changed = coding.filter(|coding| *coding != (self.codec, self.sound));
        let (Some((codec, sound)), Some((path, _))) = (changed, self.file) else { return };
        (self.codec, self.sound) = (codec, sound);
        let with = if sound { " with sound" } else { "" };
        match self.write(Overwrite { allowed: true }) {
            Ok(()) => {
                tracing::info!("the stream is {codec}{with}: open {} again in the player", path.display())
            }
            Err(error) => tracing::warn!("{error:#}"),
        }
    }

    fn write(&self, overwrite: Overwrite) -> Result<()> {
        let Some((path, address)) = self.file else { return Ok(()) };
        let written =
            overwrite.create(path)?.write_all(address.session_description(self.codec, self.sound).as_bytes());
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Unlike clap's own parsers, it does not quote what it refuses: a URL may hold a password.
#[derive(Clone)]
struct SinkParser;

impl TypedValueParser for SinkParser {
    type Value = OutputSpec;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        text: &OsStr,
    ) -> Result<OutputSpec, clap::Error> {
        let text = text
            .to_str()
            .ok_or_else(|| clap::Error::raw(ErrorKind::InvalidUtf8, "name the output in UTF-8"))?;
        text.parse().map_err(|mistake| clap::Error::raw(ErrorKind::ValueValidation, mistake))
    }
}
