//! Every stream that is addressed to one node.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::playout::{PacketTrace, Playout, StreamDescription};
use hopcast_common::view::Bearing;
use hopcast_common::wire::{ExtendedMessage, Packet, Port, StreamMessage, Wire};
use hopcast_common::{Due, Instant, Name, Route, StreamId, Wakeup, secs};
use hopcast_relay::{Application, Events, Node};
use hopcast_routing::margin::RouteMargin;

use crate::allocator::RadioAllocator;
use crate::stream::Stream;
use crate::subscription::{ActiveSubscription, Subscription};
use crate::{MAX_STREAMS, ReceiverEvent, StreamHealth, StreamStats, ViewStatus, views};

/// The most steps that wait to be polled. Past it the oldest go, so poll after every call.
const MAX_STEPS: usize = 1 << 17;

/// A stream is announced every second, so this much silence is an outage.
const SILENCE_TIMEOUT: Duration = secs(2);

/// After this much, its sender is taken to be gone, and the stream ends.
const STREAM_TIMEOUT: Duration = secs(120);

/// Receives any number of streams.
#[derive(Default)]
pub struct Receiver {
    streams: BTreeMap<StreamId, Stream>,
    viewpoint: Option<Bearing>,
    allocator: RadioAllocator,
    subscriptions: Vec<ActiveSubscription>,
    steps: PlayoutQueue,
    events: Events<ReceiverEvent>,
    tracing: bool,
}

#[derive(Default)]
struct PlayoutQueue(VecDeque<(StreamId, Playout)>);

impl PlayoutQueue {
    fn of(&mut self, stream: StreamId) -> impl FnMut(Playout) {
        move |step| {
            if self.0.len() == MAX_STEPS {
                self.0.pop_front();
            }
            self.0.push_back((stream, step));
        }
    }
}

impl Receiver {
    /// A receiver with no streams yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Subscribes to a node's stream. The request is repeated whenever the stream stops.
    pub fn subscribe(&mut self, subscription: Subscription) {
        self.subscriptions.push(ActiveSubscription::new(subscription));
    }

    /// Undoes one [`Receiver::subscribe`]. The stream stops when the sender's time-out runs out.
    #[doc(hidden)]
    pub fn unsubscribe(&mut self, subscription: &Subscription) {
        if let Some(index) = self.subscriptions.iter().position(|it| it.subscription() == subscription) {
            self.subscriptions.remove(index);
        }
    }

    /// When a stream's timestamp zero was captured, on this node's clock, going by its newest decoded frame.
    #[doc(hidden)]
    pub fn time_origin(&self, stream: StreamId) -> Option<Instant> {
        self.streams.get(&stream)?.time_origin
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

    /// One stream's state, and the age of what is known of it.
    pub fn health(&self, stream: StreamId, now: Instant) -> Option<StreamHealth> {
        Some(self.streams.get(&stream)?.health(now))
    }

    /// Whether a stream has given way to one that carries it on, with new settings or in a new format.
    #[doc(hidden)]
    pub fn is_carried_on(&self, stream: StreamId) -> bool {
        self.streams.get(&stream).is_some_and(|stream| stream.is_carried_on)
    }

    /// The margins of a stream's routes, as its sender last announced them.
    #[doc(hidden)]
    pub fn margins(&self, stream: StreamId) -> &[RouteMargin] {
        self.streams.get(&stream).map_or(&[], |stream| &stream.routes.margins)
    }

    /// Someone is reading the streams' routes, so their senders are asked to announce them often for a few seconds.
    #[doc(hidden)]
    pub fn watch_routes(&mut self, now: Instant) {
        self.streams.values_mut().for_each(|stream| stream.watch_routes(now));
    }

    /// Who sends a stream, and in what format.
    #[doc(hidden)]
    pub fn description(&self, stream: StreamId) -> Option<&StreamDescription> {
        self.streams.get(&stream)?.description.as_ref()
    }

    /// Requests a key frame from a stream's sender, as a player that attaches late needs.
    pub fn request_key_frame(&mut self, stream: StreamId) {
        self.streams.entry(stream).and_modify(Stream::request_key_frame);
    }

    /// Sets the viewpoint. The senders of views hear of it when the receiver is next advanced.
    pub fn set_viewpoint(&mut self, viewpoint: Bearing) {
        self.viewpoint = Some(viewpoint);
        self.rank_views();
    }

    /// The way that the viewer looks, if it has said.
    pub fn viewpoint(&self) -> Option<Bearing> {
        self.viewpoint
    }

    /// The views that are arriving, nearest to the viewpoint first.
    pub fn views(&self) -> Vec<ViewStatus> {
        let mut views: Vec<_> =
            self.streams.iter().filter_map(|(&id, stream)| stream.view_status(id)).collect();
        views.sort_by(|a, b| (a.rank, &a.source, &a.stream).cmp(&(b.rank, &b.source, &b.stream)));
        views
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
            stream.closed && !stream.is_finished() && now.since(stream.heard_at) >= STREAM_TIMEOUT
        };
        if self
            .streams
            .get(&id)
            .is_some_and(|stream| !is_back(stream) && !self.outlives_successors(now, stream))
        {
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

    /// Whether a stream that was taken over still comes after every later run has stopped: it was not an earlier
    /// run, but another node's of the same name. The wait outlasts any packet that an earlier run left in the mesh.
    fn outlives_successors(&self, now: Instant, stream: &Stream) -> bool {
        let Some(it) = stream.description.as_ref().filter(|_| stream.closed && !stream.is_finished()) else {
            return false;
        };
        let is_later_run = |other: &&Stream| {
            other.announced_at > stream.announced_at
                && other
                    .description
                    .as_ref()
                    .is_some_and(|its| (&its.source, &its.name) == (&it.source, &it.name))
        };
        self.streams.values().filter(is_later_run).all(|other| {
            (other.closed || other.is_silent) && now.since(other.announced_at) > it.latency + SILENCE_TIMEOUT
        })
    }

    /// Makes a newly announced stream the only one of its source and name, as after a restart. Returns `false`
    /// if it is itself the earlier run, whose announcement has been overtaken.
    fn take_over(
        &mut self,
        now: Instant,
        id: StreamId,
        name: &Name,
        sent_at: Instant,
        first_session: u32,
    ) -> bool {
        let is_other_run = |other: StreamId, stream: &Stream| {
            other.source == id.source && stream.description.as_ref().is_some_and(|it| it.name == *name)
        };
        if self.streams.iter().any(|(&other, it)| is_other_run(other, it) && it.announced_at > sent_at) {
            return false;
        }
        let (mut has_warned, mut is_low) = (false, false);
        for (&other, stream) in self.streams.iter_mut().filter(|(other, it)| is_other_run(**other, it)) {
            stream.close(now, &mut self.steps.of(other));
            stream.health.review(now, true);
            stream.is_superseded = true;
            stream.is_carried_on = stream.first_session == Some(first_session);
            has_warned |= std::mem::take(&mut stream.health.has_warned);
            is_low |= std::mem::take(&mut stream.routes.is_low);
        }
        self.streams.entry(id).and_modify(|it| {
            (it.announced_at, it.health.has_warned, it.routes.is_low) = (sent_at, has_warned, is_low);
            it.first_session = Some(first_session);
        });
        true
    }
}

impl Application for Receiver {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        let id = packet.stream;
        let message = matches!(packet.port, Port::Video | Port::Audio | Port::BestEffort)
            .then(|| ExtendedMessage::decode(packet.payload.clone()).ok())
            .flatten();
        let Some(extended) = message.filter(|_| self.admit(now, id)) else { return };
        let message = &extended.message;
        if let StreamMessage::Announcement(announcement) = message
            && self.streams.get(&id).is_some_and(|stream| stream.description.is_none())
            && !self.take_over(
                now,
                id,
                &announcement.description.name,
                packet.due - announcement.description.latency,
                extended.first_session.unwrap_or(id.session),
            )
        {
            return;
        }
        let Some(stream) = self.streams.get_mut(&id) else { return };
        if let StreamMessage::Announcement(announcement) = message
            && !stream.closed
            && let Some(change) = stream.routes.update(now, node, packet, announcement, &extended.margins)
            && let Some(event) = ReceiverEvent::of_margin(&announcement.description, change)
        {
            self.events.push(event);
        }
        let is_of_view = matches!(message, StreamMessage::Announcement(it) if it.direction.is_some());
        if self.tracing {
            stream.trace.switch_on();
        }
        let before = stream.sender;
        stream.receive(now, packet, extended, &mut self.steps.of(id));
        if let Some(description) = &stream.description {
            ReceiverEvent::of_change(description, before, stream.sender)
                .for_each(|event| self.events.push(event));
        }
        serve(now, node, id, stream, &mut self.steps);
        review_health(now, stream, &mut self.events);
        for (id, ceiling) in self.allocator.on_packet(now, node, packet) {
            self.streams.entry(id).and_modify(|stream| stream.set_ceiling(ceiling));
        }
        if is_of_view {
            self.rank_views();
        }
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        for active in self.subscriptions.iter_mut().filter(|active| active.next_at() <= now) {
            let open = self.streams.values().filter(|stream| !stream.closed);
            let coming = open
                .filter_map(|stream| Some((stream.description.as_ref()?, stream.heard_at)))
                .filter(|(stream, _)| active.is_for(stream))
                .max_by_key(|&(_, heard)| heard);
            active.send_request(
                now,
                node,
                coming.map(|(stream, heard)| (&stream.name, heard)),
                &mut self.events,
            );
        }
        for (&id, stream) in &mut self.streams {
            serve(now, node, id, stream, &mut self.steps);
            if silence_timeout(stream).is_some_and(|at| at <= now)
                && std::mem::replace(&mut stream.is_silent, true)
            {
                stream.close(now, &mut self.steps.of(id));
            }
            review_health(now, stream, &mut self.events);
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        let wakeups = |stream: &Stream| {
            [stream.next_wakeup(), silence_timeout(stream).map(|at| Due::Housekeeping.at(at))]
        };
        let requests = self.subscriptions.iter().map(|active| Some(Due::Feedback.at(active.next_at())));
        Wakeup::earliest(self.streams.values().flat_map(wakeups).chain(requests))
    }
}

/// When a stream's silence next calls for something: an end to feedback, or the stream's end.
fn silence_timeout(stream: &Stream) -> Option<Instant> {
    (!stream.closed)
        .then(|| stream.heard_at + if stream.is_silent { STREAM_TIMEOUT } else { SILENCE_TIMEOUT })
}

/// Tells of each fault as it begins, and of the recovery once a frame is shown again.
fn review_health(now: Instant, stream: &mut Stream, events: &mut Events<ReceiverEvent>) {
    let Some((state, description)) =
        stream.health.review(now, stream.closed).zip(stream.description.as_ref())
    else {
        return;
    };
    if let Some(event) = ReceiverEvent::of_state(description, state)
        && (std::mem::replace(&mut stream.health.has_warned, state.is_fault()) || state.is_fault())
    {
        events.push(event);
    }
}

fn serve(now: Instant, node: &mut Node, id: StreamId, stream: &mut Stream, steps: &mut PlayoutQueue) {
    stream.advance(now, &mut steps.of(id));
    if let Some(feedback) = stream.take_feedback(now, node.id()) {
        let packet = Packet::new(id, Port::Feedback, now + SILENCE_TIMEOUT, feedback.encode());
        node.send(now, Packet { detours: Route::MAX_HOPS as u8, ..packet });
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;
    use hopcast_common::video::{Codec, Fraction, StreamFormat, VideoFormat};
    use hopcast_common::wire::Announcement;
    use hopcast_relay::{MeshKey, NodeConfig};

    use super::*;

    /// The sessions that are playing after these announcements: each one's session, and when it was sent, in ms.
    fn playing_after(announcements: [(u32, u64); 2]) -> Vec<u32> {
        let (name, key): (Name, _) = (StreamDescription::default_name(), MeshKey::from_bytes([1; 32]));
        #[allow(clippy::disallowed_methods, reason = "QUIC needs an epoch, whose value never shows")]
        let epoch = std::time::Instant::now();
        let mut node = Node::new(
            NodeConfig { name: name.clone(), key, peers: Vec::new(), seed: [0; 32], epoch },
            Instant::ZERO,
        );
        let (mut receiver, latency) = (Receiver::new(), millis(200));
        let format = StreamFormat {
            codec: Codec::H264,
            video: VideoFormat::new(16, 16, Fraction::ONE),
            reorder_depth: 0,
        };
        let source: Name = "robot".parse().unwrap();
        for (session, sent) in announcements {
            let message = StreamMessage::Announcement(Announcement {
                description: StreamDescription {
                    source: source.clone(),
                    name: name.clone(),
                    format,
                    latency,
                    sound: false,
                },
                sent: Default::default(),
                newest: None,
                ended: false,
                lean: false,
                direction: None,
                itinerary: Vec::new(),
            });
            let (id, due) =
                (StreamId { source: source.id(), session }, Instant::ZERO + millis(sent) + latency);
            receiver.receive(
                Instant::ZERO + millis(100),
                &mut node,
                &Packet::new(id, Port::Video, due, message.encode()),
            );
        }
        receiver.streams().filter(|id| !receiver.streams[id].closed).map(|id| id.session).collect()
    }

    #[test]
    fn the_later_of_two_runs_plays_whichever_is_heard_first() {
        assert_eq!(playing_after([(9, 0), (2, 40)]), [2]);
        assert_eq!(playing_after([(2, 40), (9, 0)]), [2]);
    }
}
