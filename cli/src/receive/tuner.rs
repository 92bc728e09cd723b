//! Of the streams that reach a node, picks the one to play.
//!
//! That is the first to come. If its sender restarts, the new stream takes over at once. Any other waits
//! until the one playing has ended or, among views, until it is nearer to the viewpoint.

use std::collections::VecDeque;

use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::video::{Codec, FrameKind, StreamFormat};
use hopcast_common::{Name, StreamId};
use hopcast_receiver::{StreamStats, ViewStatus};

/// A stream that was played, and what the network made of it.
pub struct Played {
    pub description: StreamDescription,
    pub stats: Option<StreamStats>,
}

#[derive(Default)]
pub struct Tuner {
    from: Option<Name>,
    name: Option<Name>,
    playing: Option<(StreamId, StreamDescription)>,
    /// Oldest first; no more than the receiver takes at once.
    waiting: VecDeque<(StreamId, StreamDescription)>,
    played: Vec<Played>,
    first: Option<StreamId>,
    joined_midway: bool,
    ended: bool,
}

impl Tuner {
    /// A tuner that takes only streams `from` one node, or of one `name`, if those are given.
    pub fn new(from: Option<Name>, name: Option<Name>) -> Self {
        Self { from, name, ..Self::default() }
    }

    /// The steps to play for this step of any stream. `stats` is asked about a stream as it is left.
    pub fn take<F: Fn(StreamId) -> Option<StreamStats>>(
        &mut self,
        id: StreamId,
        step: Playout,
        stats: F,
    ) -> impl Iterator<Item = Playout> + use<F> {
        let mut next = None;
        let plays = match &step {
            Playout::Start(stream) if stream.format.codec == Codec::Depth => false,
            Playout::Start(stream) => self.start(id, stream, stats),
            Playout::End { .. } if self.playing() == Some(id) => {
                tracing::info!("the stream has ended");
                self.ended = true;
                self.leave(stats);
                next = self.join_next();
                true
            }
            Playout::End { .. } => {
                self.waiting.retain(|(waiting, _)| *waiting != id);
                false
            }
            Playout::Decode(frame) if self.playing() == Some(id) => {
                self.joined_midway &= frame.info.kind != FrameKind::I;
                true
            }
            Playout::Decode(_) | Playout::Show(_) | Playout::Sound(_) => self.playing() == Some(id),
        };
        plays.then_some(step).into_iter().chain(next)
    }

    /// If one of these `views` is playing and one that waits is nearer to the viewpoint, the start of that.
    pub fn face(
        &mut self,
        views: &[ViewStatus],
        stats: impl Fn(StreamId) -> Option<StreamStats>,
    ) -> Option<Playout> {
        let rank = views.iter().find(|view| Some(view.id) == self.playing())?.rank;
        let mut nearer = views.iter().filter(|view| view.rank < rank);
        let place = nearer.find_map(|view| self.waiting.iter().position(|(id, _)| *id == view.id))?;
        self.waiting.swap(0, place);
        self.waiting.extend(self.playing.clone());
        self.leave(stats);
        self.join_next()
    }

    pub fn playing(&self) -> Option<StreamId> {
        self.playing.as_ref().map(|(id, _)| *id)
    }

    /// The stream that was played first.
    pub fn first(&self) -> Option<StreamId> {
        self.first
    }

    /// The codec of the stream that is playing, and whether it has sound.
    pub fn codec(&self) -> Option<(Codec, bool)> {
        self.playing.as_ref().map(|(_, stream)| (stream.format.codec, stream.sound))
    }

    pub fn awaits_key_frame(&self) -> bool {
        self.joined_midway
    }

    /// Whether a stream was played to its end.
    pub fn a_stream_has_ended(&self) -> bool {
        self.ended
    }

    /// Every stream played, in order.
    pub fn finish(mut self, stats: impl Fn(StreamId) -> Option<StreamStats>) -> Vec<Played> {
        self.leave(stats);
        self.played
    }

    /// Whether the new stream is to be played now.
    fn start(
        &mut self,
        id: StreamId,
        stream: &StreamDescription,
        stats: impl Fn(StreamId) -> Option<StreamStats>,
    ) -> bool {
        let StreamDescription { source, name, .. } = stream;
        let differs = |wanted: &Option<Name>, found| wanted.as_ref().is_some_and(|wanted| wanted != found);
        if differs(&self.from, source) || differs(&self.name, name) {
            tracing::info!("not playing {name} from {source}: it does not match --from or --stream");
            return false;
        }
        let restarts = |before: &StreamDescription| (&before.source, &before.name) == (source, name);
        if self.playing.as_ref().is_some_and(|(_, playing)| !restarts(playing)) {
            tracing::info!(
                "{name} from {source} waits, as another stream is playing; --from, --stream and --viewpoint say which"
            );
            self.waiting.retain(|(_, waiting)| !restarts(waiting));
            self.waiting.push_back((id, stream.clone()));
            return false;
        }
        self.leave(stats);
        self.join(id, stream.clone());
        true
    }

    fn join(&mut self, id: StreamId, stream: StreamDescription) {
        let StreamDescription { source, name, format: StreamFormat { codec, video, .. }, .. } = &stream;
        tracing::info!("playing {name} from {source}: {codec}, {}x{}", video.width, video.height);
        self.first.get_or_insert(id);
        self.playing = Some((id, stream));
    }

    fn leave(&mut self, stats: impl Fn(StreamId) -> Option<StreamStats>) {
        self.played
            .extend(self.playing.take().map(|(id, description)| Played { description, stats: stats(id) }));
        self.joined_midway = false;
    }

    fn join_next(&mut self) -> Option<Playout> {
        let (id, stream) = self.waiting.pop_front()?;
        self.join(id, stream.clone());
        self.joined_midway = true;
        Some(Playout::Start(stream))
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;
    use hopcast_common::video::{Fraction, VideoFormat};

    use super::*;

    const END: Playout = Playout::End { frames: 1 };

    fn stream(source: &str, session: u32) -> (StreamId, Playout) {
        let source: Name = source.parse().unwrap();
        let video = VideoFormat::new(16, 16, Fraction::ONE);
        let format = StreamFormat { codec: Codec::H264, video, reorder_depth: 0 };
        let id = StreamId { source: source.id(), session };
        (
            id,
            Playout::Start(StreamDescription {
                source,
                name: "video".parse().unwrap(),
                format,
                latency: millis(200),
                sound: false,
            }),
        )
    }

    fn take(tuner: &mut Tuner, id: StreamId, step: &Playout) -> Vec<Playout> {
        tuner.take(id, step.clone(), |_| None).collect()
    }

    #[test]
    fn a_second_stream_waits_for_the_first_to_end() {
        let ((roof, roof_start), (gate, gate_start)) = (stream("roof", 1), stream("gate", 1));
        let mut tuner = Tuner::default();
        assert_eq!(take(&mut tuner, roof, &roof_start), [roof_start]);
        assert_eq!(take(&mut tuner, gate, &gate_start), []);
        assert_eq!(take(&mut tuner, roof, &END), [END, gate_start]);
        assert!(tuner.awaits_key_frame());
    }

    #[test]
    fn a_restarted_sender_takes_over_and_its_old_stream_ends_unheard() {
        let ((old, start), (new, _)) = (stream("roof", 1), stream("roof", 2));
        let mut tuner = Tuner::default();
        take(&mut tuner, old, &start);
        assert_eq!(take(&mut tuner, new, &start), [start]);
        assert_eq!(take(&mut tuner, old, &END), []);
        assert!(!tuner.a_stream_has_ended());
        assert_eq!(tuner.finish(|_| None).len(), 2);
    }

    #[test]
    fn only_the_chosen_sender_is_played() {
        let ((roof, roof_start), (gate, gate_start)) = (stream("roof", 1), stream("gate", 1));
        let mut tuner = Tuner::new(Some("gate".parse().unwrap()), None);
        assert_eq!(take(&mut tuner, roof, &roof_start), []);
        assert_eq!(take(&mut tuner, gate, &gate_start), [gate_start]);
        assert_eq!(take(&mut tuner, gate, &END), [END]);
    }
}
