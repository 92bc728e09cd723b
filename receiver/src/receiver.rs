//! Every stream that is addressed to one node.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use hopcast_common::playout::{PacketTrace, Playout};
use hopcast_common::view::Bearing;
use hopcast_common::wire::{Packet, Port, StreamMessage, Wire};
use hopcast_common::{Due, Instant, Name, Route, StreamId, Wakeup, secs};
use hopcast_relay::{Application, Events, Node};

use crate::arbiter::Arbiter;
use crate::stream::Stream;
use crate::wish::{Pursuit, Wish};
use crate::{StreamStats, ViewStatus, routes, views};

/// The most streams that a receiver holds. To make room it forgets those that have ended, oldest first.
pub const MAX_STREAMS: usize = 64;

/// The most steps that wait to be polled. Past it the oldest go, so poll after every call.
const MAX_STEPS: usize = 1 << 17;

/// A stream is announced every second, so this much silence is an outage.
const SILENT: Duration = secs(2);

/// After this much, its sender is taken to be gone, and the stream ends.
const ABANDONED: Duration = secs(120);

/// Receives any number of streams.
#[derive(Default)]
pub struct Receiver {
    streams: BTreeMap<StreamId, Stream>,
    viewpoint: Option<Bearing>,
    arbiter: Arbiter,
    wishes: Vec<Pursuit>,
    steps: Steps,
    events: Events<ReceiverEvent>,
    tracing: bool,
}

#[derive(Default)]
struct Steps(VecDeque<(StreamId, Playout)>);

impl Steps {
    fn of(&mut self, stream: StreamId) -> impl FnMut(Playout) {
        move |step| {
            if self.0.len() == MAX_STEPS {
                self.0.pop_front();
            }
            self.0.push_back((stream, step));
        }
    }
}

/// Something that a receiver's operator should hear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReceiverEvent {
    /// Nothing has come from this sender for a while.
    Silent(Name),
    /// Its stream is coming again.
    Resumed(Name),
    /// There are more than [`MAX_STREAMS`].
    TooManyStreams,
    /// This node was to be asked for a stream, and there is no route to it.
    OutOfReach(Name),
    /// This node does not send the stream that it was asked for. It offers these.
    NotOffered(Name, Vec<Name>),
}

impl ReceiverEvent {
    /// Whether something is wrong.
    pub fn is_warning(&self) -> bool {
        !matches!(self, Self::Resumed(_))
    }
}

impl fmt::Display for ReceiverEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Silent(name) => write!(f, "nothing is arriving from {name}; waiting for it"),
            Self::Resumed(name) => write!(f, "the stream from {name} has resumed"),
            Self::OutOfReach(name) => write!(f, "no node called {name} is in reach; waiting for it"),
            Self::NotOffered(name, offers) if offers.is_empty() => {
                write!(f, "{name} offers no stream; waiting for one")
            }
            Self::NotOffered(name, offers) => {
                let offers = offers.iter().map(Name::as_str).collect::<Vec<_>>().join(", ");
                write!(f, "{name} does not send what it was asked for; it offers {offers}")
            }
            Self::TooManyStreams => {
                write!(f, "this node receives at most {MAX_STREAMS} streams, and ignores the rest")
            }
        }
    }
}

impl Receiver {
    /// A receiver with no streams yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks a node for a stream, and again whenever it stops.
    pub fn ask(&mut self, wish: Wish) {
        self.wishes.push(Pursuit::of(wish));
    }

    /// The next step of playing some stream.
    pub fn poll_playout(&mut self) -> Option<(StreamId, Playout)> {
        self.steps.0.pop_front()
    }

    /// The streams that it holds, ended ones included.
    pub fn streams(&self) -> impl Iterator<Item = StreamId> {
        self.streams.iter().filter(|(_, stream)| stream.description.is_some()).map(|(&id, _)| id)
    }

    /// One stream's reception so far.
    pub fn stats(&self, stream: StreamId) -> Option<StreamStats> {
        self.streams.get(&stream)?.stats()
    }

    /// Asks a stream's sender for a key frame, as a player that attaches late needs.
    pub fn request_key_frame(&mut self, stream: StreamId) {
        self.streams.entry(stream).and_modify(Stream::request_key_frame);
    }

    /// Turns the viewpoint. The senders of views hear of it when the receiver is next advanced.
    pub fn look(&mut self, viewpoint: Bearing) {
        self.viewpoint = Some(viewpoint);
        self.rank_views();
    }

    /// The way that the viewer looks, if it has said.
    pub fn viewpoint(&self) -> Option<Bearing> {
        self.viewpoint
    }

    /// The views that are arriving, nearest to the viewpoint first.
    pub fn views(&self) -> Vec<ViewStatus> {
        views::list(self.streams.iter())
    }

    fn rank_views(&mut self) {
        let arriving = self.views();
        let all = self.streams.iter_mut().filter_map(|(&id, stream)| Some((id, stream.view.as_mut()?)));
        views::rank(self.viewpoint, &arriving, all);
    }

    /// The next thing to tell the operator.
    pub fn poll_event(&mut self) -> Option<ReceiverEvent> {
        self.events.pop()
    }

    /// Starts keeping a trace of each stream's packets, for [`Receiver::poll_trace`].
    pub fn trace_packets(&mut self) {
        self.tracing = true;
    }

    /// The next packet of `stream` that arrived.
    pub fn poll_trace(&mut self, stream: StreamId) -> Option<PacketTrace> {
        self.streams.get_mut(&stream)?.trace.pop()
    }

    /// Makes sure that there is a stream of this id, unless there is no room.
    fn admit(&mut self, now: Instant, id: StreamId) -> bool {
        let is_back = |stream: &Stream| {
            stream.closed && !stream.is_finished() && now.since(stream.heard_at) >= ABANDONED
        };
        if self.streams.get(&id).is_some_and(|stream| !is_back(stream)) {
            return true;
        }
        if self.streams.len() >= MAX_STREAMS {
            let oldest = self
                .streams
                .iter()
                .filter(|(_, stream)| stream.closed)
                .min_by_key(|(_, stream)| stream.heard_at);
            let Some((&oldest, _)) = oldest else {
                self.events.push_once(ReceiverEvent::TooManyStreams);
                return false;
            };
            self.streams.remove(&oldest);
        }
        self.streams.insert(id, Stream::new(now));
        true
    }

    /// A sender that starts afresh has left its former stream behind.
    fn close_predecessors(&mut self, successor: StreamId, name: &Name) {
        for (&id, stream) in
            self.streams.iter_mut().filter(|(id, _)| id.source == successor.source && **id != successor)
        {
            if stream.description.as_ref().is_some_and(|former| former.name == *name) {
                stream.close(&mut self.steps.of(id));
            }
        }
    }
}

impl Application for Receiver {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        let id = packet.stream;
        let message = matches!(packet.port, Port::Video | Port::Audio | Port::BestEffort)
            .then(|| StreamMessage::decode(packet.payload.clone()).ok())
            .flatten();
        let Some(message) = message.filter(|_| self.admit(now, id)) else { return };
        if let StreamMessage::Announcement(announcement) = &message
            && self.streams.get(&id).is_some_and(|stream| stream.description.is_none())
        {
            self.close_predecessors(id, &announcement.description.name);
        }
        let Some(stream) = self.streams.get_mut(&id) else { return };
        if let Some(description) =
            stream.description.as_ref().filter(|_| std::mem::take(&mut stream.said_silent))
        {
            self.events.push(ReceiverEvent::Resumed(description.source.clone()));
        }
        if let StreamMessage::Announcement(announcement) = &message
            && !announcement.itinerary.is_empty()
        {
            stream.census.routes = routes::ending_here(&announcement.itinerary, id.source, node);
        }
        let is_of_view = matches!(&message, StreamMessage::Announcement(it) if it.direction.is_some());
        if self.tracing {
            stream.trace.switch_on();
        }
        stream.receive(now, packet, message, &mut self.steps.of(id));
        serve(now, node, id, stream, &mut self.steps);
        for (id, ceiling) in self.arbiter.note(now, node, packet) {
            self.streams.entry(id).and_modify(|stream| stream.limit(ceiling));
        }
        if is_of_view {
            self.rank_views();
        }
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        for wish in self.wishes.iter_mut().filter(|wish| wish.next <= now) {
            let open = self.streams.values().filter(|stream| !stream.closed);
            let coming = open
                .filter_map(|stream| Some((stream.description.as_ref()?, stream.heard_at)))
                .filter(|(stream, _)| wish.is_for(stream))
                .max_by_key(|&(_, heard)| heard);
            wish.pursue(now, node, coming.map(|(stream, heard)| (&stream.name, heard)), &mut self.events);
        }
        for (&id, stream) in &mut self.streams {
            serve(now, node, id, stream, &mut self.steps);
            if silence_ends(stream).is_none_or(|at| now < at) {
                continue;
            }
            if std::mem::replace(&mut stream.said_silent, true) {
                stream.close(&mut self.steps.of(id));
            } else if let Some(description) = &stream.description {
                self.events.push(ReceiverEvent::Silent(description.source.clone()));
            }
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        let wakeups =
            |stream: &Stream| [stream.next_wakeup(), silence_ends(stream).map(|at| Due::Housekeeping.at(at))];
        let wishes = self.wishes.iter().map(|wish| Some(Due::Feedback.at(wish.next)));
        Wakeup::earliest(self.streams.values().flat_map(wakeups).chain(wishes))
    }
}

/// When a stream's silence next calls for something: a word to the operator, or the stream's end.
fn silence_ends(stream: &Stream) -> Option<Instant> {
    (!stream.closed).then(|| stream.heard_at + if stream.said_silent { ABANDONED } else { SILENT })
}

fn serve(now: Instant, node: &mut Node, id: StreamId, stream: &mut Stream, steps: &mut Steps) {
    stream.advance(now, &mut steps.of(id));
    if let Some(feedback) = stream.take_feedback(now, node.id()) {
        let packet = Packet::new(id, Port::Feedback, now + SILENT, feedback.encode());
        node.send(now, Packet { detours: Route::MAX_HOPS as u8, ..packet });
    }
}
