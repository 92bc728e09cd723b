//! A stream's sending end: a camera, and the product's frame loop driven in virtual time.

use std::time::Duration;

use hopcast_common::coding::{Encoded, FramePlan};
use hopcast_common::playout::Playout;
use hopcast_common::video::{EncoderTarget, MAX_FRAME};
use hopcast_common::{Instant, StreamId};
use hopcast_relay::Node;
use hopcast_sender::{RateParams, Sender, SenderConfig};
use hopcast_session::{
    Content, Frame, FrameEvent, FrameLoop, FrameLoopConfig, LayerKind, SenderId, Session, Step,
};

use super::clock::LocalClock;
use crate::video::Camera;

/// The life of one sender. It counts frames from zero, while the camera counts on.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub id: StreamId,
    pub first_number: u64,
    first_timestamp: Duration,
}

impl Run {
    pub fn in_camera_terms(&self, mut step: Playout) -> Playout {
        match &mut step {
            Playout::Start(_) | Playout::Sound(_) => {}
            Playout::Decode(frame) => {
                frame.info.number += self.first_number;
                frame.info.timestamp += self.first_timestamp;
            }
            Playout::Show(slot) => {
                slot.number += self.first_number;
                slot.timestamp += self.first_timestamp;
            }
            Playout::End { frames } => *frames += self.first_number,
        }
        step
    }
}

pub(super) struct Source {
    pub config: SenderConfig,
    pub camera: Box<dyn Camera>,
    /// When the camera starts, once that is known.
    pub first_frame: Option<Instant>,
    /// When each frame so far was captured.
    pub captures: Vec<Instant>,
    pub runs: Vec<Run>,
    pub ended: bool,
    encode_time: Duration,
    /// `None` while the node has no power.
    frames: Option<FrameLoop<()>>,
    work: Option<Work>,
}

/// The frame that is in the loop.
#[derive(Default)]
struct Work {
    /// The camera has encoded or skipped it.
    is_taken: bool,
    /// What the encoder gives when its time is up.
    encoding: Option<Encoded>,
}

/// What [`Source::advance`] has done, and when it is next to be called.
pub(super) enum Advance {
    Waits(Instant),
    /// The node may have packets to send.
    Worked(Instant),
    CameraEnded,
}

impl Source {
    /// A frame takes `encode_time`, if that is given, and otherwise as long as the camera says.
    pub fn new(config: SenderConfig, camera: Box<dyn Camera>, encode_time: Option<Duration>) -> Self {
        Self {
            encode_time: encode_time.unwrap_or_else(|| camera.encode_time()),
            config,
            camera,
            first_frame: None,
            captures: Vec::new(),
            runs: Vec::new(),
            ended: false,
            frames: None,
            work: None,
        }
    }

    /// Its sender, while its node has power.
    pub fn sender_id(&self) -> Option<SenderId> {
        self.frames.as_ref().map(|frames| frames.config().sender)
    }

    /// Begins a new run.
    pub fn start(&mut self, id: StreamId, params: RateParams, session: &mut Session) {
        let config =
            SenderConfig { session: id.session, second_encoder: self.config.adaptive, ..self.config.clone() };
        let format = self.camera.format();
        let mut sender = Sender::new(config, format);
        sender.set_rate_params(params);
        self.frames = Some(FrameLoop::new(FrameLoopConfig {
            sender: session.add_sender(sender),
            depth_sender: None,
            format,
            latency: self.config.latency,
            // The camera itself waits, unless it has a set time.
            await_viewers: false,
            in_rig: false,
            steered_from: None,
        }));
        self.runs.push(Run { id, first_number: self.captures.len() as u64, first_timestamp: Duration::ZERO });
    }

    pub fn power_off(&mut self) {
        self.frames = None;
    }

    /// Captures the next frame if it is due, and takes the frame loop as far as it goes at `now`.
    pub fn advance(
        &mut self,
        now: Instant,
        clock: LocalClock,
        host: Option<(&mut Node, &mut Session)>,
    ) -> Advance {
        let mut work = match self.work.take() {
            Some(work) => work,
            None => {
                let Some((timestamp, first_frame)) = self.camera.next_timestamp().zip(self.first_frame)
                else {
                    return Advance::CameraEnded;
                };
                let due = clock.when(clock.read(first_frame) + timestamp);
                if due > now {
                    return Advance::Waits(due);
                }
                let work = self.capture(timestamp, clock.read(due));
                self.captures.push(due);
                work
            }
        };
        match host.and_then(|(node, session)| self.run_loop(now, clock, node, session, &mut work)) {
            Some(resume_at) => {
                self.work = Some(work);
                Advance::Worked(resume_at)
            }
            None => {
                work.pass_over(self.camera.as_mut());
                Advance::Worked(now)
            }
        }
    }

    fn capture(&mut self, timestamp: Duration, arrived: Instant) -> Work {
        let (Some(frames), Some(run)) = (&mut self.frames, self.runs.last()) else { return Work::default() };
        let number = self.captures.len() as u64;
        let content = if self.config.adaptive {
            Some(Content::Raw(()))
        } else {
            // As a camera with an encoder of its own would: a key frame each second, unless told otherwise.
            let each_second = self.camera.format().video.frame_rate.as_f64().ceil() as u64;
            let key =
                (number - run.first_number).is_multiple_of(self.config.gop.map_or(each_second, u64::from));
            let target = EncoderTarget { bitrate: self.config.max_bitrate, max_size: MAX_FRAME, key };
            self.camera.encode(target).map(Content::Coded)
        };
        match content {
            Some(Content::Coded(coded)) => frames.push(Frame { number, ..Frame::coded(coded, arrived) }),
            Some(content) => frames.push(Frame { number, timestamp, arrived, content }),
            None => {}
        }
        Work { is_taken: !self.config.adaptive, encoding: None }
    }

    /// Returns when to go on with the frame; `None` if it is done.
    fn run_loop(
        &mut self,
        now: Instant,
        clock: LocalClock,
        node: &mut Node,
        session: &mut Session,
        work: &mut Work,
    ) -> Option<Instant> {
        let (frames, local) = (self.frames.as_mut()?, clock.read(now));
        loop {
            let step = match work.encoding.take() {
                Some(coded) => frames.submit(local, node, session, coded),
                None => frames.poll(local, node, session),
            };
            while let Some(event) = frames.poll_event() {
                if let (FrameEvent::Started(number, timestamp), Some(run)) = (event, self.runs.last_mut()) {
                    (run.first_number, run.first_timestamp) = (number, timestamp);
                }
            }
            match step {
                Step::WaitUntil(at) => return Some(clock.when(at)),
                Step::Encode(job) => {
                    work.encode(self.camera.as_mut(), job.layer, job.plan);
                    if !self.encode_time.is_zero() {
                        return Some(now + self.encode_time);
                    }
                }
                Step::Passed(_) | Step::NeedFrame | Step::AwaitViewers => return None,
            }
        }
    }
}

impl Work {
    fn encode(&mut self, camera: &mut dyn Camera, layer: LayerKind, plan: FramePlan) {
        self.encoding = Some(match layer {
            LayerKind::Main => {
                self.is_taken = true;
                camera.encode_planned(plan)
            }
            LayerKind::Low => {
                self.pass_over(camera);
                camera.encode_again_planned(plan)
            }
            LayerKind::Depth => Encoded::default(),
        });
    }

    /// Skips the frame in the camera, unless that has encoded it.
    fn pass_over(&mut self, camera: &mut dyn Camera) {
        if !std::mem::replace(&mut self.is_taken, true) {
            camera.skip();
        }
    }
}
