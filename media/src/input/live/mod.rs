//! Cameras and network streams, captured by GStreamer and reconnected when they fail.

mod camera;
mod capture;
mod connection;
mod head;
mod rtp;
mod stall;
mod udp;

use std::time::{Duration, Instant};

use gstreamer as gst;
use gstreamer_video as gst_video;
use gstreamer_video::VideoFrameExt;
use hopcast_common::video::{Codec, Fraction, VideoFormat};

pub use self::camera::{Camera, CameraMode, cameras};
use self::capture::Capture;
use self::connection::TimedSample;
use super::frames::Frames;
use super::passthrough::{self, LivePacket, Packet};
use super::size::size_problem;
use super::sound::{OwnSound, Tap};
use super::timeline::{self, Timeline};
use super::{CancelToken, LiveSpec, SourceOptions, colour};
use crate::error::ResultExt;
use crate::libav::Scaler;
use crate::{Error, Result, SourceFrame, pipeline};

/// How many frames are timed when a source does not declare its rate.
const RATE_PROBE_FRAMES: usize = 12;

/// Fewer are, once they have taken this long.
const RATE_PROBE_TIME: Duration = Duration::from_secs(1);

pub(super) fn open(
    spec: &LiveSpec,
    options: SourceOptions,
    cancel: CancelToken,
) -> Result<(Frames, OwnSound)> {
    let (tap, sound) = match spec {
        LiveSpec::V4l2(_) | LiveSpec::Libcamera(_) => (None, OwnSound::Camera),
        _ if options.sound => {
            let (tap, tap_reader) = Tap::new();
            (Some(tap), OwnSound::Live(tap_reader))
        }
        _ => (None, OwnSound::None),
    };
    let frames = start(spec, options, Capture::new(spec.clone(), options, tap, cancel)?)?;
    Ok((frames, sound))
}

/// Waits for the source's first frames, which settle the format of all pictures that follow.
fn start(spec: &LiveSpec, options: SourceOptions, mut capture: Capture) -> Result<Frames> {
    let first = capture
        .next()
        .unwrap_or_else(|| Err(Error::Unsupported(format!("{spec} ended without giving any video"))))?;
    let declared = declared_rate(&first)?;
    let mut ahead = vec![first];
    let frame_rate = declared.map_or_else(|| measure_rate(&mut ahead, &mut capture), Ok)?;
    if options.passthrough {
        let packets = ahead.into_iter().map(Ok).chain(capture).map(|frame| packet(&frame?));
        return passthrough::open_live(frame_rate, packets);
    }
    let native = pipeline::format_of(&raw_info(&ahead[0].sample)?, frame_rate);
    if let Some(problem) = size_problem(&native) {
        return Err(Error::failed(format!("read {spec}"), problem));
    }
    Ok(pictures(native, ahead.into_iter().map(Ok).chain(capture)))
}

fn declared_rate(timed: &TimedSample) -> Result<Option<Fraction>> {
    Ok(timed.description()?.get("framerate").ok().and_then(pipeline::fraction))
}

/// Adds a few frames to those read `ahead`, and times them.
fn measure_rate(ahead: &mut Vec<TimedSample>, capture: &mut Capture) -> Result<Fraction> {
    let start = Instant::now();
    while ahead.len() <= RATE_PROBE_FRAMES && start.elapsed() < RATE_PROBE_TIME {
        let Some(frame) = capture.next() else { break };
        ahead.push(frame?);
    }
    Ok(timeline::live_frame_rate(
        ahead.iter().filter_map(|frame| Some(frame.nanos? as f64 / 1e9)).collect(),
        ahead.iter().filter_map(|frame| Some(frame.arrived?.duration_since(start).as_secs_f64())).collect(),
    ))
}

/// The samples' pictures, brought to `format` even if the source changes its own.
fn pictures(
    format: VideoFormat,
    samples: impl Iterator<Item = Result<TimedSample>> + Send + 'static,
) -> Frames {
    let mut scaler = Scaler::to(format.width, format.height);
    let mut timeline = Timeline::new(format.frame_rate, false);
    let clock_map = timeline.clock_map.clone();
    let frames = samples.zip(0..).map(move |(timed, number)| {
        let timed = timed?;
        let info = raw_info(&timed.sample)?;
        let tags = colour::tags_of_colorimetry(info.colorimetry());
        let mut picture =
            scaler.scale(&pipeline::picture_of(timed.buffer()?, &info)?.with_colour_tags(tags))?;
        if pipeline::format_of(&info, Fraction::ONE).colour.full_range != format.colour.full_range {
            picture = colour::change_range(&picture, format.colour.full_range);
        }
        Ok(SourceFrame { number, timestamp: timeline.next_arrival(timed.nanos, timed.arrived), picture })
    });
    Frames::raw(format, frames).with_clock_map(clock_map)
}

/// What `take` makes of each 16-bit map that a pipeline gives: of its format, its plane and that plane's stride.
pub(crate) fn capture_depth<T>(
    spec: LiveSpec,
    cancel: CancelToken,
    take: fn(VideoFormat, &[u8], usize) -> T,
) -> Result<impl Iterator<Item = Result<T>> + Send> {
    let capture =
        Capture::new(spec, SourceOptions { depth: true, ..SourceOptions::default() }, None, cancel)?;
    Ok(capture.map(move |timed| {
        let timed = timed?;
        let info = raw_info(&timed.sample)?;
        let format = pipeline::format_of(&info, pipeline::fraction(info.fps()).unwrap_or(Fraction::ONE));
        size_problem(&format).map_or(Ok(()), Err).or_cannot("read depth")?;
        let frame = gst_video::VideoFrameRef::from_buffer_ref_readable(timed.buffer()?, &info)
            .or_cannot("read depth")?;
        Ok(take(format, frame.planes_data()[0], frame.plane_stride()[0] as usize))
    }))
}

fn raw_info(sample: &gst::Sample) -> Result<gst_video::VideoInfo> {
    let caps = sample.caps().ok_or("it has no format").or_cannot("read a frame")?;
    gst_video::VideoInfo::from_caps(caps).or_cannot("read a frame")
}

fn packet(timed: &TimedSample) -> Result<LivePacket> {
    let data = timed.buffer()?.map_readable().or_cannot("read a frame")?;
    let units = crate::annexb::nal_units(&bytes::Bytes::copy_from_slice(&data));
    Ok(LivePacket {
        packet: Packet { units, nanos: timed.nanos, arrived: timed.arrived },
        codec: if timed.description()?.has_name("video/x-h265") { Codec::H265 } else { Codec::H264 },
        declared_rate: declared_rate(timed)?,
        is_first: timed.is_first,
    })
}
