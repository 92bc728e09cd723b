//! The settings that say where a stream goes and how it is coded.

use std::num::NonZero;
use std::ops::RangeInclusive;
use std::time::Duration;

use hopcast_common::time::parse_duration;
use hopcast_common::video::{Codec, EncoderTarget, MAX_FRAME, VideoFormat};
use hopcast_common::view::Bearing;
use hopcast_common::{Bitrate, Name, millis};
use hopcast_media::{ElementSpec, Encoder, H264Encoder, Picture, Preference, SourceFrame};
use hopcast_routing::Tuning;
use hopcast_routing::policy::{self, Policy};
use hopcast_sender::SenderConfig;

use super::aids::AidChanges;
use super::camera::CameraConfig;
use super::encoder::{ElementChoice, parse_encoder};
use super::schema::defaults;
use crate::error::{Error, Result};

/// Below the first nothing can cross a link.
const LATENCIES: RangeInclusive<Duration> = millis(5)..=SenderConfig::MAX_LATENCY;

/// Where a stream goes and how it is coded. The settings that are not fields here come from a file.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct PublisherConfig {
    /// The receiving node; repeat it for several. With none, the stream waits for a `receive --from`
    #[arg(long, value_name = "NAME")]
    pub to: Vec<Name>,
    /// The stream's name, which tells it from this node's others
    #[arg(long, value_name = "NAME", default_value = "video")]
    pub stream: Name,
    /// The way that the camera looks, in degrees, which makes this one of several views
    #[arg(long, value_name = "ROUND[,UP]", allow_hyphen_values = true)]
    pub direction: Option<Bearing>,
    /// The most that a frame may take from here to the screen
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = parse_latency)]
    pub latency: Duration,
    /// The most that the coded video may use, headers and repairs aside
    #[arg(long, value_name = "RATE", default_value = "2000k")]
    #[arg(value_parser = |text: &str| parse_bitrate(text, PublisherConfig::BITRATES, "2000k"))]
    pub max_bitrate: Bitrate,
    /// What to encode: h264 or mpeg4
    #[arg(long, default_value = "h264", value_parser = parse_codec)]
    pub codec: Codec,
    #[command(flatten)]
    element: ElementChoice,
    /// The H.264 encoder: one that `hopcast devices` lists, or any of GStreamer's as 'gst:ELEMENT PROPERTY=VALUE'
    #[arg(long, value_name = "NAME", default_value_t, value_parser = parse_encoder)]
    pub encoder: H264Encoder,
    /// What to keep when the bitrate is too low for the source's size and frame rate: balanced, detail or motion
    #[arg(long, value_name = "WHAT", default_value_t)]
    pub prefer: Preference,
    /// Keep the source's size and frame rate, whatever the bitrate
    #[arg(long, conflicts_with = "prefer")]
    pub fixed_size: bool,
    #[command(flatten)]
    pub(crate) camera: CameraConfig,
    /// Send a key frame every N frames, and not only when a receiver needs one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub gop: Option<u32>,
    /// How routes, retries and rates are chosen; `hopcast policies` lists the choices
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = policy::by_name)]
    policy: &'static Policy,
    #[command(flatten)]
    aids: AidChanges,
    /// For mdr: how many lost packets ruin an I frame, and a P frame [default: 1,1]
    #[arg(long, value_name = "I,P", value_parser = parse_sensitivity)]
    sensitivity: Option<[u8; 2]>,
    /// This stream's rank where streams compete, from 0 to 7; each step doubles its share
    #[arg(long, value_name = "N", default_value_t = Tuning::default().priority)]
    #[arg(value_parser = clap::value_parser!(u8).range(..=i64::from(Tuning::MAX_PRIORITY)))]
    pub priority: u8,
    /// Claim no priority: auto serves this stream after video, and rx-aware drops it to make room
    #[arg(long)]
    best_effort: bool,
    /// The stream begins once every node in `to` has answered or, with none, once a viewer has asked for it. A
    /// live stream begins with the first of them. If this is `false` it begins with the first frame.
    #[arg(skip = true)]
    pub wait_for_viewers: bool,
}

/// A stream called `video` that waits for a viewer to ask for it.
impl Default for PublisherConfig {
    fn default() -> Self {
        defaults([])
    }
}

impl PublisherConfig {
    /// Below the first a frame's headers leave nothing for its picture; the second is beyond any mesh.
    #[doc(hidden)]
    pub const BITRATES: RangeInclusive<Bitrate> = Bitrate::kbps(20)..=Bitrate::mbps(200);

    /// The defaults, for a stream to one node.
    pub fn to(viewer: Name) -> Self {
        Self { to: vec![viewer], ..Self::default() }
    }

    /// Refuses what no node can send. A flag's parser has refused a value that is out of range already.
    pub(crate) fn check(&self) -> Result<()> {
        let named = |field| move |problem| Error::config(format!("`{field}`: {problem}"));
        latency_in_range(self.latency).map_err(named("latency"))?;
        bitrate_in_range(self.max_bitrate, Self::BITRATES, "2000k").map_err(named("max_bitrate"))?;
        let mistake = if self.gop == Some(0) {
            "`gop`: give 1 or more".to_owned()
        } else if self.priority > Tuning::MAX_PRIORITY {
            format!("`priority`: give 0 to {}", Tuning::MAX_PRIORITY)
        } else if self.to.len() > SenderConfig::MAX_VIEWERS {
            format!("a stream has at most {} viewers: use a media server for more", SenderConfig::MAX_VIEWERS)
        } else if self.codec != Codec::H264 && self.encoder != H264Encoder::default() {
            format!("--encoder {} makes only H.264: leave out --codec", self.encoder)
        } else if let Some(element) = self.element().filter(|_| self.codec != Codec::H264) {
            format!("--encoder '{element}' makes only H.264: leave out --codec")
        } else {
            return Ok(());
        };
        Err(Error::config(mistake))
    }

    /// Refuses what the node called `sender` cannot send.
    #[doc(hidden)]
    pub fn check_for(&self, sender: &Name) -> Result<()> {
        self.check()?;
        if self.to.contains(sender) {
            return Err(Error::config(format!("--to {sender} is this node's own --name: name the receiver")));
        }
        Ok(())
    }

    /// The GStreamer encoder that a flag or a file has named, unless a program has since chosen another `encoder`.
    pub(crate) fn element(&self) -> Option<&ElementSpec> {
        self.element.0.as_ref().filter(|_| self.encoder == H264Encoder::default())
    }

    /// Tries the H.264 encoder on a few frames.
    pub(crate) fn probe_encoder(&self) -> hopcast_media::Result<()> {
        self.element().map_or_else(|| Encoder::probe_h264(self.encoder), Encoder::probe_element)
    }

    pub(crate) fn open_encoder(&self, video: VideoFormat) -> hopcast_media::Result<Encoder> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get) as u32;
        let encoder = match (self.codec, self.element()) {
            (Codec::H264, Some(element)) => Encoder::of_element(element, video, self.max_bitrate),
            (Codec::H264, None) => Encoder::h264(self.encoder, cores, video, self.max_bitrate),
            (codec, _) => Encoder::new(codec, video, self.max_bitrate),
        };
        Ok(encoder?.adapting(Some(self.prefer).filter(|_| !self.fixed_size)))
    }

    /// Tries the encoder on one picture of this format.
    pub(crate) fn probe_format(&self, video: VideoFormat) -> hopcast_media::Result<()> {
        let picture = Picture::grey(video.width, video.height);
        let frame = SourceFrame { number: 0, timestamp: Duration::ZERO, picture };
        let target = EncoderTarget { bitrate: self.max_bitrate, max_size: MAX_FRAME, key: true };
        self.open_encoder(video)?.encode(&frame, target).map(drop)
    }

    /// The settings of one run of the stream's sender.
    pub(crate) fn sender_config(&self, session: u32) -> SenderConfig {
        let Self { to, stream, direction, latency, max_bitrate, gop, policy, priority, best_effort, .. } =
            self.clone();
        SenderConfig {
            stream,
            direction,
            latency,
            max_bitrate,
            gop,
            policy,
            best_effort,
            offered: true,
            aids: Some(policy.aids.adjusted(&self.aids.with, &self.aids.without)),
            tuning: Tuning {
                sensitivity: self.sensitivity.unwrap_or(Tuning::default().sensitivity),
                priority,
            },
            ..SenderConfig::new(to, session)
        }
    }
}

pub fn parse_latency(text: &str) -> Result<Duration, String> {
    latency_in_range(parse_duration(text).map_err(|error| error.to_string())?)
}

fn latency_in_range(latency: Duration) -> Result<Duration, String> {
    let advice = || format!("give a time from {:?} to {:?}", LATENCIES.start(), LATENCIES.end());
    LATENCIES.contains(&latency).then_some(latency).ok_or_else(advice)
}

pub fn parse_bitrate(text: &str, range: RangeInclusive<Bitrate>, example: &str) -> Result<Bitrate, String> {
    bitrate_in_range(text.parse::<Bitrate>().map_err(|error| error.to_string())?, range, example)
}

fn bitrate_in_range(
    bitrate: Bitrate,
    range: RangeInclusive<Bitrate>,
    example: &str,
) -> Result<Bitrate, String> {
    let advice = || format!("give a rate from {} to {}, like {example}", range.start(), range.end());
    range.contains(&bitrate).then_some(bitrate).ok_or_else(advice)
}

fn parse_codec(text: &str) -> Result<Codec, &'static str> {
    match text.to_lowercase().replace(['.', '-'], "").as_str() {
        "h264" => Ok(Codec::H264),
        "mpeg4" => Ok(Codec::Mpeg4),
        _ => Err("the codecs are h264 and mpeg4; H.265 crosses with --passthrough"),
    }
}

fn parse_sensitivity(text: &str) -> Result<[u8; 2], &'static str> {
    let count = |text: &str| text.trim().parse().ok().filter(|&count| count > 0);
    let pair = text.split_once(',').and_then(|(i, p)| Some([count(i)?, count(p)?]));
    pair.ok_or("give two counts from 1 to 255, like 2,4")
}
