//! A file's sound. FFmpeg reads it, as it does the pictures, so that the two agree on the file's clock.

use std::path::{Path, PathBuf};
use std::time::Instant;

use av::format::Sample;
use ffmpeg_next as av;
use gstreamer as gst;
use gstreamer::prelude::*;
use gstreamer_app::{AppSink, AppSrc, AppSrcCallbacks};

use super::cues::{Cue, Cues};
use super::raw;
use super::reader::{Chunk, SoundReader};
use crate::input::Demuxer;
use crate::pipeline::Pipeline;
use crate::{Error, Result};

/// Added to a file's times on their way through GStreamer, which has no negative ones.
const BIAS_NANOS: i64 = 86_400 * 1_000_000_000;

/// A seek goes this much before the sound that is wanted, for the decoder to settle.
const PRE_ROLL_NANOS: i64 = 500_000_000;

pub(super) struct FileSound {
    cues: Cues,
    pass: Option<u32>,
    /// `None` while the pass is silent.
    reading: Option<(PathBuf, Pipeline, AppSink)>,
}

impl FileSound {
    /// A single file must have sound. In a list, one that has none is silent.
    pub fn open(cues: Cues) -> Result<Self> {
        cues.only_file.as_deref().map(Track::open).transpose()?;
        Ok(Self { cues, pass: None, reading: None })
    }
}

impl SoundReader for FileSound {
    fn next(&mut self, pass: u32, deadline: Instant) -> Option<Chunk> {
        if self.pass.replace(pass) != Some(pass) {
            let open = |cue| read(cue).inspect_err(|error| tracing::info!("{error}; sending silence")).ok();
            self.reading = self.cues.of(pass).and_then(open);
        }
        let Some((path, pipeline, sink)) = &self.reading else { return Some(Chunk::endless_silence()) };
        let Some(sample) = raw::pull(sink, deadline) else {
            if let Some(cause) = pipeline.failure() {
                tracing::warn!("{}: its sound stops: {cause}", path.display());
                self.reading = None;
            }
            return None;
        };
        raw::chunk_of(&sample, gst::ClockTime::ZERO)
            .map(|chunk| Chunk { nanos: chunk.nanos - BIAS_NANOS, ..chunk })
    }

    fn reopen(&self) -> Option<Box<dyn SoundReader>> {
        Some(Box::new(Self { cues: self.cues.clone(), pass: None, reading: None }))
    }
}

fn read(Cue { path, from }: Cue) -> Result<(PathBuf, Pipeline, AppSink)> {
    let mut track = Track::open(&path)?;
    // If the seek fails, the sound up to there is read and discarded.
    let _ = from.map(|nanos| track.demuxer.seek(nanos.saturating_sub(PRE_ROLL_NANOS)));
    let tail = raw::tail("sync=false max-buffers=16");
    let pipeline = Pipeline::parse(&format!("appsrc name=source format=time ! {tail}"))?;
    let source: AppSrc = pipeline.by_name("source").and_downcast().expect("named above");
    // Neither call fails unless the pipeline is stopping.
    let feed = move |source: &AppSrc, _| match track.next_sample() {
        Some(sample) => drop(source.push_sample(&sample)),
        None => drop(source.end_of_stream()),
    };
    source.set_callbacks(AppSrcCallbacks::builder().need_data(feed).build());
    pipeline.play("read the sound")?;
    let sink = raw::sink_in(&*pipeline).expect("the tail has one");
    Ok((path, pipeline, sink))
}

struct Track {
    demuxer: Demuxer,
    decoder: av::decoder::Audio,
    /// Where the last frame ended, for one that has no time of its own.
    end: i64,
}

impl Track {
    fn open(path: &Path) -> Result<Self> {
        let demuxer = Demuxer::open_sound(path)?;
        let track = demuxer.track();
        let open = || {
            let mut decoder = av::codec::Context::from_parameters(track.parameters())?.decoder();
            decoder.set_packet_time_base(track.time_base());
            decoder.audio()
        };
        let decoder = open().map_err(|error| {
            Error::file(
                path,
                format!("FFmpeg cannot decode its {} sound: {error}", track.parameters().id().name()),
            )
        })?;
        Ok(Self { demuxer, decoder, end: 0 })
    }

    /// Damage is passed over, and becomes a gap.
    fn next_sample(&mut self) -> Option<gst::Sample> {
        let mut frame = av::frame::Audio::empty();
        loop {
            match self.decoder.receive_frame(&mut frame) {
                Ok(()) => match self.sample_of(&frame) {
                    Some(sample) => return Some(sample),
                    None => continue,
                },
                Err(av::Error::Eof) => return None,
                Err(_) => {}
            }
            match self.demuxer.next_packet().ok()? {
                Some(packet) => drop(self.decoder.send_packet(&packet)),
                None => drop(self.decoder.send_eof()),
            }
        }
    }

    fn sample_of(&mut self, frame: &av::frame::Audio) -> Option<gst::Sample> {
        let nanos = frame.timestamp().map_or(self.end, |ticks| self.demuxer.nanos(ticks));
        self.end =
            nanos.saturating_add((frame.samples() as i64 * 1_000_000_000).checked_div(frame.rate().into())?);
        let caps = caps_of(frame)?;
        let mut buffer = gst::Buffer::from_mut_slice(interleaved(frame));
        buffer
            .make_mut()
            .set_pts(gst::ClockTime::from_nseconds(nanos.checked_add(BIAS_NANOS)?.try_into().ok()?));
        Some(gst::Sample::builder().buffer(&buffer).caps(&caps).build())
    }
}

fn caps_of(frame: &av::frame::Audio) -> Option<gst::Caps> {
    let format = match frame.format() {
        Sample::U8(_) => "U8",
        Sample::I16(_) => "S16LE",
        Sample::I32(_) => "S32LE",
        Sample::F32(_) => "F32LE",
        Sample::F64(_) => "F64LE",
        Sample::I64(_) | Sample::None => return None,
    };
    let channels = Some(u32::from(frame.channels())).filter(|channels| (1..64).contains(channels))?;
    // The two libraries number the speakers alike, but for a second subwoofer that GStreamer has after the ninth.
    let speakers = frame.channel_layout().bits();
    let speakers = speakers & 0x1ff | (speakers & 0x600) << 1;
    let speakers = if speakers.count_ones() == channels { speakers } else { (1 << channels) - 1 };
    let caps = gst::Caps::builder("audio/x-raw")
        .field("format", format)
        .field("layout", "interleaved")
        .field("rate", frame.rate() as i32)
        .field("channels", channels as i32)
        .field_if("channel-mask", gst::Bitmask::new(speakers), channels > 2);
    Some(caps.build())
}

fn interleaved(frame: &av::frame::Audio) -> Vec<u8> {
    let channels = usize::from(frame.channels());
    let (planes, step) = if frame.is_planar() { (channels, 1) } else { (1, channels) };
    let step = step * frame.format().bytes();
    #[allow(unsafe_code, reason = "ffmpeg-next gives the bytes of only the first plane of sound")]
    // SAFETY: a decoded frame has a plane for each channel if it is planar, and else one, each with all its samples.
    let plane = |index| unsafe {
        std::slice::from_raw_parts(*(*frame.as_ptr()).extended_data.add(index), frame.samples() * step)
    };
    let planes: Vec<&[u8]> = (0..planes).map(plane).collect();
    (0..frame.samples())
        .flat_map(|at| planes.iter().flat_map(move |plane| &plane[at * step..][..step]))
        .copied()
        .collect()
}
