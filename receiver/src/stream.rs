//! One stream's receiving end.

use std::time::Duration;

use hopcast_common::playout::{PacketTrace, Playout, ReceivedFrame, StreamDescription, Trace};
use hopcast_common::video::{Codec, FrameKind};
use hopcast_common::wire::{
    Announcement, ExtendedFeedback, ExtendedMessage, Feedback, Fragment, Packet, PayloadUnit, SenderState,
    StreamMessage, Wire,
};
use hopcast_common::{Bitrate, Due, Instant, NodeId, Size, StreamId, Wakeup, millis};

use crate::acks::Acks;
use crate::health::{HealthMonitor, StreamHealth};
use crate::jitter_buffer::{JitterBuffer, Released};
use crate::routes::AnnouncedRoutes;
use crate::schedule::Schedule;
use crate::sound::SoundBuffer;
use crate::stats::StatsCollector;
use crate::views::ViewState;
use crate::{StreamStats, ViewStatus};

/// A frame is shown this much before its latency is up, for its way out of the program and
/// for what a slow hop understates of its own delay.
const OUTPUT_TIME: Duration = millis(3);

/// While anything is missing or damaged, feedback is repeated this often: it is not acknowledged.
const FEEDBACK_INTERVAL: Duration = millis(40);

/// Repeated key frame requests back off to this interval, for a source that cannot serve them.
const MAX_FEEDBACK_INTERVAL: Duration = millis(320);

/// The least time allowed for a NACK and its retransmission.
const MIN_RETRANSMIT_TIMEOUT: Duration = millis(120);

pub(crate) struct Stream {
    pub description: Option<StreamDescription>,
    /// When the announcement that described it was sent.
    pub announced_at: Instant,
    pub heard_at: Instant,
    pub is_silent: bool,
    pub closed: bool,
    /// A later run of its sender has taken its place.
    pub is_superseded: bool,
    /// That run has the same first session.
    pub is_carried_on: bool,
    /// Its own, unless it carries on from another stream. It is known once the stream is described.
    pub first_session: Option<u32>,
    pub health: HealthMonitor,
    pub routes: AnnouncedRoutes,
    pub view: Option<ViewState>,
    pub time_origin: Option<Instant>,
    ceiling: Option<Bitrate>,
    buffer: JitterBuffer,
    schedule: Schedule,
    sound: SoundBuffer,
    /// What its sender last announced.
    pub sender: SenderState,
    /// An output needs a key frame after this one.
    key_request: Option<u64>,
    acks: Acks,
    pub collector: StatsCollector,
    pub trace: Trace,
    is_feedback_owed: bool,
    next_feedback_at: Instant,
    feedback_interval: Duration,
}

impl Stream {
    pub fn new(now: Instant) -> Self {
        Self {
            description: None,
            announced_at: Instant::LONG_AGO,
            heard_at: now,
            is_silent: false,
            closed: false,
            is_superseded: false,
            is_carried_on: false,
            first_session: None,
            health: HealthMonitor::new(now),
            routes: AnnouncedRoutes::default(),
            view: None,
            time_origin: None,
            ceiling: None,
            buffer: JitterBuffer::default(),
            schedule: Schedule::default(),
            sound: SoundBuffer::default(),
            sender: SenderState::default(),
            key_request: None,
            acks: Acks::default(),
            collector: StatsCollector::default(),
            trace: Trace::default(),
            is_feedback_owed: false,
            next_feedback_at: now,
            feedback_interval: FEEDBACK_INTERVAL,
        }
    }

    pub fn receive(
        &mut self,
        now: Instant,
        packet: &Packet,
        ExtendedMessage { message, references_skipped, state, .. }: ExtendedMessage,
        play: &mut impl FnMut(Playout),
    ) {
        let due = packet.due - OUTPUT_TIME;
        (self.heard_at, self.is_silent) = (now, false);
        self.health.on_packet(now);
        self.is_feedback_owed |= self.description.is_none();
        match message {
            StreamMessage::Announcement(_) if self.closed => self.is_feedback_owed = true,
            _ if self.closed => {}
            StreamMessage::Announcement(announcement) => {
                self.sender = state;
                self.on_announcement(now, due, announcement, play);
            }
            StreamMessage::Skipped(frame) => {
                // Only a paused view's notices carry a claim.
                self.health.on_source_frame(now, frame.number, packet.claim.is_some());
                self.schedule.insert(frame.number, frame.timestamp, due);
            }
            StreamMessage::Fragment(fragment) => self.add(now, packet, due, fragment, references_skipped),
            StreamMessage::Sound(frame) => self.sound.add(frame, due),
        }
    }

    fn on_announcement(
        &mut self,
        now: Instant,
        due: Instant,
        announcement: Announcement,
        play: &mut impl FnMut(Playout),
    ) {
        self.collector.on_announcement(&announcement);
        self.health.on_announcement(now, &announcement.description, announcement.newest.map(|it| it.number));
        if announcement.ended {
            self.health.is_ending = true;
            self.buffer.end.get_or_insert((announcement.sent.iter().map(|counts| counts.packets).sum(), now));
            announcement.newest.inspect(|last| self.schedule.insert(last.number, last.timestamp, due));
        }
        if self.description.is_none() {
            play(Playout::Start(announcement.description.clone()));
            self.view = announcement.direction.map(ViewState::new);
            self.description = Some(announcement.description);
        }
        (self.is_feedback_owed, self.next_feedback_at) = (true, now);
    }

    fn add(
        &mut self,
        now: Instant,
        packet: &Packet,
        due: Instant,
        fragment: Fragment,
        references_skipped: u8,
    ) {
        let Fragment { header, index, .. } = fragment;
        let payload =
            (index < header.packets).then(|| PayloadUnit::decode(fragment.body.clone()).ok()).flatten();
        self.health.on_source_frame(now, header.info.number, false);
        self.schedule.insert(header.info.number, header.info.timestamp, due);
        // On a frame's last packet, so that the acknowledgement covers it and does not contend with it.
        self.is_feedback_owed |=
            self.acks.on_packet(header.info.number) && packet.ends_burst && self.sender.wants_acks;
        match (self.buffer.add(now, packet, due, fragment, references_skipped), payload) {
            (true, Some(payload)) => {
                let (id, size) = (header.first_packet + u64::from(index), Size::bytes(payload.data.len()));
                self.trace.push(PacketTrace {
                    at: now,
                    id,
                    frame: header.info.number,
                    kind: header.info.kind,
                    size,
                });
            }
            (false, Some(_)) => self.collector.surplus_packets += 1,
            (_, None) => {}
        }
    }

    /// Plays whatever is due, in the order in which it fell due.
    pub fn advance(&mut self, now: Instant, play: &mut impl FnMut(Playout)) {
        while let Some((_, step)) = self.next_step().filter(|&(at, _)| at <= now) {
            self.take(now, step, play);
        }
    }

    fn next_step(&self) -> Option<(Instant, Step)> {
        let retransmit_timeout = self.retransmit_timeout();
        // The description may be just behind the first frames, so without it they wait as long as they can.
        let earliest =
            self.schedule.next_due().filter(|_| self.description.is_none()).unwrap_or(Instant::LONG_AGO);
        let decode = self.buffer.next_release(retransmit_timeout).map(|at| (at.max(earliest), Step::Decode));
        let show = self.schedule.next_due().map(|at| (at, Step::Show));
        let has_sound = self.description.as_ref().is_some_and(|description| description.sound);
        let sound = self.sound.next_due().filter(|_| has_sound).map(|at| (at, Step::Sound));
        let close = || {
            let (_, heard) = self.buffer.end?;
            Some((
                if self.buffer.has_everything() { heard } else { heard + 2 * retransmit_timeout },
                Step::Close,
            ))
        };
        decode.into_iter().chain(show).chain(sound).min().or_else(close).filter(|_| !self.closed)
    }

    fn take(&mut self, now: Instant, step: Step, play: &mut impl FnMut(Playout)) {
        // Until the stream has been described there is no decoder for it.
        let described = self.description.is_some();
        let played = match step {
            Step::Decode => {
                self.buffer.release().and_then(|released| self.decode(released)).map(Playout::Decode)
            }
            Step::Show => self.schedule.take().map(|slot| {
                self.collector.frames_due += 1;
                self.collector.frames_missed += u64::from(!slot.on_time);
                self.health.on_slot(now, slot.on_time);
                self.sound.keep_up_with(slot.timestamp);
                Playout::Show(slot)
            }),
            Step::Sound => Some(Playout::Sound(self.sound.take())),
            Step::Close => {
                self.collector.settle(u64::MAX);
                (self.closed, self.is_feedback_owed) = (true, true);
                Some(Playout::End { frames: self.schedule.frames() })
            }
        };
        played.filter(|_| described).into_iter().for_each(play);
    }

    fn decode(&mut self, Released { frame, references_lost, is_intact }: Released) -> Option<ReceivedFrame> {
        let (info, complete) = (frame.header.info, frame.is_complete());
        let Some(description) = &self.description else {
            self.buffer.restart(info.number);
            return None;
        };
        self.key_request.take_if(|&mut after| complete && info.kind == FrameKind::I && info.number > after);
        let captured = frame.due + OUTPUT_TIME - description.latency;
        self.time_origin = Some(captured - info.decode_timestamp(description.format.video.frame_interval()));
        let in_time = references_lost.is_some()
            && frame.last_arrival <= frame.due
            && self.schedule.decoded(info.number);
        self.acks.on_release(&frame, is_intact && in_time);
        self.collector.on_release(&frame, frame.last_arrival.since(captured), in_time);
        let (data, side_info) = frame.join();
        self.collector.video_bytes += data.len() as u64;
        Some(ReceivedFrame { info, data, complete, references_lost: references_lost?, side_info })
    }

    /// Plays out what is left at once, and ends the stream.
    pub fn close(&mut self, now: Instant, play: &mut impl FnMut(Playout)) {
        while !self.closed {
            self.take(now, self.next_step().map_or(Step::Close, |(_, step)| step), play);
        }
    }

    fn retransmit_timeout(&self) -> Duration {
        self.description.as_ref().map_or(MIN_RETRANSMIT_TIMEOUT, |description| {
            (description.latency / 2).max(MIN_RETRANSMIT_TIMEOUT)
        })
    }

    pub fn request_key_frame(&mut self) {
        self.key_request = self.schedule.frames().checked_sub(1);
    }

    /// The frame after which the sender is to mend the picture, or make a key frame for an output.
    fn damaged(&self) -> Option<u64> {
        self.buffer.damaged.max(self.key_request)
    }

    /// Sets the most that its sender should send. A ceiling lapses unless it is set again.
    pub fn set_ceiling(&mut self, ceiling: Option<Bitrate>) {
        self.is_feedback_owed |= std::mem::replace(&mut self.ceiling, ceiling).or(ceiling).is_some();
    }

    pub fn watch_routes(&mut self, now: Instant) {
        self.is_feedback_owed |= self.routes.watch(now) && !self.closed && !self.is_silent;
    }

    fn next_feedback(&self) -> Option<Instant> {
        let is_urgent =
            self.is_feedback_owed || (!self.closed && self.damaged().is_some() && !self.is_silent);
        let is_urgent = is_urgent || self.view.as_ref().is_some_and(ViewState::has_unsent_rank);
        let request = || self.buffer.next_nack().filter(|_| !self.closed);
        Some(if is_urgent { self.next_feedback_at } else { request()?.max(self.next_feedback_at) })
    }

    pub fn take_feedback(&mut self, now: Instant, viewer: NodeId) -> Option<ExtendedFeedback> {
        self.next_feedback().filter(|&at| at <= now)?;
        let feedback = Feedback {
            viewer,
            described: self.description.is_some(),
            finished: self.closed || self.buffer.has_everything(),
            damaged_since: self.damaged(),
            intact: self.key_request.is_some() && self.buffer.damaged.is_none(),
            rank: self.view.as_mut().map(ViewState::take_rank),
            ceiling: self.ceiling,
            missing: self.buffer.missing(now),
        };
        let only_repeats =
            feedback.damaged_since.is_some() && feedback.missing.is_empty() && feedback.described;
        self.feedback_interval = if only_repeats {
            (self.feedback_interval * 5 / 4).min(MAX_FEEDBACK_INTERVAL)
        } else {
            FEEDBACK_INTERVAL
        };
        (self.is_feedback_owed, self.next_feedback_at) = (false, now + self.feedback_interval);
        let may_acknowledge = self.sender.wants_acks && self.key_request.is_none();
        let ack = self.acks.take(may_acknowledge.then(|| self.buffer.newest_intact()).flatten());
        Some(ExtendedFeedback { feedback, ack, wants_routes: self.routes.is_watched(now) })
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([
            self.next_step().map(|(at, _)| Due::Playout.at(at)),
            self.next_feedback().map(|at| Due::Feedback.at(at)),
            self.health.next_review().map(|at| Due::Housekeeping.at(at)),
        ])
    }

    /// Whether the sender has said that it is finished, as opposed to falling silent.
    pub fn is_finished(&self) -> bool {
        self.buffer.end.is_some()
    }

    /// Its status, if it is a view that is arriving. Depth has none: it takes the rank of its view.
    pub fn view_status(&self, id: StreamId) -> Option<ViewStatus> {
        let (view, description) = (self.view.as_ref()?, self.description.as_ref()?);
        let is_listed = !self.closed && !self.is_silent && description.format.codec != Codec::Depth;
        is_listed.then(|| view.status(id, description))
    }

    pub fn health(&self, now: Instant) -> StreamHealth {
        StreamHealth {
            state: self.health.state(),
            heard_age: now.since(self.heard_at),
            frame_age: self.health.shown_at().map(|at| now.since(at)),
            routes_age: self.routes.heard_at.map(|at| now.since(at)),
            missed: self.health.missed,
            is_starved: self.sender.is_starved,
            is_superseded: self.is_superseded,
        }
    }

    pub fn stats(&self) -> Option<StreamStats> {
        let description = self.description.as_ref()?;
        let sound = description.sound.then_some(self.sound.stats);
        Some(self.collector.stats(description, sound, self.closed, self.routes.routes.clone()))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Decode,
    Show,
    Sound,
    Close,
}
