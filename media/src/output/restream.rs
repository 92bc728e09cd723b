//! Passes the coded video on to other programs: by RTP, MPEG-TS, SRT, RTSP or RTMP.

use std::time::{self, Duration};

use gstreamer as gst;
use gstreamer::prelude::*;
use gstreamer_app::AppSrc;
use hopcast_common::playout::Playout;
use hopcast_common::video::Codec;
use hopcast_common::{Instant, millis, secs};

use super::address::PAYLOAD_TYPE;
use super::rtsp::Server;
use super::timeline::{TimedFrame, Timeline};
use super::{Address, Protocol, Sink};
use crate::mend::Fill;
use crate::pipeline::{self, Pipeline, element};
use crate::{Error, Result};

/// A player can attach at any time, and should have a picture within a second. The rest of that second is
/// for the request to reach the sender and the key frame to come back.
const KEY_FRAME_INTERVAL: Duration = millis(800);

/// The pause between attempts to reach a server.
const RETRY_INTERVAL: Duration = secs(1);

/// A connection that has held this long is sound, and its next failure is news.
const RECOVERY_TIME: Duration = secs(15);

/// How much may wait for a slow peer: a second at 8 Mb/s.
const MAX_BACKLOG_BYTES: u64 = 1_000_000;

/// How long the last frames may take to leave.
const DRAIN_TIME: gst::ClockTime = gst::ClockTime::from_seconds(2);

pub(super) struct Restream {
    address: Address,
    codec: Codec,
    timeline: Timeline,
    outlet: Outlet,
    feed: Option<Feed>,
    /// When the last stream ended, so that players' clocks run on through the pause before the next.
    ended: Option<time::Instant>,
    /// Whether the user has been told of the present trouble.
    warned: bool,
    dropped: u64,
}

enum Outlet {
    Sending { pipeline: Pipeline, source: AppSrc, since: time::Instant },
    Serving(Server),
    Down { since: time::Instant },
}

impl Restream {
    /// Opens for H.264, the usual codec, so that a busy port shows now and players can attach early.
    pub fn open(address: &Address) -> Result<Self> {
        let codec = Codec::H264;
        let outlet = match address.protocol() {
            Protocol::Rtsp => Outlet::Serving(Server::start(address, codec)?),
            _ => send(address, codec)?,
        };
        let timeline = Timeline::new(Fill::Needed);
        Ok(Self {
            address: address.clone(),
            codec,
            timeline,
            outlet,
            feed: None,
            ended: None,
            warned: false,
            dropped: 0,
        })
    }

    fn start(&mut self, codec: Codec) -> Result<()> {
        self.timeline.pause(self.ended.take().map(|ended| ended.elapsed()).unwrap_or_default());
        if codec == std::mem::replace(&mut self.codec, codec) {
            return Ok(());
        }
        if let Outlet::Serving(server) = &self.outlet {
            return server.offer(codec);
        }
        // The old pipeline must let go of its port first.
        self.outlet = Outlet::Down { since: time::Instant::now() };
        self.outlet = send(&self.address, codec)?;
        Ok(())
    }

    /// Notices a broken connection, and makes a new one when it is time.
    fn keep_connected(&mut self) {
        let outcome = match &self.outlet {
            Outlet::Sending { pipeline, since, .. } => match pipeline.failure() {
                Some(cause) => {
                    Err(Error::failed(format!("send to {}", self.address), self.address.censor(&cause)))
                }
                None => {
                    self.warned &= since.elapsed() < RECOVERY_TIME;
                    return;
                }
            },
            Outlet::Down { since } if since.elapsed() >= RETRY_INTERVAL => send(&self.address, self.codec),
            Outlet::Down { .. } | Outlet::Serving(_) => return,
        };
        self.outlet = outcome.unwrap_or_else(|error| {
            if !std::mem::replace(&mut self.warned, true) {
                tracing::warn!("{error}; trying again every second");
            }
            Outlet::Down { since: time::Instant::now() }
        });
    }

    fn source(&self) -> Option<AppSrc> {
        match &self.outlet {
            Outlet::Sending { source, .. } => Some(source.clone()),
            Outlet::Serving(server) => server.source(),
            Outlet::Down { .. } => None,
        }
    }

    fn pass_on(&mut self, frame: TimedFrame) {
        self.keep_connected();
        let source = self.source();
        if source.as_ref() != self.feed.as_ref().map(|feed| &feed.source) {
            self.feed = source.map(|source| Feed { source, origin: None, unbroken: false });
        }
        let sent = self.feed.as_mut().is_some_and(|feed| feed.push(frame));
        // A server with no players, or with one that waits for its first key frame, loses nothing.
        let expected = !matches!(self.outlet, Outlet::Serving(_))
            || self.feed.as_ref().is_some_and(|feed| feed.origin.is_some());
        self.dropped += u64::from(expected && !sent);
    }
}

impl Sink for Restream {
    fn step(&mut self, step: &Playout) -> Result<()> {
        match step {
            Playout::Start(stream) => self.start(stream.format.codec)?,
            Playout::End { .. } => self.ended = Some(time::Instant::now()),
            Playout::Decode(_) | Playout::Show(_) => {}
        }
        self.timeline.take(step).into_iter().for_each(|frame| self.pass_on(frame));
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let ending = self.feed.take().is_some_and(|feed| feed.source.end_of_stream().is_ok());
        if let (true, Outlet::Sending { pipeline, .. }) = (ending, &self.outlet) {
            let ends = [gst::MessageType::Eos, gst::MessageType::Error];
            pipeline.bus().and_then(|bus| bus.timed_pop_filtered(DRAIN_TIME, &ends));
        }
        Ok(())
    }

    fn is_live(&self) -> bool {
        true
    }

    fn wants_key_frame(&self) -> bool {
        self.feed
            .as_ref()
            .is_some_and(|feed| !feed.unbroken || self.timeline.since_key_frame() > KEY_FRAME_INTERVAL)
    }

    fn frames_dropped(&self) -> u64 {
        self.dropped
    }
}

/// The way into one pipeline. It starts at a key frame, and starts again at one after it has overflowed.
struct Feed {
    source: AppSrc,
    origin: Option<Instant>,
    unbroken: bool,
}

impl Feed {
    /// Whether the frame went in.
    fn push(&mut self, frame: TimedFrame) -> bool {
        let key = frame.parameter_sets.is_some();
        self.unbroken = (self.unbroken || key) && self.source.current_level_bytes() < MAX_BACKLOG_BYTES;
        if !self.unbroken {
            return false;
        }
        let origin = *self.origin.get_or_insert(frame.dts);
        let clock_time = |time: Instant| gst::ClockTime::try_from(time.since(origin)).ok();
        let mut buffer = gst::Buffer::from_slice(frame.data);
        let metadata = buffer.make_mut();
        metadata.set_pts(clock_time(frame.pts));
        metadata.set_dts(clock_time(frame.dts));
        if !key {
            metadata.set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        // It is refused only by a pipeline that has failed, which shows, or whose last player has just left.
        let _ = self.source.push_buffer(buffer);
        true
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

fn send(address: &Address, codec: Codec) -> Result<Outlet> {
    let packaging = Packaging::of(codec);
    let source = pipeline::app_source()?;
    source.set_property_from_str("caps", packaging.caps);
    let (packer, sink) = (packer(address, codec)?, sink(address)?);
    // The receiver has timed the frames already.
    sink.set_property("sync", false);
    sink.set_property("async", false);
    let pipeline = Pipeline::linking(&[source.upcast_ref(), &element(packaging.parser)?, &packer, &sink])?;
    pipeline
        .play(&format!("open {address}"))
        .map_err(|error| Error::Unsupported(address.censor(&error.to_string())))?;
    Ok(Outlet::Sending { pipeline, source, since: time::Instant::now() })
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

fn sink(address: &Address) -> Result<gst::Element> {
    match address.protocol() {
        Protocol::Rtp | Protocol::Rtsp | Protocol::MpegTs => element("udpsink").inspect(|sink| {
            sink.set_property("host", &address.host);
            sink.set_property("port", i32::from(address.port));
        }),
        Protocol::Srt => element("srtsink").inspect(|sink| {
            sink.set_property("uri", &address.url);
            sink.set_property("wait-for-connection", false);
        }),
        Protocol::Rtmp => element("rtmp2sink").inspect(|sink| {
            sink.set_property("location", &address.url);
            sink.set_property("async-connect", false);
        }),
    }
}
