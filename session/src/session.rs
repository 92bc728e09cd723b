//! Everything that sends or receives video on one node.

use std::collections::BTreeMap;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, Name, NodeId, StreamId, Wakeup};
use hopcast_receiver::Receiver;
use hopcast_relay::{Application, Node};
use hopcast_sender::Sender;

use crate::backfill::{BackfillStatus, Envelope, Fetcher, Message, Server};
use crate::receiving::{Played, Reception, Selection};
use crate::sending::Rig;

/// One of a session's senders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SenderId(u64);

/// One of a session's receptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReceptionId(u64);

/// One of a session's backfills.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FetcherId(u64);

/// A node's senders and its receiver. After any call on the node, drain [`Reception::poll`].
#[derive(Default)]
pub struct Session {
    senders: BTreeMap<SenderId, Sender>,
    /// Senders that nothing feeds any more. They stay in the statistics until another is added.
    released: Vec<SenderId>,
    /// There is none until video is wanted here, so a relay never answers a sender.
    receiver: Option<Receiver>,
    receptions: BTreeMap<ReceptionId, Reception>,
    /// The streams that are arriving, for a reception that is added midway.
    arriving: BTreeMap<StreamId, StreamDescription>,
    rig: Rig,
    archives: Server,
    fetchers: BTreeMap<FetcherId, Fetcher>,
    next_id: u64,
}

impl Session {
    /// Adds a sender. It looks for its viewers once the session is advanced.
    pub fn add_sender(&mut self, sender: Sender) -> SenderId {
        for id in self.released.extract_if(.., |id| self.senders[id].is_done()).collect::<Vec<_>>() {
            self.senders.remove(&id);
        }
        let id = SenderId(self.take_id());
        self.senders.insert(id, sender);
        id
    }

    /// Ends a sender's stream. It goes on until its last frame is delivered or overdue.
    pub fn release_sender(&mut self, now: Instant, id: SenderId) {
        if let Some(sender) = self.senders.get_mut(&id).filter(|_| !self.released.contains(&id)) {
            sender.finish(now);
            self.released.push(id);
        }
    }

    /// Puts `successor` in a sender's place, with its subscribers. The viewers are told that the stream has changed,
    /// and not ended.
    pub fn replace_sender(&mut self, now: Instant, id: SenderId, mut successor: Sender) -> SenderId {
        let viewers = self.sender(id).map(|sender| sender.stats().viewers).unwrap_or_default();
        viewers.into_iter().filter(|it| it.asked).for_each(|it| successor.add_subscriber(now, it.name));
        self.sender(id).inspect(|predecessor| successor.carry_on_from(predecessor));
        self.senders.insert(id, successor);
        id
    }

    /// Whether a stream of this name is being sent.
    pub fn is_sending(&self, stream: &Name) -> bool {
        self.senders
            .iter()
            .any(|(id, sender)| !self.released.contains(id) && sender.stats().stream == *stream)
    }

    /// One sender, unless it was released and has been forgotten.
    pub fn sender(&self, id: SenderId) -> Option<&Sender> {
        self.senders.get(&id)
    }

    /// As [`Session::sender`].
    pub fn sender_mut(&mut self, id: SenderId) -> Option<&mut Sender> {
        self.senders.get_mut(&id)
    }

    /// Every sender, oldest first.
    pub fn senders(&self) -> impl Iterator<Item = &Sender> {
        self.senders.values()
    }

    /// As [`Session::senders`].
    pub fn senders_mut(&mut self) -> impl Iterator<Item = &mut Sender> {
        self.senders.values_mut()
    }

    /// Says how many frame loops are [in the rig](crate::FrameLoopConfig::in_rig).
    pub fn expect_rig_of(&mut self, views: usize) {
        self.rig = Rig::of(views);
    }

    pub(crate) fn rig(&mut self) -> &mut Rig {
        &mut self.rig
    }

    /// The receiver, once there has been a reception.
    pub fn receiver(&self) -> Option<&Receiver> {
        self.receiver.as_ref()
    }

    /// As [`Session::receiver`].
    pub fn receiver_mut(&mut self) -> Option<&mut Receiver> {
        self.receiver.as_mut()
    }

    /// The receiver, which is started if there is none.
    pub fn start_receiver(&mut self) -> &mut Receiver {
        self.receiver.get_or_insert_with(Receiver::new)
    }

    /// Starts playing what `selection` describes, from a stream that is arriving already if one fits.
    pub fn add_reception(&mut self, selection: Selection) -> ReceptionId {
        let id = ReceptionId(self.take_id());
        let receiver = self.receiver.get_or_insert_with(Receiver::new);
        self.receptions.insert(id, Reception::start(selection, receiver, &self.arriving));
        id
    }

    /// Ends a reception, and returns the streams that it played.
    pub fn remove_reception(&mut self, id: ReceptionId) -> Vec<Played> {
        let removed = self.receptions.remove(&id).zip(self.receiver.as_mut());
        removed.map(|(reception, receiver)| reception.finish(receiver)).unwrap_or_default()
    }

    /// One reception, until it is removed.
    pub fn reception(&mut self, id: ReceptionId) -> Option<&mut Reception> {
        self.receptions.get_mut(&id)
    }

    /// Requests a key frame for a reception if it needs one. `demand` says what its consumer wants.
    pub fn request_key_frames(
        &mut self,
        now: Instant,
        id: ReceptionId,
        demand: impl FnOnce() -> KeyFrameDemand,
    ) {
        if let (Some(reception), Some(receiver)) = (self.receptions.get_mut(&id), &mut self.receiver) {
            reception.request_key_frames(now, receiver, demand);
        }
    }

    /// What serves the archives of this node's streams.
    pub fn archives(&self) -> &Server {
        &self.archives
    }

    /// As [`Session::archives`].
    pub fn archives_mut(&mut self) -> &mut Server {
        &mut self.archives
    }

    /// Starts a backfill. It asks for the archive once the session is advanced.
    pub fn add_fetcher(&mut self, mut fetcher: Fetcher) -> FetcherId {
        self.arriving.iter().for_each(|(id, stream)| fetcher.observe(*id, &Playout::Start(stream.clone())));
        let id = FetcherId(self.take_id());
        self.fetchers.insert(id, fetcher);
        id
    }

    /// One backfill, until it is removed.
    pub fn fetcher(&mut self, id: FetcherId) -> Option<&mut Fetcher> {
        self.fetchers.get_mut(&id)
    }

    /// Ends a backfill. To tell its sender first, see [`Fetcher::leave`].
    pub fn remove_fetcher(&mut self, id: FetcherId) {
        self.fetchers.remove(&id);
    }

    /// The backfills to this node, and then those from it.
    pub fn backfills(&self, now: Instant, node: &Node) -> Vec<BackfillStatus> {
        let own = self.fetchers.values().map(|fetcher| fetcher.status(now));
        own.chain(self.archives.backfills(now, node.name())).collect()
    }

    fn take_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }

    fn receive_backfill(&mut self, now: Instant, node: &mut Node, from: NodeId, envelope: Envelope) {
        match envelope.message {
            Message::Request(request) if self.archives.offers(&request.stream) => {
                self.archives.receive(now, node, (from, envelope.token), request);
            }
            Message::Request(request) if self.is_sending(&request.stream) => {
                Envelope { token: envelope.token, message: Message::NoArchive }.send(now, node, from);
            }
            _ => self.fetchers.values_mut().for_each(|fetcher| fetcher.receive(now, from, &envelope)),
        }
    }

    /// Gives the receiver's new steps to every reception.
    fn distribute(&mut self) {
        let Some(receiver) = &mut self.receiver else { return };
        let steps: Vec<_> = std::iter::from_fn(|| receiver.poll_playout()).collect();
        if steps.is_empty() {
            return;
        }
        for (id, step) in &steps {
            self.fetchers.values_mut().for_each(|fetcher| fetcher.observe(*id, step));
            match step {
                Playout::Start(stream) => drop(self.arriving.insert(*id, stream.clone())),
                Playout::End { .. } => drop(self.arriving.remove(id)),
                Playout::Decode(_) | Playout::Show(_) | Playout::Sound(_) => {}
            }
        }
        self.receptions.values_mut().for_each(|reception| reception.take(&steps, receiver));
    }
}

impl Application for Session {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        if let Some(envelope) = Envelope::of(packet) {
            return self.receive_backfill(now, node, packet.stream.source, envelope);
        }
        self.senders_mut().for_each(|sender| sender.receive(now, node, packet));
        self.receiver.receive(now, node, packet);
        self.distribute();
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.senders_mut().for_each(|sender| sender.advance(now, node));
        self.receiver.advance(now, node);
        self.distribute();
        self.archives.advance(now, node);
        self.fetchers.values_mut().for_each(|fetcher| fetcher.advance(now, node));
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        let live = self.senders().map(Sender::next_wakeup).chain([self.receiver.next_wakeup()]);
        let backfill = self.fetchers.values().map(Fetcher::next_wakeup).chain([self.archives.next_wakeup()]);
        Wakeup::earliest(live.chain(backfill))
    }
}
