//! The frame loop: wait for the viewers, pace each frame, ask the network for a target, encode, send or skip.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::coding::Encoded;
use hopcast_common::video::{CodedFrame, FrameInfo, StreamFormat};
use hopcast_common::{Bitrate, Instant, Name, millis};
use hopcast_relay::Node;
use hopcast_sender::{Layer, Sender};

use super::encode_budget::EncodeBudget;
use super::external_encoder::ExternalEncoder;
use super::frame::{Content, Frame};
use super::input_queue::InputQueue;
use super::pacer::{Pacer, Timing};
use super::step::{EncodeJob, FrameEvent, LayerKind, Passed, Step};
use crate::session::{SenderId, Session};

/// Coded video can start only at a key frame, and the next may be seconds away: one this old is still used.
const MAX_KEY_FRAME_AGE: Duration = millis(500);

/// How often a view looks whether the rest of its rig is ready.
const RIG_POLL_INTERVAL: Duration = millis(1);

/// The most events that wait to be polled.
const MAX_EVENTS: usize = 64;

/// What a frame loop serves.
#[derive(Clone, Copy, Debug)]
pub struct FrameLoopConfig {
    /// The sender of the video.
    pub sender: SenderId,
    /// That of its depth.
    pub depth_sender: Option<SenderId>,
    /// What the video's sender sends.
    pub format: StreamFormat,
    /// The stream's latency.
    pub latency: Duration,
    /// The stream begins once it has no [awaited viewers](FrameLoop::awaited_viewers), and not with the first frame.
    pub await_viewers: bool,
    /// It starts together with the node's other stored views, and keeps their clock.
    pub in_rig: bool,
    /// Its frames come from an encoder that follows [`FrameLoop::external_encoder`], and starts at this rate.
    pub steered_from: Option<Bitrate>,
}

/// Takes the frames of one source to its senders.
///
/// [`push`](Self::push) a frame, then [`poll`](Self::poll) and do what each [`Step`] says.
pub struct FrameLoop<P> {
    config: FrameLoopConfig,
    live: bool,
    starts_with_first_viewer: bool,
    input: InputQueue<P>,
    /// The source's timestamp from which the stream's count, and how long after that its first frame came.
    clock_origin: Option<Duration>,
    clock_offset: Duration,
    pacer: Pacer,
    budget: EncodeBudget,
    external_encoder: Option<ExternalEncoder>,
    current: Option<Current<P>>,
    events: VecDeque<FrameEvent>,
}

/// The frame that is going through its layers.
struct Current<P> {
    frame: Frame<P>,
    timing: Timing,
    /// `None` after the last.
    layer: Option<LayerKind>,
    /// When work on it began.
    began: Option<Instant>,
    /// Fixed when the main layer is done, so that all layers have one deadline.
    captured: Option<Instant>,
    main: Option<CodedFrame>,
}

/// Why no frame can be begun now.
enum Hold {
    NoFrame,
    Viewers,
    Rig,
}

impl<P: Clone> FrameLoop<P> {
    /// A loop for a live source.
    pub fn new(config: FrameLoopConfig) -> Self {
        let interval = config.format.video.frame_interval();
        Self {
            config,
            live: true,
            starts_with_first_viewer: false,
            input: InputQueue::new(interval),
            clock_origin: None,
            clock_offset: Duration::ZERO,
            pacer: Pacer::new(config.format, config.latency),
            budget: EncodeBudget::new(interval),
            external_encoder: config.steered_from.map(ExternalEncoder::new),
            current: None,
            events: VecDeque::new(),
        }
    }

    /// What it serves.
    pub fn config(&self) -> &FrameLoopConfig {
        &self.config
    }

    /// Says whether frames come as they happen, so that one not sent now is worthless later. If not, none is
    /// dropped for waiting, and they are sent at the pace of their timestamps.
    pub fn set_live(&mut self, live: bool) {
        self.live = live;
    }

    /// See [`FrameLoop::set_live`].
    pub fn is_live(&self) -> bool {
        self.live
    }

    /// Has a stored source, like a live one, wait for its first viewer only.
    pub fn start_with_first_viewer(&mut self) {
        self.starts_with_first_viewer = true;
    }

    /// Has the stream begin with its next frame, whether or not anybody watches.
    pub fn start_without_viewers(&mut self) {
        self.config.await_viewers = false;
    }

    /// Adds the source's next frame.
    pub fn push(&mut self, frame: Frame<P>) {
        self.input.push(frame);
    }

    /// Whether every frame that was pushed has been sent, skipped or dropped.
    pub fn is_idle(&self) -> bool {
        self.current.is_none() && self.input.is_empty()
    }

    /// Whether the stream has begun.
    pub fn has_started(&self) -> bool {
        self.input.has_started()
    }

    /// The named viewers that have yet to answer. `None` once there are none, and somebody watches. A live
    /// source awaits nobody once somebody does.
    pub fn awaited_viewers(&self, session: &Session) -> Option<Vec<Name>> {
        let mut lists = self.sender_ids().filter_map(|id| session.sender(id)).map(Sender::waiting_for);
        let is_watched = session.sender(self.config.sender).is_some_and(Sender::is_watched);
        if is_watched && (self.live || self.starts_with_first_viewer) {
            return None;
        }
        lists.find(|names| !names.is_empty()).or_else(|| (!is_watched).then(Vec::new))
    }

    /// What to tell the encoder, if the stream is steered.
    pub fn external_encoder(&mut self) -> Option<&mut ExternalEncoder> {
        self.external_encoder.as_mut()
    }

    /// Says whether the coded frames from now on come from an encoder that follows
    /// [`FrameLoop::external_encoder`], and if so the rate at which that starts.
    pub fn set_steered(&mut self, from: Option<Bitrate>) {
        self.external_encoder =
            from.map(|bitrate| self.external_encoder.take().unwrap_or_else(|| ExternalEncoder::new(bitrate)));
    }

    /// A loop for the same source in another `format`, once its sender has been replaced.
    ///
    /// Its frames are numbered from 0. With `keeps_clock` their timestamps carry on from this loop's.
    pub fn successor(&self, format: StreamFormat, keeps_clock: bool) -> Self {
        let config = FrameLoopConfig { format, in_rig: false, steered_from: None, ..self.config };
        let clock_origin = self.clock_origin.filter(|_| keeps_clock);
        Self {
            live: self.live,
            starts_with_first_viewer: self.has_started(),
            clock_origin,
            ..Self::new(config)
        }
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<FrameEvent> {
        self.events.pop_front()
    }

    /// Ends the stream. The senders go on until [`FrameLoop::is_done`].
    pub fn finish(&self, now: Instant, session: &mut Session) {
        self.sender_ids().for_each(|id| session.release_sender(now, id));
    }

    /// Whether the stream is finished, and its last frame delivered or overdue.
    pub fn is_done(&self, session: &Session) -> bool {
        self.sender_ids().filter_map(|id| session.sender(id)).all(Sender::is_done)
    }

    /// Does all that can be done now, and says what is next.
    pub fn poll(&mut self, now: Instant, node: &mut Node, session: &mut Session) -> Step<P> {
        let mut current = match self.current.take().map_or_else(|| self.next_frame(now, session), Ok) {
            Ok(current) => current,
            Err(Hold::NoFrame) => return Step::NeedFrame,
            Err(Hold::Viewers) => return Step::AwaitViewers,
            Err(Hold::Rig) => return Step::WaitUntil(now + RIG_POLL_INTERVAL),
        };
        let step = match now < current.timing.send_at {
            true => Step::WaitUntil(current.timing.send_at),
            false => match self.run_layers(now, node, session, &mut current) {
                Some(job) => Step::Encode(job),
                None => return Step::Passed(self.pass(now, current)),
            },
        };
        self.current = Some(current);
        step
    }

    /// Takes the outcome of [`Step::Encode`], where no frame is a skip in that layer, and polls.
    pub fn submit(
        &mut self,
        now: Instant,
        node: &mut Node,
        session: &mut Session,
        Encoded { frame, coding }: Encoded,
    ) -> Step<P> {
        if let Some(mut current) = self.current.take() {
            if let Some(layer) = current.layer.and_then(|layer| self.layer_of(layer, session)) {
                layer.set_coding(coding);
            }
            self.complete_layer(now, node, session, &mut current, frame);
            self.current = Some(current);
        }
        self.poll(now, node, session)
    }

    fn next_frame(&mut self, now: Instant, session: &mut Session) -> Result<Current<P>, Hold> {
        if !self.input.has_started() {
            self.start(now, session)?;
        }
        if self.config.in_rig && !session.rig().has_started(now) {
            return Err(Hold::Rig);
        }
        let frame = self.input.pop().ok_or(Hold::NoFrame)?.delayed(self.clock_offset);
        let spacing = session.sender(self.config.sender).map(Sender::spacing).unwrap_or_default();
        let (timing, event) = if self.live {
            self.pacer.time_live(now, &frame, spacing)
        } else {
            let shared = self.config.in_rig.then(|| &mut session.rig().clock);
            self.pacer.time_stored(now, &frame, spacing, shared)
        };
        event.into_iter().for_each(|event| self.tell(event));
        Ok(Current { frame, timing, layer: Some(LayerKind::Main), began: None, captured: None, main: None })
    }

    fn start(&mut self, now: Instant, session: &mut Session) -> Result<(), Hold> {
        if self.config.await_viewers && self.awaited_viewers(session).is_some() {
            if self.live {
                self.input.expire(now - self.max_wait_for_viewers());
            }
            return Err(if self.live || self.input.is_empty() { Hold::NoFrame } else { Hold::Viewers });
        }
        let Some((number, timestamp)) = self.input.start() else {
            self.external_encoder.iter_mut().for_each(ExternalEncoder::want_key_frame);
            return Err(Hold::NoFrame);
        };
        self.config.in_rig = self.config.in_rig && session.rig().join(now);
        let origin = *self.clock_origin.get_or_insert(timestamp);
        self.clock_offset = timestamp.saturating_sub(origin);
        self.tell(FrameEvent::Started(number, origin));
        Ok(())
    }

    /// How long a live frame is kept, in case the viewers answer.
    fn max_wait_for_viewers(&self) -> Duration {
        let makes_key_frames = self.external_encoder.is_some() || !self.input.holds_coded_frames();
        if makes_key_frames { self.pacer.local_delay() } else { MAX_KEY_FRAME_AGE }
    }

    /// Goes through the frame's remaining layers, up to the first that needs encoding.
    fn run_layers(
        &mut self,
        now: Instant,
        node: &mut Node,
        session: &mut Session,
        current: &mut Current<P>,
    ) -> Option<EncodeJob<P>> {
        current.began.get_or_insert(now);
        while let Some(layer) = current.layer {
            let is_wanted = !current.timing.is_stale && (layer != LayerKind::Depth || current.main.is_some());
            let sender = self.sender_of(layer, session).filter(|_| is_wanted);
            let coded = match (&current.frame.content, sender) {
                (Content::Raw(picture), Some(sender)) => {
                    let plan = match layer {
                        LayerKind::Main | LayerKind::Depth => sender.plan_frame(now, node),
                        LayerKind::Low => sender
                            .low_layer()
                            .and_then(|low| low.plan_frame(now, node))
                            .filter(|_| self.budget.allows_low_layer()),
                    };
                    if let Some(plan) = plan {
                        let Frame { number, timestamp, .. } = current.frame;
                        return Some(EncodeJob { layer, number, timestamp, picture: picture.clone(), plan });
                    }
                    None
                }
                (Content::Coded(coded), Some(sender)) if layer == LayerKind::Main => {
                    sender.main_layer().set_coding(None);
                    let admit = |encoder: &mut ExternalEncoder| {
                        encoder.admit(&coded.info, sender.advisory_target(now, node))
                    };
                    self.external_encoder.as_mut().is_none_or(admit).then(|| coded.clone())
                }
                _ => None,
            };
            self.complete_layer(now, node, session, current, coded);
        }
        None
    }

    /// Sends the current layer's frame, or tells the viewers that it will not come.
    fn complete_layer(
        &mut self,
        now: Instant,
        node: &mut Node,
        session: &mut Session,
        current: &mut Current<P>,
        coded: Option<CodedFrame>,
    ) {
        let Some(layer) = current.layer else { return };
        current.layer = match layer {
            LayerKind::Main => Some(LayerKind::Depth),
            LayerKind::Depth => Some(LayerKind::Low),
            LayerKind::Low => None,
        };
        let Frame { number, timestamp, .. } = current.frame;
        let captured = *current.captured.get_or_insert(current.timing.captured(now));
        let Some(sender) = self.layer_of(layer, session) else { return };
        let coded =
            coded.map(|coded| CodedFrame { info: FrameInfo { number, timestamp, ..coded.info }, ..coded });
        let copy = coded.as_ref().filter(|_| layer == LayerKind::Main).cloned();
        match coded.map(|coded| sender.send_frame(now, node, captured, coded)) {
            Some(Ok(())) => current.main = current.main.take().or(copy),
            refused => {
                sender.skip_frame(now, node, captured, number, timestamp);
                if let Some(Err(error)) = refused {
                    self.tell(FrameEvent::Refused(number, error));
                }
            }
        }
    }

    fn pass(&mut self, now: Instant, current: Current<P>) -> Passed<P> {
        self.budget.charge(now.since(current.began.unwrap_or(now)));
        Passed {
            number: current.frame.number,
            is_stale: current.timing.is_stale,
            decode_timestamp: current.frame.decode_timestamp(self.config.format.video.frame_interval()),
            captured: current.captured.unwrap_or(now),
            picture: match current.frame.content {
                Content::Raw(picture) => Some(picture),
                Content::Coded(_) => None,
            },
            coded: current.main,
        }
    }

    fn sender_of<'a>(&self, layer: LayerKind, session: &'a mut Session) -> Option<&'a mut Sender> {
        session.sender_mut(if layer == LayerKind::Depth {
            self.config.depth_sender?
        } else {
            self.config.sender
        })
    }

    fn layer_of<'a>(&self, layer: LayerKind, session: &'a mut Session) -> Option<&'a mut Layer> {
        let sender = self.sender_of(layer, session)?;
        if layer == LayerKind::Low { sender.low_layer() } else { Some(sender.main_layer()) }
    }

    fn sender_ids(&self) -> impl Iterator<Item = SenderId> + use<P> {
        [self.config.sender].into_iter().chain(self.config.depth_sender)
    }

    fn tell(&mut self, event: FrameEvent) {
        if self.events.len() < MAX_EVENTS {
            self.events.push_back(event);
        }
    }
}
