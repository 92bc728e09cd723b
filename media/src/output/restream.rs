//! Passes the coded video and its sound on to other programs: by RTP, MPEG-TS, SRT, RTSP or RTMP.

use std::net::IpAddr;
use std::time::{self, Duration};

use bytes::Bytes;
use gstreamer as gst;
use gstreamer::prelude::*;
use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::Playout;
use hopcast_common::video::Codec;
use hopcast_common::{Instant, secs};

use super::address::{Address, Protocol};
use super::lookup::Lookup;
use super::packaging::{self, AppSources, Codecs};
use super::rtsp::Server;
use super::sink::Sink;
use super::sound::TimedSound;
use super::timeline::{TimedFrame, Timeline};
use crate::conceal::Fill;
use crate::pipeline::Pipeline;
use crate::sound::SoundCodec;
use crate::{Error, Result};

/// The pause between attempts to reach a server.
const RETRY_INTERVAL: Duration = secs(1);

/// A connection that has lasted this long counts as recovered, so its next failure is logged.
const RECOVERY_TIME: Duration = secs(15);

/// How much may wait for a slow peer: a second at 8 Mb/s.
const MAX_BACKLOG_BYTES: u64 = 1_000_000;

/// How long the last frames may take to leave.
const DRAIN_TIMEOUT: gst::ClockTime = gst::ClockTime::from_seconds(2);

pub(super) struct Restream {
    address: Address,
    /// If its host is a name: the look-ups, and the IP address that is being sent to.
    host: Option<(Lookup, Option<IpAddr>)>,
    codecs: Codecs,
    timeline: Timeline,
    transport: Transport,
    writer: Option<Writer>,
    /// When the last stream ended, so that players' clocks run on through the pause before the next.
    ended: Option<time::Instant>,
    /// Whether the user has been warned of the present outage.
    warned: bool,
    dropped: u64,
}

enum Transport {
    Sending { pipeline: Pipeline, sources: AppSources, since: time::Instant },
    Serving(Server),
    Down { since: time::Instant },
}

impl Restream {
    /// Opens for H.264, the usual codec, so that a busy port shows now and players can attach early.
    pub fn open(address: &Address) -> Result<Self> {
        let codecs = Codecs { video: Codec::H264, sound: None };
        let host = Lookup::start(address)?.map(|lookup| (lookup, None));
        let transport = match address.protocol() {
            Protocol::Rtsp => Transport::Serving(Server::start(address, codecs)?),
            _ if host.is_some() => Transport::Down { since: time::Instant::now() },
            _ => send(address, codecs)?,
        };
        let sound_codec =
            if address.protocol() == Protocol::Rtmp { SoundCodec::Aac } else { SoundCodec::Opus };
        let timeline = Timeline::new(Fill::Needed, sound_codec);
        Ok(Self {
            address: address.clone(),
            host,
            codecs,
            timeline,
            transport,
            writer: None,
            ended: None,
            warned: false,
            dropped: 0,
        })
    }

    fn start(&mut self, codecs: Codecs) -> Result<()> {
        if codecs == std::mem::replace(&mut self.codecs, codecs) {
            return Ok(());
        }
        if let Transport::Serving(server) = &self.transport {
            return server.offer(codecs);
        }
        // The old pipeline must let go of its port first.
        self.transport = Transport::Down { since: time::Instant::now() };
        if self.host.is_none() {
            self.transport = send(&self.address, codecs)?;
        }
        Ok(())
    }

    fn reconnect(&self) -> Result<Transport> {
        let mut address = self.address.clone();
        match self.host {
            Some((_, None)) => return Ok(Transport::Down { since: time::Instant::now() }),
            Some((_, Some(ip))) => address.host = ip.to_string(),
            None => {}
        }
        send(&address, self.codecs)
    }

    /// Notices a broken connection, and makes a new one when it is time.
    fn keep_connected(&mut self) {
        let has_moved =
            self.host.as_mut().is_some_and(|(lookup, ip)| std::mem::replace(ip, lookup.ip()) != *ip);
        let outcome = match &self.transport {
            _ if has_moved => self.reconnect(),
            Transport::Sending { pipeline, since, .. } => match pipeline.failure() {
                Some(cause) => {
                    Err(Error::failed(format!("send to {}", self.address), self.address.redact(&cause)))
                }
                None => {
                    self.warned &= since.elapsed() < RECOVERY_TIME;
                    return;
                }
            },
            Transport::Down { since } if since.elapsed() >= RETRY_INTERVAL => self.reconnect(),
            Transport::Down { .. } | Transport::Serving(_) => return,
        };
        self.transport = outcome.unwrap_or_else(|error| {
            if !std::mem::replace(&mut self.warned, true) {
                tracing::warn!("{error}; trying again every second");
            }
            Transport::Down { since: time::Instant::now() }
        });
    }

    fn sources(&self) -> Option<AppSources> {
        match &self.transport {
            Transport::Sending { sources, .. } => Some(sources.clone()),
            Transport::Serving(server) => server.sources(),
            Transport::Down { .. } => None,
        }
    }

    fn forward(&mut self, frame: TimedFrame) {
        self.keep_connected();
        let sources = self.sources();
        if sources.as_ref() != self.writer.as_ref().map(|writer| &writer.sources) {
            self.writer = sources.map(|sources| Writer { sources, origin: None, in_sync: false });
        }
        let sent = self.writer.as_mut().is_some_and(|writer| writer.push(frame));
        // A server with no players, or with one that waits for its first key frame, loses nothing.
        let expected = !matches!(self.transport, Transport::Serving(_))
            || self.writer.as_ref().is_some_and(|writer| writer.origin.is_some());
        self.dropped += u64::from(expected && !sent);
    }
}

impl Sink for Restream {
    fn step(&mut self, step: &Playout) -> Result<()> {
        if let Playout::Start(_) = step {
            self.timeline.pause(self.ended.take().map(|ended| ended.elapsed()).unwrap_or_default());
        }
        let (frames, sounds) = (self.timeline.take(step), self.timeline.take_sound(step)?);
        match step {
            Playout::Start(stream) => {
                self.start(Codecs { video: stream.format.codec, sound: self.timeline.sound() })?
            }
            Playout::End { .. } => self.ended = Some(time::Instant::now()),
            Playout::Decode(_) | Playout::Show(_) | Playout::Sound(_) => {}
        }
        frames.into_iter().for_each(|frame| self.forward(frame));
        if let Some(writer) = &self.writer {
            sounds.into_iter().for_each(|sound| writer.push_sound(sound));
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let ending = self.writer.take().is_some_and(|writer| writer.sources.close());
        if let (true, Transport::Sending { pipeline, .. }) = (ending, &self.transport) {
            let ends = [gst::MessageType::Eos, gst::MessageType::Error];
            pipeline.bus().and_then(|bus| bus.timed_pop_filtered(DRAIN_TIMEOUT, &ends));
        }
        Ok(())
    }

    fn is_live(&self) -> bool {
        true
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        match &self.writer {
            Some(writer) if writer.in_sync => KeyFrameDemand::NETWORK_OUTPUT,
            Some(_) => KeyFrameDemand::Now,
            None => KeyFrameDemand::None,
        }
    }

    fn frames_dropped(&self) -> u64 {
        self.dropped
    }
}

/// Writes to one pipeline. It starts at a key frame, and starts again at one after it has overflowed.
struct Writer {
    sources: AppSources,
    origin: Option<Instant>,
    in_sync: bool,
}

impl Writer {
    /// Whether the frame went in.
    fn push(&mut self, frame: TimedFrame) -> bool {
        let key = frame.parameter_sets.is_some();
        self.in_sync = (self.in_sync || key) && self.sources.video.current_level_bytes() < MAX_BACKLOG_BYTES;
        if !self.in_sync {
            return false;
        }
        let origin = *self.origin.get_or_insert(frame.dts);
        let mut buffer = timed_buffer(frame.data, frame.pts.since(origin), frame.dts.since(origin));
        if !key {
            buffer.make_mut().set_flags(gst::BufferFlags::DELTA_UNIT);
        }
        // It is refused only by a pipeline that has failed, which reports that itself, or whose last player has
        // just left.
        let _ = self.sources.video.push_buffer(buffer);
        true
    }

    fn push_sound(&self, sound: TimedSound) {
        let source =
            self.sources.sound.as_ref().filter(|source| source.current_level_bytes() < MAX_BACKLOG_BYTES);
        if let Some((source, origin)) = source.zip(self.origin.filter(|&origin| origin <= sound.pts)) {
            let mut buffer = timed_buffer(sound.data, sound.pts.since(origin), sound.pts.since(origin));
            buffer.make_mut().set_duration(gst::ClockTime::try_from(sound.length).ok());
            let _ = source.push_buffer(buffer);
        }
    }
}

fn timed_buffer(data: Bytes, pts: Duration, dts: Duration) -> gst::Buffer {
    let mut buffer = gst::Buffer::from_slice(data);
    buffer.make_mut().set_pts(gst::ClockTime::try_from(pts).ok());
    buffer.make_mut().set_dts(gst::ClockTime::try_from(dts).ok());
    buffer
}

fn send(address: &Address, codecs: Codecs) -> Result<Transport> {
    let (pipeline, sources) = packaging::pipeline_to(address, codecs)?;
    Ok(Transport::Sending { pipeline, sources, since: time::Instant::now() })
}
