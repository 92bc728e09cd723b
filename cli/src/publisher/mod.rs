//! The sending end of a stream.

mod camera;
mod depth;
mod encoders;
mod input;
mod reencoder;
mod sound;
mod steering;
mod stream;

use std::fmt;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hopcast_media::{AccessUnitParser, Captured, Parsed, Picture, SourceFormat, SourceFrame};
use hopcast_sender::SenderStats;

pub(crate) use self::depth::DepthLayer;
pub use self::input::{EncoderFeedback, Input};
pub(crate) use self::sound::CaptureClock;
pub(crate) use self::stream::{POLL_INTERVAL, Progress, Stream, StreamOptions};
use crate::config::PublisherConfig;
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::stop::Stop;

/// A longer step in the timestamps is a change of clock, and not a pause.
const MAX_GAP: Duration = Duration::from_secs(3600);

/// Sends one stream from a [`Mesh`]. Encoding is done on the caller's thread.
///
/// Dropping it ends the stream. [`Publisher::finish`] also waits for the last frames to arrive.
pub struct Publisher {
    mesh: Mesh,
    config: PublisherConfig,
    input: Input,
    /// For coded input.
    parser: Option<AccessUnitParser>,
    /// Coded input has none until its first key frame has given the format.
    stream: Option<Stream>,
    live: bool,
    /// The number of the last picture, its timestamp in the stream, and the one that it was given with.
    last_picture: Option<(u64, Duration, Duration)>,
}

impl Publisher {
    /// Offers a stream, and starts looking for its viewers. It does not wait for them.
    pub fn new(mesh: &Mesh, config: &PublisherConfig, input: Input) -> Result<Self> {
        let mut publisher = Self::unopened(mesh, config, input)?;
        publisher.open_input(input)?;
        Ok(publisher)
    }

    /// For a source that has been parsed already. Its frames go in through [`Publisher::stream`].
    pub(crate) fn of_source(
        mesh: &Mesh,
        config: &PublisherConfig,
        source: SourceFormat,
        options: StreamOptions,
    ) -> Result<Self> {
        let input = match source {
            SourceFormat::Raw(video) => Input::Pictures(video),
            SourceFormat::Coded(format) => Input::Passthrough(format.codec, format.video.frame_rate),
        };
        input.check_against(config)?;
        if matches!(input, Input::Passthrough(..))
            && !config.camera.reencode
            && config.encoder != Default::default()
        {
            mesh.warn("--encoder has no effect with --passthrough, unless --reencode is given too");
        }
        let mut publisher = Self::unopened(mesh, config, input)?;
        publisher.stream = Some(Stream::open(mesh, config, source, options)?);
        Ok(publisher)
    }

    pub(crate) fn stream(&mut self) -> Option<&mut Stream> {
        self.stream.as_mut()
    }

    /// Changes the size, frame rate or kind of the input. To the viewers, the stream restarts.
    pub fn set_input(&mut self, input: Input) -> Result<()> {
        if input == self.input { Ok(()) } else { self.open_input(input) }
    }

    /// Says whether frames come as they happen, which is the default.
    ///
    /// A live frame is sent at once, or dropped if no viewer has answered. Otherwise frames are sent at
    /// the pace of their timestamps, and the first is held for the viewers: sending the second waits for them.
    pub fn set_live(&mut self, live: bool) {
        self.live = live;
        self.stream.iter_mut().for_each(|stream| stream.frames().set_live(live));
    }

    /// Waits for at most `timeout` until the viewers have answered, and says whether they have. Live
    /// input waits for the first of them only.
    ///
    /// Coded input looks for them only once it has had a key frame. Until then this is `false` at once.
    pub fn wait_for_viewers(&mut self, timeout: Duration) -> Result<bool> {
        let start = Instant::now();
        while let Some(stream) = &self.stream {
            if stream.awaited_viewers().is_none() {
                return self.send_queued().map(|_| true);
            }
            let Some(left) = timeout.checked_sub(start.elapsed()) else { break };
            std::thread::sleep(left.min(POLL_INTERVAL));
        }
        Ok(false)
    }

    /// Encodes and sends a picture of [`Input::Pictures`], unless it could not arrive in time.
    ///
    /// Its latency counts from this call. Timestamps may start anywhere. One that does not rise, or that
    /// jumps by an hour, counts as one frame interval after the last.
    pub fn send_picture(&mut self, picture: Picture, timestamp: Duration) -> Result<()> {
        let arrived = Instant::now();
        let Input::Pictures(video) = self.input else {
            return Err(Error::config("this publisher takes coded frames: give it Input::Pictures"));
        };
        let (width, height) = (picture.width(), picture.height());
        if (width, height) != (video.width, video.height) {
            let expected = format!("{}x{}", video.width, video.height);
            return Err(Error::config(format!(
                "a picture is {width}x{height}, not {expected}: change the input first"
            )));
        }
        self.await_held_frames()?;
        let (number, in_stream) =
            self.last_picture.map_or((0, Duration::ZERO), |(number, in_stream, given)| {
                let step = timestamp
                    .checked_sub(given)
                    .filter(|step| (Duration::from_nanos(1)..MAX_GAP).contains(step));
                (number + 1, in_stream + step.unwrap_or(video.frame_interval()))
            });
        self.last_picture = Some((number, in_stream, timestamp));
        let frame = SourceFrame { number, timestamp: in_stream, picture };
        self.stream.iter_mut().for_each(|stream| stream.push(Captured::Raw(frame.clone()), arrived));
        self.send_queued().map(drop)
    }

    /// Sends one access unit of coded input, in Annex B form and in decoding order. `timestamp` is its PTS.
    ///
    /// Its latency counts from this call. Frames before the first key frame are dropped.
    pub fn send_coded(
        &mut self,
        access_unit: impl Into<Bytes>,
        timestamp: Option<Duration>,
    ) -> Result<EncoderFeedback> {
        let Some(parser) = &mut self.parser else {
            return Err(Error::config(
                "this publisher takes pictures: give it Input::Encoder or Input::Passthrough",
            ));
        };
        let parsed = parser.push(&access_unit.into(), timestamp).map_err(Error::media)?;
        self.await_held_frames()?;
        self.send_parsed(parsed)?;
        let now = self.mesh.handle().now();
        let unsteered = EncoderFeedback { bitrate: self.config.max_bitrate, key_frame: false };
        let encoder = self.stream.as_mut().and_then(|stream| stream.frames().external_encoder());
        Ok(encoder.map_or(unsteered, |encoder| EncoderFeedback {
            bitrate: encoder.bitrate(),
            key_frame: encoder.take_key_frame_request(now),
        }))
    }

    /// The figures of the stream since it last started. Coded input has none before its first key frame.
    pub fn stats(&self) -> Option<SenderStats> {
        self.stream.as_ref()?.with_sender(|sender, _| sender.stats())
    }

    /// Ends the stream, and waits until its last frame is delivered or overdue: the latency and a second at most.
    pub fn finish(mut self) -> Result<Option<SenderStats>> {
        let sent = self.flush_parser();
        if let Some(stream) = &mut self.stream {
            stream.end();
            stream.drain();
        }
        sent.map(|()| self.stats())
    }

    fn unopened(mesh: &Mesh, config: &PublisherConfig, input: Input) -> Result<Self> {
        config.check_for(mesh.name())?;
        Ok(Self {
            mesh: mesh.clone(),
            config: config.clone(),
            input,
            parser: None,
            stream: None,
            live: true,
            last_picture: None,
        })
    }

    fn open_input(&mut self, input: Input) -> Result<()> {
        input.check()?;
        input.check_against(&self.config)?;
        self.flush_parser()?;
        self.parser = match input {
            Input::Pictures(video) => self.restart(SourceFormat::Raw(video), false).map(|()| None)?,
            Input::Encoder(codec, rate) | Input::Passthrough(codec, rate) => {
                Some(AccessUnitParser::new(codec, rate).map_err(Error::media)?)
            }
        };
        self.input = input;
        Ok(())
    }

    fn restart(&mut self, source: SourceFormat, steered: bool) -> Result<()> {
        let options = StreamOptions {
            steered,
            replaces: self.stream.as_ref().map(Stream::sender_id),
            steering: self.stream.as_mut().and_then(Stream::take_steering),
            ..Default::default()
        };
        self.stream = Some(Stream::open(&self.mesh, &self.config, source, options)?);
        self.set_live(self.live);
        Ok(())
    }

    fn flush_parser(&mut self) -> Result<()> {
        let held = self.parser.as_mut().map(AccessUnitParser::flush).unwrap_or_default();
        self.send_parsed(held)
    }

    fn send_parsed(&mut self, parsed: Vec<Parsed>) -> Result<()> {
        for item in parsed {
            match (item, &mut self.stream) {
                (Parsed::Format(format), _) => {
                    self.restart(SourceFormat::Coded(format), matches!(self.input, Input::Encoder(..)))?;
                }
                (Parsed::Frame(frame), Some(stream)) => stream.push(Captured::Coded(frame), Instant::now()),
                (Parsed::Frame(_), None) => {}
            }
            self.send_queued()?;
        }
        Ok(())
    }

    /// Sends all that can be sent. Returns whether a frame is still held for the viewers.
    fn send_queued(&mut self) -> Result<bool> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        loop {
            match stream.advance(&Stop::default())? {
                Progress::Passed(_) => {}
                Progress::NeedFrame => return Ok(false),
                Progress::AwaitViewers => return Ok(true),
            }
        }
    }

    fn await_held_frames(&mut self) -> Result<()> {
        while !self.live && self.send_queued()? {
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        if !self.mesh.handle().is_poisoned() {
            self.stream.iter_mut().for_each(Stream::end);
        }
    }
}

impl fmt::Debug for Publisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Publisher({}/{})", self.mesh.name(), self.config.stream)
    }
}
