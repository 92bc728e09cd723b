//! Drives a stream's frame loop in real time: it sleeps and encodes on the caller's thread, outside the node's lock.

use std::time::{Duration, Instant};

use hopcast_common::coding::{Encoded, FramePlan};
use hopcast_common::video::{CodedFrame, EncoderTarget, FrameKind, StreamFormat};
use hopcast_common::{Bitrate, Name, millis};
use hopcast_media::archive::LiveOrigin;
use hopcast_media::{Captured, Picture, Soundtrack, SourceFormat};
use hopcast_relay::Node;
use hopcast_sender::{Sender, SenderConfig};
use hopcast_session::{
    Content, EncodeJob, Frame, FrameEvent, FrameLoop, FrameLoopConfig, LayerKind, Passed, SenderId, Step,
};

use super::camera::Camera;
use super::depth::DepthLayer;
use super::encoders::Encoders;
use super::sound::SoundThread;
use super::steering::Steering;
use crate::config::PublisherConfig;
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::random::random_u32;
use crate::stop::Stop;

/// How often a wait for the viewers looks whether they have answered.
pub const POLL_INTERVAL: Duration = millis(20);

/// A frame that is coded only for a recording may take this much of the bitrate.
const MAX_UNSENT_FRAME: Duration = millis(200);

/// What a stream has besides its video.
#[derive(Default)]
pub struct StreamOptions {
    pub sound: Option<Soundtrack>,
    pub depth: Option<DepthLayer>,
    /// Its coded frames come from an encoder that follows [`FrameLoop::external_encoder`].
    pub steered: bool,
    /// It starts together with the node's other stored views.
    pub in_rig: bool,
    /// The sender that it takes the place of.
    pub replaces: Option<SenderId>,
    /// That stream's hold on its camera.
    pub steering: Option<Steering>,
}

/// How far a stream has come.
pub enum Progress {
    /// It is ready for the source's next frame.
    NeedFrame,
    /// It holds a stored frame until the viewers answer.
    AwaitViewers,
    /// A frame has been sent or skipped.
    Passed(Passed<Picture>),
}

/// One run of a stream, in one format.
pub struct Stream {
    mesh: Mesh,
    frames: FrameLoop<Picture>,
    sender_config: SenderConfig,
    /// `None` for video that is coded already.
    encoders: Option<Encoders>,
    /// For coded video that is steered or re-encoded.
    camera: Option<Camera>,
    sound: Option<SoundThread>,
    /// Where it began, until that is taken.
    origin: Option<LiveOrigin>,
    recording_needs_key: bool,
    /// The encoder predicts from frames that only a recording has, so the viewers need a key frame.
    has_unsent_references: bool,
}

impl Stream {
    /// Starts its senders, which begin to look for their viewers.
    pub fn open(
        mesh: &Mesh,
        config: &PublisherConfig,
        source: SourceFormat,
        options: StreamOptions,
    ) -> Result<Self> {
        let StreamOptions { sound, depth, steered, in_rig, replaces, steering } = options;
        let (format, encoders) = match source {
            SourceFormat::Raw(video) => {
                let encoders = Encoders::open(config, video, depth).map_err(Error::media)?;
                (encoders.format(), Some(encoders))
            }
            SourceFormat::Coded(format) => (format, None),
        };
        let camera = Camera::open(mesh, config, format, steering)?;
        let video = SenderConfig {
            adaptive: encoders.is_some() || steered,
            second_encoder: encoders.is_some(),
            sound: sound.as_ref().map(Soundtrack::bitrate),
            ..config.sender_config(random_u32())
        };
        let depth = encoders.as_ref().and_then(Encoders::depth).map(|depth| {
            let stream = depth.stream().clone();
            Sender::new(
                SenderConfig { stream, gop: None, ..config.sender_config(random_u32()) },
                depth.format(),
            )
        });
        let (sender, depth_sender) = mesh.reconfigure(|app, now| {
            if replaces.is_none() && app.session.is_sending(&config.stream) {
                let (node, stream) = (mesh.name(), &config.stream);
                return Err(Error::config(format!(
                    "{node} already sends {stream}: give each stream its own name"
                )));
            }
            let depth_sender = depth.map(|depth| app.session.add_sender(depth));
            let sender = Sender::new(video.clone(), format);
            Ok(match replaces {
                Some(id) => (app.session.replace_sender(now, id, sender), depth_sender),
                None => (app.session.add_sender(sender), depth_sender),
            })
        })?;
        let interval = format.video.frame_interval();
        let sound =
            sound.map(|track| SoundThread::start(track, mesh.clone(), sender, interval, config.latency));
        let frames = FrameLoop::new(FrameLoopConfig {
            sender,
            depth_sender,
            format,
            latency: config.latency,
            await_viewers: config.wait_for_viewers,
            in_rig,
            steered_from: steered.then_some(config.max_bitrate),
        });
        Ok(Self {
            mesh: mesh.clone(),
            frames,
            sender_config: video,
            encoders,
            camera,
            sound: sound.transpose()?,
            origin: None,
            recording_needs_key: false,
            has_unsent_references: false,
        })
    }

    pub fn frames(&mut self) -> &mut FrameLoop<Picture> {
        &mut self.frames
    }

    pub fn format(&self) -> StreamFormat {
        self.frames.config().format
    }

    pub fn sender_id(&self) -> SenderId {
        self.frames.config().sender
    }

    /// Gives up its hold on the camera, for the stream that replaces it.
    pub fn take_steering(&mut self) -> Option<Steering> {
        self.camera.take()?.into_steering()
    }

    /// Where it began among the source's frames, once after each start.
    pub fn take_origin(&mut self) -> Option<LiveOrigin> {
        self.origin.take()
    }

    /// Changes its maximum bitrate and its priority, from the next frame on.
    pub fn set_share(&mut self, max_bitrate: Bitrate, priority: u8) {
        (self.sender_config.max_bitrate, self.sender_config.tuning.priority) = (max_bitrate, priority);
        let FrameLoopConfig { sender, depth_sender, .. } = *self.frames.config();
        self.mesh.with_session(|session, _, _| {
            for id in [sender].into_iter().chain(depth_sender) {
                session.sender_mut(id).into_iter().for_each(|sender| sender.set_share(max_bitrate, priority));
            }
        });
        self.camera.iter_mut().for_each(|camera| camera.set_max_bitrate(max_bitrate));
    }

    /// Runs `act` on the video's sender, while there is one.
    pub fn with_sender<T>(&self, act: impl FnOnce(&mut Sender, &Node) -> T) -> Option<T> {
        self.mesh.with_session(|session, node, _| Some(act(session.sender_mut(self.sender_id())?, node)))
    }

    /// See [`FrameLoop::awaited_viewers`].
    pub fn awaited_viewers(&self) -> Option<Vec<Name>> {
        self.mesh.with_session(|session, _, _| self.frames.awaited_viewers(session))
    }

    /// Whether a command has it recorded on this node.
    pub fn is_recorded(&self) -> bool {
        self.mesh.recordings().is_recording(&self.sender_config.stream)
    }

    /// Adds a frame that the source gave at `arrived`.
    pub fn push(&mut self, frame: Captured, arrived: Instant) {
        let arrived = self.mesh.handle().now() - arrived.elapsed();
        match frame {
            Captured::Coded(coded) => self.push_coded(coded, arrived),
            Captured::Raw(raw) => self.frames.push(Frame {
                number: raw.number,
                timestamp: raw.timestamp,
                arrived,
                content: Content::Raw(raw.picture),
            }),
        }
    }

    fn push_coded(&mut self, coded: CodedFrame, arrived: hopcast_common::Instant) {
        let id = self.sender_id();
        let Some(camera) = &mut self.camera else { return self.frames.push(Frame::coded(coded, arrived)) };
        let (now, room) = self.mesh.with_session(|session, _, now| {
            (now, session.sender_mut(id).and_then(|sender| sender.main_layer().room(now)))
        });
        if self.frames.external_encoder().is_some_and(|encoder| encoder.take_key_frame_request(now)) {
            camera.request_key_frame();
        }
        let plan = camera.plan(now, coded, arrived, room);
        if let Some(format) = plan.restart {
            self.restart(format);
        }
        self.frames.set_steered(plan.is_steered.then_some(self.sender_config.max_bitrate));
        self.with_sender(|sender, _| sender.main_layer().set_adaptive(plan.is_adaptive));
        plan.frames.into_iter().for_each(|frame| self.frames.push(frame));
    }

    /// Goes on in another format. To the viewers, the stream restarts.
    fn restart(&mut self, format: StreamFormat) {
        self.sender_config.session = random_u32();
        let sender = Sender::new(self.sender_config.clone(), format);
        self.mesh.reconfigure(|app, now| app.session.replace_sender(now, self.sender_id(), sender));
        // The sound's thread goes on counting from the first picture of all.
        self.frames = self.frames.successor(format, self.sound.is_some());
    }

    /// Sends the next frame, if there is one to send. A request to `stop` cuts its wait short.
    pub fn advance(&mut self, stop: &Stop) -> Result<Progress> {
        if self.frames.is_idle() {
            return Ok(Progress::NeedFrame);
        }
        if !self.frames.has_started() && self.frames.is_live() && self.is_recorded() {
            self.frames.start_without_viewers();
        }
        let mut step = self.poll();
        loop {
            self.report_events();
            step = match step {
                Step::NeedFrame => return Ok(Progress::NeedFrame),
                Step::AwaitViewers => return Ok(Progress::AwaitViewers),
                Step::WaitUntil(at) if stop.wait_for(at.since(self.mesh.handle().now())) => {
                    return Ok(Progress::NeedFrame);
                }
                Step::WaitUntil(_) => self.poll(),
                Step::Encode(mut job) => {
                    job.plan.target.key |= self.has_unsent_references && job.layer == LayerKind::Main;
                    let coded = self.encode(job);
                    let (coded, failure) =
                        coded.map_or_else(|error| (Encoded::default(), Some(error)), |coded| (coded, None));
                    let next = self
                        .mesh
                        .with_session(|session, node, now| self.frames.submit(now, node, session, coded));
                    failure.map_or(Ok(next), |error| Err(Error::media(error)))?
                }
                Step::Passed(passed) => {
                    self.record(&passed).map_err(Error::media)?;
                    self.sound
                        .iter()
                        .for_each(|sound| sound.follow(passed.decode_timestamp, passed.captured));
                    return Ok(Progress::Passed(passed));
                }
            };
        }
    }

    /// Ends the stream without waiting.
    pub fn end(&mut self) {
        self.sound.take().into_iter().for_each(SoundThread::finish);
        self.mesh.reconfigure(|app, now| self.frames.finish(now, &mut app.session));
    }

    /// Waits until the last frame of a stream that has ended is delivered or overdue.
    pub fn drain(&self) {
        while self.frames.has_started()
            && !self.mesh.with_session(|session, _, _| self.frames.is_done(session))
        {
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    fn encode(&mut self, job: EncodeJob<Picture>) -> hopcast_media::Result<Encoded> {
        let encoders = self.encoders.as_mut().or(self.camera.as_mut().and_then(Camera::encoders));
        encoders.map_or(Ok(Encoded::default()), |encoders| encoders.encode(job))
    }

    /// Gives the frame to this node's recording, if there is one.
    fn record(&mut self, passed: &Passed<Picture>) -> hopcast_media::Result<()> {
        let unsent = if passed.coded.is_none() { self.encode_unsent(passed)? } else { None };
        let Some(frame) = passed.coded.as_ref().or(unsent.as_ref()) else { return Ok(()) };
        self.has_unsent_references =
            unsent.is_some() || (self.has_unsent_references && frame.info.kind != FrameKind::I);
        self.recording_needs_key =
            self.mesh.recordings().add_sent_frame(&self.sender_config, self.frames.config(), frame);
        if self.recording_needs_key || self.has_unsent_references {
            self.with_sender(|sender, _| sender.main_layer().request_key_frame());
        }
        Ok(())
    }

    /// Codes a picture for the recording, at the maximum bitrate, if it was skipped because no viewer is in reach.
    fn encode_unsent(&mut self, passed: &Passed<Picture>) -> hopcast_media::Result<Option<CodedFrame>> {
        let Some(picture) = passed.picture.clone().filter(|_| !passed.is_stale && self.is_recorded()) else {
            return Ok(None);
        };
        let now = self.mesh.handle().now();
        if self.with_sender(|sender, _| sender.main_layer().room(now)).flatten().is_some() {
            return Ok(None);
        }
        let bitrate = self.sender_config.max_bitrate;
        let target =
            EncoderTarget { bitrate, max_size: bitrate * MAX_UNSENT_FRAME, key: self.recording_needs_key };
        let plan = FramePlan { steady_bitrate: Some(bitrate), ..target.into() };
        let Passed { number, decode_timestamp: timestamp, .. } = *passed;
        Ok(self.encode(EncodeJob { layer: LayerKind::Main, number, timestamp, picture, plan })?.frame)
    }

    fn poll(&mut self) -> Step<Picture> {
        self.mesh.with_session(|session, node, now| self.frames.poll(now, node, session))
    }

    fn report_events(&mut self) {
        while let Some(event) = self.frames.poll_event() {
            match event {
                FrameEvent::Started(number, timestamp) => {
                    self.origin = Some(LiveOrigin { session: self.sender_config.session, number });
                    let StreamFormat { codec, video, .. } = self.format();
                    let rate = (video.frame_rate.as_f64() * 100.0).round() / 100.0;
                    tracing::info!("sending {}x{} {codec} at {rate} frames a second", video.width, video.height);
                    self.sound.iter().for_each(|sound| sound.begin_at(timestamp));
                }
                FrameEvent::EncoderOverloaded => {
                    self.mesh.warn("the encoder cannot keep up, and frames are being skipped: lower --size or --fps");
                }
                FrameEvent::FileSlowed => self.mesh.warn(
                    "this machine cannot read and encode the video at its pace: slowing it, so that no frame is lost",
                ),
                FrameEvent::Refused(number, refusal) => self.mesh.warn(format!("frame {number} is skipped: {refusal}")),
            }
        }
    }
}
