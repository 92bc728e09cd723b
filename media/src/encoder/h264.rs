//! H.264 from a GStreamer encoder, stepped one frame at a time on the caller's thread.

use std::time::Duration;

use bytes::Bytes;
use gstreamer as gst;
use gstreamer::prelude::*;
use gstreamer_app as gst_app;
use gstreamer_video as gst_video;
use hopcast_common::Bitrate;
use hopcast_common::video::{FrameKind, FrameOrder, MAX_SLICE, VideoFormat};

use super::Coder;
use crate::error::Attempt;
use crate::pipeline::{self, Pipeline};
use crate::{Error, Picture, Result, annexb};

/// How long a hardware encoder may take over a frame. Software ones answer within the push.
const PATIENCE: gst::ClockTime = gst::ClockTime::from_seconds(2);

/// The highest values that x264enc's properties take.
const MAX_KBPS: u32 = 2_048_000;
const MAX_BUFFER_MS: u32 = 10_000;

/// With a buffer of between one and this many frames, x264 leaves up to a fifth of the rate unused.
const SMALLEST_BUFFER: u32 = 2;

/// More frames of buffer gain 0.01 dB on Foreman, and triple the time that x264 takes to follow a new rate.
const LARGEST_BUFFER: u32 = 3;

/// A rate below this part of the one before would otherwise be overshot out of the buffer.
const SHARP_FALL: f64 = 0.7;

/// NAL unit types, from table 7-1 of H.264.
const IDR_SLICE: u8 = 5;
const SEI: u8 = 6;
const DELIMITER: u8 = 9;
const FILLER: u8 = 12;

/// An implementation of H.264.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum H264Encoder {
    /// x264. With more than one thread, each takes part of every picture and runs do not repeat exactly.
    X264 {
        /// How many.
        threads: u32,
    },
}

impl H264Encoder {
    fn build(self) -> Result<gst::Element> {
        let Self::X264 { threads } = self;
        let encoder = pipeline::element("x264enc")?;
        encoder.set_property_from_str("speed-preset", "veryfast");
        encoder.set_property_from_str("tune", "zerolatency");
        encoder.set_property("threads", threads);
        encoder.set_property("aud", false);
        encoder.set_property("key-int-max", i32::MAX as u32);
        let slice = MAX_SLICE.as_bytes();
        let options = format!("slice-max-size={slice}:scenecut=0:cpu-independent=1");
        encoder.set_property("option-string", options);
        Ok(encoder)
    }

    fn steer(self, encoder: &gst::Element, bitrate: Bitrate, buffer: Duration) {
        encoder.set_property("bitrate", (bitrate.as_kbps() as u32).clamp(1, MAX_KBPS));
        encoder.set_property("vbv-buf-capacity", (buffer.as_millis() as u32).clamp(1, MAX_BUFFER_MS));
    }
}

/// The bitrate and VBV buffer with which x264 best follows `order`, after a frame ordered at `before`.
fn rate_and_buffer(order: FrameOrder, before: Bitrate, interval: Duration) -> (Bitrate, Duration) {
    let room = order.max_size / order.bitrate;
    let fell = order.bitrate < before * SHARP_FALL && !order.key;
    if fell || room < interval * SMALLEST_BUFFER {
        // Given a buffer of one frame, x264 sizes each frame to fit it, whatever came before.
        return (order.bitrate.min(order.max_size / interval), interval);
    }
    (order.bitrate, room.min(interval * LARGEST_BUFFER))
}

pub(super) struct H264 {
    make: H264Encoder,
    pipeline: Pipeline,
    encoder: gst::Element,
    /// Pushing on a pad of our own runs the encoder here and now, where an appsrc would wake a thread.
    feed: gst::Pad,
    sink: gst_app::AppSink,
    info: gst_video::VideoInfo,
    interval: Duration,
    elapsed: Duration,
    /// What the last frame was ordered at.
    bitrate: Bitrate,
}

impl H264 {
    pub fn new(make: H264Encoder, format: VideoFormat, first: Bitrate) -> Result<Self> {
        let encoder = make.build()?;
        make.steer(&encoder, first, format.frame_interval() * LARGEST_BUFFER);
        let sink: gst_app::AppSink = pipeline::element("appsink")?.downcast().expect("an appsink");
        let caps =
            gst::Caps::builder("video/x-h264").field("stream-format", "byte-stream").field("alignment", "au");
        sink.set_caps(Some(&caps.build()));
        sink.set_property("sync", false);
        sink.set_property("async", false);
        let pipeline = Pipeline::linking(&[&encoder, sink.upcast_ref()])?;
        pipeline.play("start the encoder")?;

        let info = pipeline::raw_info(&format)?;
        let feed = gst::Pad::new(gst::PadDirection::Src);
        feed.link(&encoder.static_pad("sink").expect("an encoder has a sink pad"))
            .or_cannot("feed the encoder")?;
        feed.set_active(true).or_cannot("feed the encoder")?;
        feed.push_event(gst::event::StreamStart::new("pictures"));
        feed.push_event(gst::event::Caps::new(&info.to_caps().or_cannot("describe the video")?));
        feed.push_event(gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new()));
        Ok(Self {
            make,
            pipeline,
            encoder,
            feed,
            sink,
            info,
            interval: format.frame_interval(),
            elapsed: Duration::ZERO,
            bitrate: first,
        })
    }

    fn step(&mut self, picture: &Picture) -> Result<Bytes> {
        let mut buffer = pipeline::buffer_of(picture, &self.info);
        buffer.make_mut().set_pts(gst::ClockTime::try_from(self.elapsed).ok());
        buffer.make_mut().set_duration(gst::ClockTime::try_from(self.interval).ok());
        self.elapsed += self.interval;
        let coded =
            self.feed.push(buffer).ok().and_then(|_| self.sink.try_pull_sample(PATIENCE)?.buffer_owned());
        // This also empties the bus, where every change of bitrate leaves a message.
        let failure = self.pipeline.failure();
        let coded = coded.and_then(|buffer| buffer.into_mapped_buffer_readable().ok()).ok_or_else(|| {
            let action = format!("encode {}x{} H.264", self.info.width(), self.info.height());
            Error::failed(action, failure.unwrap_or_else(|| "the encoder gave no frame".into()))
        })?;
        Ok(Bytes::copy_from_slice(&coded))
    }
}

impl Coder for H264 {
    fn code(&mut self, picture: &Picture, order: FrameOrder) -> Result<(FrameKind, Vec<Bytes>)> {
        let before = std::mem::replace(&mut self.bitrate, order.bitrate);
        let (bitrate, buffer) = rate_and_buffer(order, before, self.interval);
        self.make.steer(&self.encoder, bitrate, buffer);
        if order.key {
            self.sink.send_event(gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build());
        }
        let unit_type = |unit: &Bytes| annexb::payload(unit).first().map_or(FILLER, |header| header & 0x1F);
        let mut units = annexb::nal_units(&self.step(picture)?);
        units.retain(|unit| ![SEI, DELIMITER, FILLER].contains(&unit_type(unit)));
        let is_key = units.iter().any(|unit| unit_type(unit) == IDR_SLICE);
        Ok((if is_key { FrameKind::I } else { FrameKind::P }, units))
    }
}
