//! The settings of `hopcast send`, and of a `[[send]]` table.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use hopcast_common::video::Fraction;
use hopcast_common::view::depth_name;
use hopcast_common::{Bitrate, Name};
use hopcast_media::SoundSpec;
use hopcast_media::archive::ArchiveOptions;

use super::publisher::{PublisherConfig, parse_bitrate};
use super::schema::defaults;
use super::shape::{parse_rate, parse_size};
use crate::overwrite::Overwrite;

/// Opus's least, and well past where it is transparent.
const SOUND_BITRATES: RangeInclusive<Bitrate> = Bitrate::kbps(6)..=Bitrate::kbps(256);

/// A smaller limit is more likely a unit that was left out.
const MIN_ARCHIVE_LIMIT: ByteSize = ByteSize::kb(100);

/// A source, and the stream that is made of it. The settings that are not fields here serve the command.
#[derive(Clone, Debug, clap::Args)]
#[command(mut_group("camera", |flags| flags.requires("passthrough")))]
#[non_exhaustive]
pub struct SendConfig {
    /// A video file, a folder or M3U list of them, `-` (Y4M on stdin), `test`, /dev/videoN, libcamera, rtsp://...,
    /// udp://:PORT, FILE.sdp, srt://... or gst:PIPELINE
    #[arg(value_hint = clap::ValueHint::FilePath)]
    pub source: OsString,
    /// Where the stream goes and how it is coded
    #[command(flatten)]
    pub publisher: PublisherConfig,
    /// Capture at, or scale to, this size
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    pub(crate) size: Option<(u32, u32)>,
    /// Capture at, or thin down to, this frame rate
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    pub(crate) fps: Option<Fraction>,
    /// Send the source's H.264 or H.265 as it is, without encoding it again
    #[arg(long, conflicts_with_all = ["codec", "gop", "record_source"])]
    pub(crate) passthrough: bool,
    /// Start the file or the list again at its end, until Ctrl-C
    #[arg(long = "loop")]
    pub(crate) looping: bool,
    /// Send 16-bit depth in step with the video, from a file or a gst:PIPELINE
    #[arg(long, value_name = "SOURCE", value_hint = clap::ValueHint::FilePath, conflicts_with = "passthrough")]
    pub(crate) depth: Option<OsString>,
    /// The most that a depth sample may be off, in its own units; maps are skipped sooner than that
    #[arg(long, value_name = "UNITS", default_value_t = 25, requires = "depth")]
    pub(crate) depth_tolerance: u16,
    /// Send sound too: the source's (a camera's is the microphone's), or mic, mic:DEVICE or gst:PIPELINE
    #[arg(long, value_name = "FROM", num_args = 0..=1, require_equals = true, default_missing_value = "source")]
    pub(crate) audio: Option<SoundSpec>,
    /// The bitrate of the sound
    #[arg(long, value_name = "RATE", default_value = "48k", requires = "audio")]
    #[arg(value_parser = |text: &str| parse_bitrate(text, SOUND_BITRATES, "48k"))]
    pub(crate) audio_bitrate: Bitrate,
    /// Keep a full-quality copy of the video in this folder, from the first frame, for `receive --backfill`
    #[arg(long, value_name = "FOLDER")]
    pub(crate) archive: Option<PathBuf>,
    /// The most that the archive may take; its oldest footage is dropped first
    #[arg(long, value_name = "SIZE", default_value = "10GB", requires = "archive", value_parser = parse_limit)]
    pub(crate) archive_limit: u64,
    /// The archive's quality, as x264's constant rate factor: lower is better and larger
    #[arg(
        long,
        value_name = "CRF",
        default_value_t = 16,
        requires = "archive",
        conflicts_with = "passthrough"
    )]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=51))]
    pub(crate) archive_crf: u8,
    /// Keep the captured frames, uncompressed, for `hopcast measure`
    #[arg(long, value_name = "FILE.y4m")]
    pub(crate) record_source: Option<PathBuf>,
    /// Write EvalVid's sender trace and dump, st and sd, and the coded video in this folder
    #[arg(long, value_name = "FOLDER", conflicts_with = "reencode")]
    pub(crate) evalvid: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) overwrite: Overwrite,
}

impl SendConfig {
    /// The names of the streams that it makes.
    pub(crate) fn stream_names(&self) -> impl Iterator<Item = Name> {
        let video = &self.publisher.stream;
        [video.clone()].into_iter().chain(self.depth.as_ref().and_then(|_| depth_name(video)))
    }

    /// The files that it would refuse to replace.
    pub(crate) fn files_to_keep(&mut self) -> Vec<&mut PathBuf> {
        let evalvid = self.evalvid.as_mut().filter(|folder| folder.join("sd").exists());
        self.record_source.iter_mut().chain(evalvid).collect()
    }

    /// The defaults, for a source that is open already.
    pub(crate) fn of_publisher(publisher: PublisherConfig) -> Self {
        Self { publisher, ..defaults(["-"]) }
    }

    pub(crate) fn files_written(&self) -> Vec<&Path> {
        [&self.record_source, &self.evalvid, &self.archive].into_iter().filter_map(Option::as_deref).collect()
    }

    pub(crate) fn archive_options(&self) -> Option<ArchiveOptions> {
        let (folder, stream) = (self.archive.clone()?, self.publisher.stream.clone());
        Some(ArchiveOptions { folder, stream, limit: self.archive_limit, crf: self.archive_crf })
    }
}

fn parse_limit(text: &str) -> Result<u64, String> {
    let size = text.trim().parse().ok().filter(|size| *size >= MIN_ARCHIVE_LIMIT);
    size.map(|ByteSize(bytes)| bytes)
        .ok_or_else(|| "give 100kB or more, written like 500MB or 20GB".to_owned())
}
