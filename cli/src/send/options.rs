//! The flags that say where a stream goes and how it is coded.

use std::time::Duration;

use anyhow::Result;
use hopcast_common::time::parse_duration;
use hopcast_common::video::Codec;
use hopcast_common::view::Bearing;
use hopcast_common::{Bitrate, Name, millis};
use hopcast_media::H264Encoder;
use hopcast_routing::policy::{self, Policy};
use hopcast_sender::SenderConfig;

use crate::policies::{AidFlags, TuningFlags};
use crate::{failure, node};

/// Below the first nothing can cross a link.
const LATENCIES: (Duration, Duration) = (millis(5), SenderConfig::MAX_LATENCY);

/// Below the first a frame's headers leave nothing for its picture; the second is beyond any mesh.
const BITRATES: (Bitrate, Bitrate) = (Bitrate::kbps(20), Bitrate::mbps(200));

/// Where a stream goes and how it is coded.
#[derive(Clone, clap::Args)]
pub struct Options {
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
    #[arg(long, value_name = "RATE", default_value = "2000k", value_parser = parse_bitrate)]
    pub max_bitrate: Bitrate,
    /// What to encode: h264 or mpeg4
    #[arg(long, default_value = "h264", value_parser = parse_codec)]
    pub codec: Codec,
    /// The H.264 encoder; `hopcast devices` lists those that work here
    #[arg(long, value_name = "NAME", default_value_t)]
    pub encoder: H264Encoder,
    /// Send a key frame every N frames, and not only when a receiver needs one
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub gop: Option<u32>,
    /// How routes, retries and rates are chosen; `hopcast policies` lists the choices
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = policy::by_name)]
    pub policy: &'static Policy,
    #[command(flatten)]
    pub aids: AidFlags,
    #[command(flatten)]
    pub tuning: TuningFlags,
}

impl Options {
    /// The defaults, for a stream to one node.
    pub fn to(receiver: Name) -> Self {
        let SenderConfig { to, stream, latency, max_bitrate, gop, policy, .. } =
            SenderConfig::new(vec![receiver], 0);
        Self {
            to,
            stream,
            direction: None,
            latency,
            max_bitrate,
            codec: Codec::H264,
            encoder: H264Encoder::default(),
            gop,
            policy,
            aids: AidFlags::default(),
            tuning: TuningFlags::default(),
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.to.len() > SenderConfig::MAX_VIEWERS {
            let most = SenderConfig::MAX_VIEWERS;
            return Err(failure::usage(format!(
                "a stream has at most {most} viewers: use a media server for more"
            )));
        }
        if self.codec != Codec::H264 && self.encoder != H264Encoder::default() {
            return Err(failure::usage(format!(
                "--encoder {} makes only H.264: leave out --codec",
                self.encoder
            )));
        }
        Ok(())
    }

    /// Refuses a stream from the node called `sender` to itself.
    pub fn check_sender(&self, sender: &Name) -> Result<()> {
        if self.to.contains(sender) {
            return Err(failure::usage(format!(
                "--to {sender} is this node's own --name: name the receiver"
            )));
        }
        Ok(())
    }

    /// Fails now, and not when the source's first frame comes, if the encoder does not work here.
    pub(super) fn check_encoder(&self) -> Result<()> {
        if self.codec == Codec::H264 {
            self.encoder.try_out()?;
        }
        Ok(())
    }

    pub(super) fn sender_config(&self, adaptive: bool) -> SenderConfig {
        let Self { to, stream, latency, max_bitrate, gop, policy, .. } = self.clone();

        SenderConfig {
            stream,
            latency,
            max_bitrate,
            gop,
            policy,
            adaptive,
            offered: true,
            direction: self.direction,
            aids: Some(policy.aids.adjusted(&self.aids.with, &self.aids.without)),
            tuning: self.tuning.tuning(),
            best_effort: self.tuning.best_effort,
            ..SenderConfig::new(to, node::random_u32())
        }
    }
}

pub fn parse_latency(text: &str) -> Result<Duration, String> {
    let (latency, (least, most)) = (parse_duration(text).map_err(|error| error.to_string())?, LATENCIES);
    (least..=most)
        .contains(&latency)
        .then_some(latency)
        .ok_or_else(|| format!("give a time from {least:?} to {most:?}"))
}

fn parse_bitrate(text: &str) -> Result<Bitrate, String> {
    parse_bitrate_within(text, BITRATES, "2000k")
}

pub(super) fn parse_bitrate_within(
    text: &str,
    (least, most): (Bitrate, Bitrate),
    usual: &str,
) -> Result<Bitrate, String> {
    let bitrate = text.parse::<Bitrate>().map_err(|error| error.to_string())?;
    (least..=most)
        .contains(&bitrate)
        .then_some(bitrate)
        .ok_or_else(|| format!("give a rate from {least} to {most}, like {usual}"))
}

fn parse_codec(text: &str) -> Result<Codec, &'static str> {
    match text.to_lowercase().replace(['.', '-'], "").as_str() {
        "h264" => Ok(Codec::H264),
        "mpeg4" => Ok(Codec::Mpeg4),
        _ => Err("the codecs are h264 and mpeg4; H.265 crosses with --passthrough"),
    }
}
