//! The pipelines that pack coded video and sound for the network.

use gstreamer as gst;
use gstreamer::prelude::*;
use gstreamer_app::AppSrc;
use hopcast_common::video::Codec;

use super::address::{PAYLOAD_TYPE, SOUND_PAYLOAD_TYPE, SOUND_PORT_OFFSET};
use super::{Address, Protocol};
use crate::error::Attempt;
use crate::pipeline::{self, Pipeline, element};
use crate::sound::SoundCodec;
use crate::{Error, Result};

/// A player can put RTP's video and sound in step only once it has had a report of each.
const RTCP_INTERVAL: gst::ClockTime = gst::ClockTime::from_mseconds(250);

/// What a pipeline carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cargo {
    pub video: Codec,
    pub sound: Option<SoundCodec>,
}

/// The ways into a pipeline.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Inlets {
    pub video: AppSrc,
    pub sound: Option<AppSrc>,
}

impl Inlets {
    /// Whether the pipeline was still running.
    pub fn close(&self) -> bool {
        self.sound.as_ref().map(AppSrc::end_of_stream);
        self.video.end_of_stream().is_ok()
    }
}

/// How GStreamer handles one codec.
pub(super) struct Packaging {
    pub caps: &'static str,
    pub parser: &'static str,
    pub payloader: &'static str,
    /// The payloader's setting: -1 adds the headers to key frames, and 0 leaves them alone.
    pub config_interval: i32,
}

impl Packaging {
    pub fn of(codec: Codec) -> Self {
        let (caps, parser, payloader) = match codec {
            Codec::H264 => ("video/x-h264,stream-format=byte-stream,alignment=au", "h264parse", "rtph264pay"),
            Codec::H265 => ("video/x-h265,stream-format=byte-stream,alignment=au", "h265parse", "rtph265pay"),
            Codec::Mpeg4 | Codec::Depth => {
                ("video/mpeg,mpegversion=4,systemstream=false,parsed=true", "identity", "rtpmp4vpay")
            }
        };
        // Key frames bring their headers, but MPEG-4's payloader takes them out. The other two would add them
        // before every slice, which FFmpeg takes for the start of a new frame.
        let config_interval = if codec == Codec::Mpeg4 { -1 } else { 0 };
        Self { caps, parser, payloader, config_interval }
    }
}

/// A running pipeline that sends to `address`.
pub(super) fn pipeline_to(address: &Address, cargo: Cargo) -> Result<(Pipeline, Inlets)> {
    let packaging = Packaging::of(cargo.video);
    let (video, packer, sink) = (inlet(packaging.caps)?, packer(address, cargo.video)?, sink(address, 0)?);
    let pipeline = Pipeline::linking(&[video.upcast_ref(), &element(packaging.parser)?, &packer, &sink])?;
    let sound = cargo.sound.map(|codec| inlet(codec.caps())).transpose()?;
    if let Some(sound) = &sound {
        pipeline.add(sound).or_cannot("build a pipeline")?;
        match address.protocol() {
            Protocol::Rtp => add_rtp_sound(&pipeline, address, sound, [&packer, &sink])?,
            Protocol::Rtmp => {
                sound.link_pads(None, &packer, Some("audio")).or_cannot("add sound to the output")?
            }
            _ => sound.link(&packer).or_cannot("add sound to the output")?,
        }
    }
    pipeline
        .play(&format!("open {address}"))
        .map_err(|error| Error::Unsupported(address.censor(&error.to_string())))?;
    Ok((pipeline, Inlets { video, sound }))
}

fn inlet(caps: &str) -> Result<AppSrc> {
    pipeline::app_source().inspect(|source| source.set_property_from_str("caps", caps))
}

/// Sound is a session of its own, and RTCP ties its clock to that of the `video`, from payloader to sink.
fn add_rtp_sound(
    pipeline: &Pipeline,
    address: &Address,
    sound: &AppSrc,
    video: [&gst::Element; 2],
) -> Result<()> {
    let (sessions, payloader) = (element("rtpbin")?, element("rtpopuspay")?);
    payloader.set_property("pt", SOUND_PAYLOAD_TYPE);
    let sound_sink = sink(address, SOUND_PORT_OFFSET)?;
    let reports = [sink(address, 1)?, sink(address, SOUND_PORT_OFFSET + 1)?];
    let link = || {
        pipeline.add_many([&sessions, &payloader, &sound_sink].into_iter().chain(&reports))?;
        video[0].unlink(video[1]);
        sound.link(&payloader)?;
        for (id, ([payloader, sink], reports)) in
            (0_u32..).zip([video, [&payloader, &sound_sink]].into_iter().zip(&reports))
        {
            payloader.link_pads(None, &sessions, Some(&format!("send_rtp_sink_{id}")))?;
            sessions.link_pads(Some(&format!("send_rtp_src_{id}")), sink, None)?;
            sessions.link_pads(Some(&format!("send_rtcp_src_{id}")), reports, None)?;
            let session: gst::Element = sessions.emit_by_name("get-session", &[&id]);
            session.set_property("rtcp-min-interval", RTCP_INTERVAL.nseconds());
        }
        Ok::<_, gst::glib::BoolError>(())
    };
    link().or_cannot("add sound to the output")
}

fn packer(address: &Address, codec: Codec) -> Result<gst::Element> {
    /// The 1316 bytes that players expect in a datagram.
    const TS_PACKETS_PER_DATAGRAM: i32 = 7;

    let packaging = Packaging::of(codec);
    match address.protocol() {
        Protocol::Rtp | Protocol::Rtsp => element(packaging.payloader).inspect(|packer| {
            packer.set_property("pt", PAYLOAD_TYPE);
            packer.set_property("config-interval", packaging.config_interval);
        }),
        Protocol::MpegTs | Protocol::Srt => {
            element("mpegtsmux").inspect(|packer| packer.set_property("alignment", TS_PACKETS_PER_DATAGRAM))
        }
        Protocol::Rtmp if codec == Codec::H264 => {
            element("flvmux").inspect(|packer| packer.set_property("streamable", true))
        }
        Protocol::Rtmp => {
            Err(Error::Unsupported(format!("RTMP cannot carry {codec}: send with --codec h264")))
        }
    }
}

/// A UDP sink sends to the port this far `above` the address's.
fn sink(address: &Address, above: u16) -> Result<gst::Element> {
    let sink = match address.protocol() {
        Protocol::Rtp | Protocol::Rtsp | Protocol::MpegTs => element("udpsink").inspect(|sink| {
            sink.set_property("host", &address.host);
            sink.set_property("port", i32::from(address.port.saturating_add(above)));
        }),
        Protocol::Srt => element("srtsink").inspect(|sink| {
            sink.set_property("uri", &address.url);
            sink.set_property("wait-for-connection", false);
        }),
        Protocol::Rtmp => element("rtmp2sink").inspect(|sink| {
            sink.set_property("location", &address.url);
            sink.set_property("async-connect", false);
        }),
    }?;
    // The receiver has timed the frames already.
    sink.set_property("sync", false);
    sink.set_property("async", false);
    Ok(sink)
}
