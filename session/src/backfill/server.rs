//! The sending end of backfill, for all of a node's archives and their viewers.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::time::Due;
use hopcast_common::wire::Service;
use hopcast_common::{Instant, Name, NodeId, Size, Wakeup, millis};
use hopcast_relay::Node;

use super::message::{Catalogue, Envelope, MAX_SEGMENT_SIZE, Message, Request};
use super::status::{ArchiveStatus, BackfillState, BackfillStatus, SILENCE_TIMEOUT};
use super::upload::Uploads;

/// The most backfills from one node. Past it, a new one takes the place of one that is silent, or waits.
const MAX_CLIENTS: usize = 16;

/// A viewer that is running asks more often than this. If one is forgotten by mistake, its next request restores it.
const MAX_REQUEST_GAP: Duration = millis(750);

/// How often the node's bulk queue is topped up.
const TICK: Duration = millis(5);

/// How much is kept in that queue: the least that keeps it from emptying, so that an urgent segment waits for little.
/// The most is 200 Mb/s for a tick.
const MIN_BACKLOG: Size = Size::bytes(8 << 10);
const MAX_BACKLOG: Size = Size::bytes(128 << 10);

/// The target doubles when the queue is found empty, and otherwise shrinks by this at each tick: by half in 0.7 s.
const BACKLOG_DECAY: f64 = 0.995;

/// A viewer's node, and its token.
type ClientId = (NodeId, u32);

/// Serves archives. Its driver [offers](Self::offer) each, and [supplies](Self::supply) the segments that are
/// [wanted](Self::wanted).
#[derive(Default)]
pub struct Server {
    archives: BTreeMap<Name, (Catalogue, ArchiveStatus)>,
    clients: BTreeMap<ClientId, Client>,
    /// Segments that cannot be supplied, whose viewers have yet to be told.
    refusals: Vec<(ClientId, u64)>,
    next_tick: Instant,
    /// Counts ticks, so that viewers take turns to go first.
    turn: usize,
}

struct Client {
    /// The latest, without its wants.
    request: Request,
    heard: Instant,
    uploads: Uploads,
    backlog_target: Size,
}

/// A viewer that is still fetching.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Awaited {
    /// Its node.
    pub viewer: Name,
    /// It stays after the stream's end until it has everything.
    pub waits: bool,
    /// How long ago it last asked.
    pub silence: Duration,
}

impl Server {
    /// Offers the archive of the stream that `status` names, or says what it holds now.
    pub fn offer(&mut self, catalogue: Catalogue, status: ArchiveStatus) {
        self.archives.insert(status.stream.clone(), (catalogue, status));
    }

    /// Ends the offer, and forgets its viewers.
    pub fn withdraw(&mut self, stream: &Name) {
        self.archives.remove(stream);
        self.clients.retain(|_, client| client.request.stream != *stream);
    }

    /// Whether this stream has an archive.
    pub fn offers(&self, stream: &Name) -> bool {
        self.archives.contains_key(stream)
    }

    /// The segment of this stream that is to be read next.
    pub fn wanted(&self, stream: &Name) -> Option<u64> {
        self.clients
            .values()
            .filter(|it| it.request.stream == *stream)
            .find_map(|it| it.uploads.unread().next())
    }

    /// Gives a wanted segment, or `None` if it has been dropped or cannot be read.
    pub fn supply(&mut self, stream: &Name, segment: u64, data: Option<Bytes>) {
        let data = data.filter(|data| (1..=MAX_SEGMENT_SIZE).contains(&data.len()));
        for (id, client) in self.clients.iter_mut().filter(|(_, it)| it.request.stream == *stream) {
            match &data {
                Some(data) => client.uploads.supply(segment, data),
                None => self.refusals.extend(client.uploads.cancel(segment).then_some((*id, segment))),
            }
        }
    }

    /// The viewers that have asked for this stream's archive, and have neither all of it nor left.
    pub fn awaited(&self, now: Instant, stream: &Name) -> Vec<Awaited> {
        let awaited = self.unfinished().filter(|it| it.request.stream == *stream).map(|it| Awaited {
            viewer: it.request.viewer.clone(),
            waits: it.request.waits,
            silence: now.since(it.heard),
        });
        awaited.collect()
    }

    /// Each archive that is on offer.
    pub fn statuses(&self) -> impl Iterator<Item = ArchiveStatus> {
        self.archives.values().map(|(_, status)| status.clone())
    }

    pub(crate) fn backfills(&self, now: Instant, source: &Name) -> impl Iterator<Item = BackfillStatus> {
        self.unfinished().map(move |Client { request, heard, .. }| {
            let state = match request.left {
                _ if now.since(*heard) > SILENCE_TIMEOUT => BackfillState::Waiting,
                0 => BackfillState::UpToDate,
                _ => BackfillState::Fetching,
            };
            let ends = [source, &request.stream, &request.viewer];
            BackfillStatus::new(ends, state, request.held, request.left).summarised()
        })
    }

    pub(crate) fn receive(&mut self, now: Instant, node: &mut Node, id: ClientId, mut request: Request) {
        let Some((catalogue, _)) = self.archives.get(&request.stream) else { return };
        // A viewer that has restarted asks with a new token. Its old one is not to be waited for.
        let is_full = self.clients.len() == MAX_CLIENTS;
        self.clients.retain(|other, it| {
            let is_replaceable = is_full || (other.0 == id.0 && it.request.stream == request.stream);
            *other == id || !is_replaceable || now.since(it.heard) <= MAX_REQUEST_GAP
        });
        if self.clients.len() == MAX_CLIENTS && !self.clients.contains_key(&id) {
            return;
        }
        let mut wants = std::mem::take(&mut request.wants);
        wants.retain(|want| request.archive == catalogue.archive && want.segment < catalogue.segments.end);
        let answer = Message::Catalogue(catalogue.clone(), request.is_finished);
        Envelope { token: id.1, message: answer }.send(now, node, id.0);

        let before = self.clients.remove(&id).filter(|it| it.request.stream == request.stream);
        let (mut uploads, backlog_target) =
            before.map_or((Uploads::default(), MIN_BACKLOG), |it| (it.uploads, it.backlog_target));
        uploads.update(now, wants, request.last_sequence);
        self.clients.insert(id, Client { request, heard: now, uploads, backlog_target });
    }

    pub(crate) fn advance(&mut self, now: Instant, node: &mut Node) {
        if self.next_wakeup().is_none_or(|wakeup| now < wakeup.at) {
            return;
        }
        (self.next_tick, self.turn) = (now + TICK, self.turn.wrapping_add(1));
        for ((to, token), segment) in self.refusals.drain(..) {
            Envelope { token, message: Message::Missing(segment) }.send(now, node, to);
        }
        let mut clients = Vec::from_iter(self.clients.iter_mut());
        for ((to, _), client) in &mut clients {
            client.review(now, node.bulk_backlog(*to, Service::Backfill));
        }
        let first = self.turn % clients.len().max(1);
        clients.rotate_left(first);
        while !clients.is_empty() {
            clients.retain_mut(|(id, client)| client.send_next(now, node, **id));
        }
    }

    pub(crate) fn next_wakeup(&self) -> Option<Wakeup> {
        let is_busy = !self.refusals.is_empty() || self.clients.values().any(|it| !it.uploads.is_empty());
        is_busy.then(|| Due::Traffic.at(self.next_tick))
    }

    fn unfinished(&self) -> impl Iterator<Item = &Client> {
        self.clients.values().filter(|it| !it.request.is_finished)
    }
}

impl Client {
    fn review(&mut self, now: Instant, backlog: Size) {
        if now.since(self.heard) > SILENCE_TIMEOUT {
            self.uploads.clear();
        }
        if backlog == Size::ZERO {
            self.uploads.note_drained(now);
        }
        let gain = if backlog == Size::ZERO && self.uploads.has_chunks() { 2.0 } else { BACKLOG_DECAY };
        self.backlog_target = (self.backlog_target * gain).clamp(MIN_BACKLOG, MAX_BACKLOG);
    }

    fn send_next(&mut self, now: Instant, node: &mut Node, (to, token): ClientId) -> bool {
        node.bulk_backlog(to, Service::Backfill) < self.backlog_target
            && self
                .uploads
                .send_next(now, |it| Envelope { token, message: Message::Chunk(it) }.send(now, node, to))
    }
}
