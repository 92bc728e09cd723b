//! Of the streams that reach a node, picks the one to play.
//!
//! That is the first to come. If its sender restarts, the new stream takes over at once. Any other waits
//! until the one playing has ended or, among views, until it is nearer to the viewpoint.

use std::collections::VecDeque;

use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::video::{Codec, FrameKind};
use hopcast_common::{Name, StreamId};
use hopcast_receiver::{Receiver, StreamStats};

use super::received::{Received, SelectionEvent};

/// The most streams that are remembered for the final report: a restart every minute for a week.
const MAX_PLAYED: usize = 10_000;

/// A stream that was played, and what the network made of it.
pub struct Played {
    /// Who sent what.
    pub description: StreamDescription,
    /// Its statistics when it was left.
    pub stats: Option<StreamStats>,
}

#[derive(Default)]
pub(super) struct StreamSelector {
    source: Option<Name>,
    name: Option<Name>,
    playing: Option<(StreamId, StreamDescription)>,
    /// Oldest first; no more than the receiver takes at once.
    waiting: VecDeque<(StreamId, StreamDescription)>,
    played: Vec<Played>,
    awaits_key_frame: bool,
}

impl StreamSelector {
    /// A selector that takes only streams of one `source`, or of one `name`, if those are given.
    pub fn new(source: Option<Name>, name: Option<Name>) -> Self {
        Self { source, name, ..Self::default() }
    }

    /// Takes a step of any stream, and adds what follows from it to `out`.
    pub fn take(&mut self, id: StreamId, step: &Playout, receiver: &Receiver, out: &mut Vec<Received>) {
        match step {
            Playout::Start(stream) => self.consider(id, stream, receiver, out),
            // Its successor's start is the next step, so a stream that waits does not take its place.
            Playout::End { .. } if self.playing_id() == Some(id) && receiver.is_carried_on(id) => {
                out.push(Received::Video(id, step.clone()));
            }
            Playout::End { .. } if self.playing_id() == Some(id) => {
                out.extend([Received::Event(SelectionEvent::Ended), Received::Video(id, step.clone())]);
                self.leave(receiver);
                self.join_next(out);
            }
            Playout::End { .. } => self.waiting.retain(|(waiting, _)| *waiting != id),
            _ if self.playing_id() != Some(id) => {}
            Playout::Decode(_) | Playout::Show(_) | Playout::Sound(_) => {
                self.awaits_key_frame &= !matches!(step, Playout::Decode(it) if it.info.kind == FrameKind::I);
                out.push(Received::Video(id, step.clone()));
            }
        }
    }

    /// As [`StreamSelector::take`], for the start of a stream that has been arriving for a while.
    pub fn take_midway(
        &mut self,
        id: StreamId,
        stream: &StreamDescription,
        receiver: &Receiver,
        out: &mut Vec<Received>,
    ) {
        self.consider(id, stream, receiver, out);
        self.awaits_key_frame = self.playing.is_some();
    }

    /// If a view is playing and one that waits is nearer to the viewpoint, changes to that.
    pub fn follow_viewpoint(&mut self, receiver: &Receiver, out: &mut Vec<Received>) {
        let views = receiver.views();
        let Some(playing) = views.iter().find(|view| Some(view.id) == self.playing_id()) else { return };
        let mut nearer = views.iter().filter(|view| view.rank < playing.rank);
        if let Some(place) = nearer.find_map(|view| self.waiting.iter().position(|(id, _)| *id == view.id)) {
            self.waiting.swap(0, place);
            self.waiting.extend(self.playing.clone());
            self.leave(receiver);
            self.join_next(out);
        }
    }

    pub fn playing(&self) -> Option<(StreamId, &StreamDescription)> {
        self.playing.as_ref().map(|(id, stream)| (*id, stream))
    }

    /// Whether the stream was joined midway, and nothing of it can be decoded yet.
    pub fn awaits_key_frame(&self) -> bool {
        self.awaits_key_frame
    }

    /// Every stream played, in order.
    pub fn finish(mut self, receiver: &Receiver) -> Vec<Played> {
        self.leave(receiver);
        self.played
    }

    fn playing_id(&self) -> Option<StreamId> {
        self.playing().map(|(id, _)| id)
    }

    fn consider(
        &mut self,
        id: StreamId,
        stream: &StreamDescription,
        receiver: &Receiver,
        out: &mut Vec<Received>,
    ) {
        let StreamDescription { source, name, format, .. } = stream;
        let differs = |wanted: &Option<Name>, found| wanted.as_ref().is_some_and(|wanted| wanted != found);
        let restarts = |before: &StreamDescription| (&before.source, &before.name) == (source, name);
        if format.codec == Codec::Depth {
            return;
        }
        if differs(&self.source, source) || differs(&self.name, name) {
            out.push(Received::Event(SelectionEvent::Ignored(stream.clone())));
        } else if self.playing().is_some_and(|(_, playing)| !restarts(playing)) {
            out.push(Received::Event(SelectionEvent::Waiting(stream.clone())));
            self.waiting.retain(|(_, waiting)| !restarts(waiting));
            self.waiting.push_back((id, stream.clone()));
        } else {
            let has_changed = self.playing_id().is_some_and(|before| receiver.is_carried_on(before));
            self.leave(receiver);
            self.join(
                id,
                stream.clone(),
                if has_changed { SelectionEvent::Changed } else { SelectionEvent::Playing },
                out,
            );
        }
    }

    fn join(
        &mut self,
        id: StreamId,
        stream: StreamDescription,
        event: fn(StreamDescription) -> SelectionEvent,
        out: &mut Vec<Received>,
    ) {
        out.push(Received::Event(event(stream.clone())));
        out.push(Received::Video(id, Playout::Start(stream.clone())));
        self.playing = Some((id, stream));
    }

    fn join_next(&mut self, out: &mut Vec<Received>) {
        if let Some((id, stream)) = self.waiting.pop_front() {
            self.join(id, stream, SelectionEvent::Playing, out);
            self.awaits_key_frame = true;
        }
    }

    fn leave(&mut self, receiver: &Receiver) {
        if let Some((id, description)) = self.playing.take().filter(|_| self.played.len() < MAX_PLAYED) {
            self.played.push(Played { description, stats: receiver.stats(id) });
        }
        self.awaits_key_frame = false;
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;
    use hopcast_common::video::{Fraction, StreamFormat, VideoFormat};

    use super::*;

    const END: Playout = Playout::End { frames: 1 };

    fn stream(source: &str, session: u32) -> (StreamId, Playout) {
        let (source, name): (Name, _) = (source.parse().unwrap(), StreamDescription::default_name());
        let video = VideoFormat::new(16, 16, Fraction::ONE);
        let format = StreamFormat { codec: Codec::H264, video, reorder_depth: 0 };
        let id = StreamId { source: source.id(), session };
        (id, Playout::Start(StreamDescription { source, name, format, latency: millis(200), sound: false }))
    }

    fn take(selector: &mut StreamSelector, id: StreamId, step: &Playout) -> Vec<Playout> {
        let mut out = Vec::new();
        selector.take(id, step, &Receiver::new(), &mut out);
        out.into_iter()
            .filter_map(|it| if let Received::Video(_, step) = it { Some(step) } else { None })
            .collect()
    }

    #[test]
    fn a_second_stream_waits_for_the_first_to_end() {
        let ((roof, roof_start), (gate, gate_start)) = (stream("roof", 1), stream("gate", 1));
        let mut selector = StreamSelector::default();
        assert_eq!(take(&mut selector, roof, &roof_start), [roof_start]);
        assert_eq!(take(&mut selector, gate, &gate_start), []);
        assert_eq!(take(&mut selector, roof, &END), [END, gate_start]);
        assert!(selector.awaits_key_frame());
    }

    #[test]
    fn a_restarted_sender_takes_over_and_the_end_of_its_old_stream_is_ignored() {
        let ((old, start), (new, _)) = (stream("roof", 1), stream("roof", 2));
        let mut selector = StreamSelector::default();
        take(&mut selector, old, &start);
        assert_eq!(take(&mut selector, new, &start), [start]);
        assert_eq!(take(&mut selector, old, &END), []);
        assert_eq!(selector.playing_id(), Some(new));
        assert_eq!(selector.finish(&Receiver::new()).len(), 2);
    }

    #[test]
    fn only_the_chosen_sender_is_played() {
        let ((roof, roof_start), (gate, gate_start)) = (stream("roof", 1), stream("gate", 1));
        let mut selector = StreamSelector::new(Some("gate".parse().unwrap()), None);
        assert_eq!(take(&mut selector, roof, &roof_start), []);
        assert_eq!(take(&mut selector, gate, &gate_start), [gate_start]);
        assert_eq!(take(&mut selector, gate, &END), [END]);
    }
}
