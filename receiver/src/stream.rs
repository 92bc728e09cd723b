//! One stream's receiving end.

use std::time::Duration;

use hopcast_common::playout::{PacketTrace, Playout, ReceivedFrame, StreamDescription, Trace};
use hopcast_common::wire::{Announcement, Feedback, Fragment, Packet, Piece, StreamMessage, Wire};
use hopcast_common::{Bitrate, Due, Instant, NodeId, Size, Wakeup, millis};

use crate::StreamStats;
use crate::gate::{Gate, Passed};
use crate::schedule::Schedule;
use crate::sound::Soundtrack;
use crate::stats::Census;
use crate::views::View;

/// A frame is shown this much before its latency is up, for its way out of the program and
/// for what a slow hop understates of its own delay.
const OUTPUT_TIME: Duration = millis(3);

/// While something is amiss, feedback is repeated this often: it is not acknowledged.
const FEEDBACK_INTERVAL: Duration = millis(40);

/// A source that cannot make key frames on request is asked less and less often, down to this.
const SLOWEST_FEEDBACK: Duration = millis(320);

/// The least time allowed for asking for a packet and getting it.
const LEAST_PATIENCE: Duration = millis(120);

pub(crate) struct Stream {
    pub description: Option<StreamDescription>,
    pub heard_at: Instant,
    pub said_silent: bool,
    pub closed: bool,
    pub view: Option<View>,
    ceiling: Option<Bitrate>,
    gate: Gate,
    schedule: Schedule,
    sound: Soundtrack,
    /// The frame that was called damaged only to get a key frame for an output.
    feigned: Option<u64>,
    pub census: Census,
    pub trace: Trace,
    answer_owed: bool,
    quiet_until: Instant,
    feedback_interval: Duration,
}

impl Stream {
    pub fn new(now: Instant) -> Self {
        Self {
            description: None,
            heard_at: now,
            said_silent: false,
            closed: false,
            view: None,
            ceiling: None,
            gate: Gate::default(),
            schedule: Schedule::default(),
            sound: Soundtrack::default(),
            feigned: None,
            census: Census::default(),
            trace: Trace::default(),
            answer_owed: false,
            quiet_until: now,
            feedback_interval: FEEDBACK_INTERVAL,
        }
    }

    pub fn receive(
        &mut self,
        now: Instant,
        packet: &Packet,
        message: StreamMessage,
        play: &mut impl FnMut(Playout),
    ) {
        let due = packet.due - OUTPUT_TIME;
        self.heard_at = now;
        self.answer_owed |= self.description.is_none();
        match message {
            StreamMessage::Announcement(_) if self.closed => self.answer_owed = true,
            _ if self.closed => {}
            StreamMessage::Announcement(announcement) => self.announced(now, due, announcement, play),
            StreamMessage::Skipped(frame) => self.schedule.note(frame.number, frame.timestamp, due),
            StreamMessage::Fragment(fragment) => self.add(now, packet, due, fragment),
            StreamMessage::Sound(frame) => self.sound.add(frame, due),
        }
    }

    fn announced(
        &mut self,
        now: Instant,
        due: Instant,
        announcement: Announcement,
        play: &mut impl FnMut(Playout),
    ) {
        self.census.announced(&announcement);
        if announcement.ended {
            self.gate.end.get_or_insert((announcement.sent.iter().map(|tally| tally.packets).sum(), now));
            announcement.newest.inspect(|last| self.schedule.note(last.number, last.timestamp, due));
        }
        if self.description.is_none() {
            play(Playout::Start(announcement.description.clone()));
            self.view = announcement.direction.map(View::new);
            self.description = Some(announcement.description);
        }
        (self.answer_owed, self.quiet_until) = (true, now);
    }

    fn add(&mut self, now: Instant, packet: &Packet, due: Instant, fragment: Fragment) {
        let Fragment { header, index, .. } = fragment;
        let piece = (index < header.packets).then(|| Piece::decode(fragment.body.clone()).ok()).flatten();
        self.schedule.note(header.info.number, header.info.timestamp, due);
        match (self.gate.add(now, packet, due, fragment), piece) {
            (true, Some(piece)) => {
                let (id, size) = (header.first_packet + u64::from(index), Size::bytes(piece.data.len()));
                self.trace.push(PacketTrace {
                    at: now,
                    id,
                    frame: header.info.number,
                    kind: header.info.kind,
                    size,
                });
            }
            (false, Some(_)) => self.census.surplus_packets += 1,
            (_, None) => {}
        }
    }

    /// Plays whatever is due, in the order in which it fell due.
    pub fn advance(&mut self, now: Instant, play: &mut impl FnMut(Playout)) {
        while let Some((_, step)) = self.next_step().filter(|&(at, _)| at <= now) {
            self.take(step, play);
        }
    }

    fn next_step(&self) -> Option<(Instant, Step)> {
        let patience = self.patience();
        // The description may be just behind the first frames, so without it they wait as long as they can.
        let earliest =
            self.schedule.next_due().filter(|_| self.description.is_none()).unwrap_or(Instant::LONG_AGO);
        let decode = self.gate.next_release(patience).map(|at| (at.max(earliest), Step::Decode));
        let show = self.schedule.next_due().map(|at| (at, Step::Show));
        let has_sound = self.description.as_ref().is_some_and(|description| description.sound);
        let sound = self.sound.next_due().filter(|_| has_sound).map(|at| (at, Step::Sound));
        let close = || {
            let (_, heard) = self.gate.end?;
            Some((if self.gate.has_everything() { heard } else { heard + 2 * patience }, Step::Close))
        };
        decode.into_iter().chain(show).chain(sound).min().or_else(close).filter(|_| !self.closed)
    }

    fn take(&mut self, step: Step, play: &mut impl FnMut(Playout)) {
        // Until the stream has been described there is nobody to play to.
        let described = self.description.is_some();
        let played = match step {
            Step::Decode => self.gate.release().and_then(|passed| self.decode(passed)).map(Playout::Decode),
            Step::Show => self.schedule.take().map(|slot| {
                self.census.frames_due += 1;
                self.census.frames_missed += u64::from(!slot.on_time);
                self.sound.keep_up_with(slot.timestamp);
                Playout::Show(slot)
            }),
            Step::Sound => Some(Playout::Sound(self.sound.take())),
            Step::Close => {
                self.census.settle(u64::MAX);
                (self.closed, self.answer_owed) = (true, true);
                Some(Playout::End { frames: self.schedule.frames() })
            }
        };
        played.filter(|_| described).into_iter().for_each(play);
    }

    fn decode(&mut self, Passed { frame, references_lost }: Passed) -> Option<ReceivedFrame> {
        let (info, complete) = (frame.header.info, frame.is_complete());
        let Some(description) = &self.description else {
            self.gate.restart(info.number);
            return None;
        };
        let captured = frame.due + OUTPUT_TIME - description.latency;
        let in_time = references_lost.is_some()
            && frame.last_arrival <= frame.due
            && self.schedule.decoded(info.number);
        self.census.passed(&frame, frame.last_arrival.since(captured), in_time);
        let (data, side_info) = frame.join();
        self.census.video_bytes += data.len() as u64;
        Some(ReceivedFrame { info, data, complete, references_lost: references_lost?, side_info })
    }

    /// Plays out what is left at once, and ends the stream.
    pub fn close(&mut self, play: &mut impl FnMut(Playout)) {
        while !self.closed {
            self.take(self.next_step().map_or(Step::Close, |(_, step)| step), play);
        }
    }

    fn patience(&self) -> Duration {
        self.description
            .as_ref()
            .map_or(LEAST_PATIENCE, |description| (description.latency / 2).max(LEAST_PATIENCE))
    }

    pub fn request_key_frame(&mut self) {
        let is_intact = self.gate.damaged.is_none() || self.gate.damaged == self.feigned;
        self.gate.damaged = self.gate.damaged.max(self.schedule.frames().checked_sub(1));
        self.feigned = self.gate.damaged.filter(|_| is_intact);
    }

    /// Sets the most that its sender should send. A ceiling lapses unless it is set again.
    pub fn limit(&mut self, ceiling: Option<Bitrate>) {
        self.answer_owed |= std::mem::replace(&mut self.ceiling, ceiling).or(ceiling).is_some();
    }

    fn next_feedback(&self) -> Option<Instant> {
        let pressing = self.answer_owed || (!self.closed && self.gate.damaged.is_some() && !self.said_silent);
        let pressing = pressing || self.view.as_ref().is_some_and(View::has_news);
        let request = || self.gate.next_request().filter(|_| !self.closed);
        Some(if pressing { self.quiet_until } else { request()?.max(self.quiet_until) })
    }

    pub fn take_feedback(&mut self, now: Instant, viewer: NodeId) -> Option<Feedback> {
        self.next_feedback().filter(|&at| at <= now)?;
        let feedback = Feedback {
            viewer,
            described: self.description.is_some(),
            finished: self.closed || self.gate.has_everything(),
            damaged_since: self.gate.damaged,
            intact: self.feigned.is_some() && self.gate.damaged == self.feigned,
            rank: self.view.as_mut().map(View::tell),
            ceiling: self.ceiling,
            missing: self.gate.missing(now),
        };
        let only_repeats =
            feedback.damaged_since.is_some() && feedback.missing.is_empty() && feedback.described;
        self.feedback_interval = if only_repeats {
            (self.feedback_interval * 5 / 4).min(SLOWEST_FEEDBACK)
        } else {
            FEEDBACK_INTERVAL
        };
        (self.answer_owed, self.quiet_until) = (false, now + self.feedback_interval);
        Some(feedback)
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([
            self.next_step().map(|(at, _)| Due::Playout.at(at)),
            self.next_feedback().map(|at| Due::Feedback.at(at)),
        ])
    }

    /// Whether the sender has said that it is finished, as opposed to falling silent.
    pub fn is_finished(&self) -> bool {
        self.gate.end.is_some()
    }

    pub fn stats(&self) -> Option<StreamStats> {
        let description = self.description.as_ref()?;
        Some(self.census.stats(description, description.sound.then_some(self.sound.stats), self.closed))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Decode,
    Show,
    Sound,
    Close,
}
