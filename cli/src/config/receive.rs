//! The settings of `hopcast receive`, and of a `[[receive]]` table.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use hopcast_common::time::parse_duration;
use hopcast_media::archive::is_container;
use hopcast_media::{Address, Output, OutputOptions, OutputSpec, Protocol, has_display};

use super::subscriber::SubscriberConfig;
use crate::error::usage;
use crate::overwrite::{Overwrite, refuse_same_file};
use crate::parts;

/// A stream to play, and where it goes. The settings that are not fields here serve the command.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
pub struct ReceiveConfig {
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
    pub(crate) outputs: Vec<OutputSpec>,

    /// Write the depth that comes with the video here, as 16-bit Y4M with a map for each picture
    #[arg(long, value_name = "FILE.y4m")]
    pub(crate) depth_output: Option<PathBuf>,

    /// Fetch the sender's --archive with the air that live video leaves, and write all of it to this file
    ///
    /// FILE is .mp4, .mov or .mkv. Until it is complete its segments are kept in FILE.parts, from which the same
    /// command resumes. With --report or --html, what was shown live is scored against it.
    #[arg(long, value_name = "FILE")]
    pub(crate) backfill: Option<PathBuf>,

    /// The file that the sender plays, to score each frame against
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    pub(crate) reference: Option<PathBuf>,

    /// At the end, write quality, loss, delay and jitter here as JSON
    #[arg(long, value_name = "FILE.json")]
    pub(crate) report: Option<PathBuf>,

    /// At the end, write a report with plots and, with --reference, the worst frames
    #[arg(long, value_name = "FILE")]
    pub(crate) html: Option<PathBuf>,

    /// Write EvalVid's receiver dump, rd, in this folder
    #[arg(long, value_name = "FOLDER")]
    pub(crate) evalvid: Option<PathBuf>,

    /// Exit when the stream ends, and its backfill is complete
    #[arg(long)]
    pub(crate) once: bool,

    /// Which stream to play
    #[command(flatten)]
    pub subscriber: SubscriberConfig,

    /// Write the SDP file with which players open the RTP output
    #[arg(long, value_name = "FILE.sdp")]
    pub(crate) sdp: Option<PathBuf>,

    /// Cut recordings into numbered files of this length, such as 10min
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub(crate) segment: Option<Duration>,

    /// The time between PNG snapshots; 0s takes every frame [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub(crate) snapshot_every: Option<Duration>,

    #[command(flatten)]
    pub(crate) overwrite: Overwrite,
}

impl ReceiveConfig {
    /// Refuses what would fail later, or harm a file.
    pub(crate) fn check(&self) -> Result<()> {
        self.subscriber.source_and_stream()?;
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
            (
                self.backfill.as_deref().is_some_and(|file| !is_container(file)),
                "--backfill writes a recording: end the name in .mp4, .mov or .mkv",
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
        for file in self
            .outputs
            .iter()
            .filter_map(OutputSpec::path)
            .chain(documents.clone())
            .chain(self.backfill.as_deref())
        {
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
    pub(crate) fn with_default_output(mut self) -> Self {
        if self.outputs.is_empty() && has_display() {
            self.outputs.push(OutputSpec::Window);
        } else if self.outputs.is_empty() && !self.keeps_records() && self.reference.is_none() {
            tracing::warn!("there is no display, so no window: to keep the video, add --output FILE.mp4");
        }
        self
    }

    /// Whether anything is written about the stream.
    pub(crate) fn keeps_records(&self) -> bool {
        [&self.report, &self.html, &self.evalvid, &self.depth_output, &self.backfill]
            .iter()
            .any(|it| it.is_some())
    }

    pub(crate) fn reports_to_stdout(&self) -> bool {
        self.report.as_deref() == Some(Path::new("-"))
    }

    pub(crate) fn open_outputs(&self) -> hopcast_media::Result<Vec<Output>> {
        let options = OutputOptions {
            overwrite: self.overwrite.allowed,
            segment: self.segment,
            snapshot_interval: self.snapshot_every.unwrap_or(OutputOptions::default().snapshot_interval),
        };
        self.outputs.iter().map(|spec| Output::open(spec, &options)).collect()
    }

    pub(crate) fn files_written(&self) -> Vec<&Path> {
        let outputs = self.outputs.iter().filter_map(|output| match output {
            OutputSpec::Stdout => Some(Path::new("-")),
            other => other.path(),
        });
        let documents = [&self.report, &self.html, &self.sdp, &self.depth_output, &self.backfill];
        outputs.chain(documents.into_iter().filter_map(Option::as_deref)).collect()
    }

    /// The files that it would refuse to replace. Segments and numbered snapshots find free names of their own,
    /// and a backfill takes the name under which it can resume.
    pub(crate) fn files_to_keep(&mut self) -> Vec<&mut PathBuf> {
        let outputs = self.outputs.iter_mut().filter_map(|output| match output {
            OutputSpec::Recording(_) if self.segment.is_some() => None,
            OutputSpec::Y4m(path) | OutputSpec::Recording(path) | OutputSpec::Snapshots(path) => Some(path),
            OutputSpec::Window | OutputSpec::Stdout | OutputSpec::Network(_) => None,
        });
        let evalvid = self.evalvid.as_mut().filter(|folder| folder.join("rd").exists());
        let unfinished = self.backfill.as_deref().and_then(parts::unfinished);
        let is_resumed = unfinished.is_some();
        self.backfill = unfinished.or(self.backfill.take());
        let backfill = self.backfill.as_mut().filter(|_| !is_resumed);
        let documents = [&mut self.report, &mut self.html, &mut self.sdp, &mut self.depth_output];
        outputs.chain(documents.into_iter().flatten()).chain(evalvid).chain(backfill).collect()
    }

    /// The first RTP output.
    pub(crate) fn rtp(&self) -> Option<&Address> {
        self.outputs.iter().find_map(|spec| match spec {
            OutputSpec::Network(address) if address.protocol() == Protocol::Rtp => Some(address),
            _ => None,
        })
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
