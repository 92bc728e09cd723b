//! The viewer's end of backfill: which segments to ask for, and in what order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::Playout;
use hopcast_common::time::Due;
use hopcast_common::{Instant, Name, NodeId, Size, StreamId, Wakeup, millis, secs};
use hopcast_relay::Node;
use rangemap::RangeSet;

use super::download::Download;
use super::gaps::GapDetector;
use super::message::{CHUNK_SIZE, Catalogue, Chunk, Envelope, MAX_WANTS, Message, Request};
use super::status::{BackfillState, BackfillStatus, SILENCE_TIMEOUT};

/// Requests go ahead of video and contend with it, so they are few: this far apart,
const REQUEST_INTERVAL: Duration = millis(500);

/// or, when the end of a segment has come, at least this far.
const MIN_REQUEST_INTERVAL: Duration = millis(20);

/// A segment that fails its hash this often is damaged on the sender's disk.
const MAX_ATTEMPTS: u8 = 3;

/// The most runs of segments that are remembered as seen live. Older ones count as gaps.
const MAX_SEEN_RUNS: usize = 1024;

/// The span over which the rate is measured.
const RATE_WINDOW: Duration = secs(2);

/// What a viewer keeps across a restart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    /// The [`Catalogue::archive`] that the numbers refer to.
    pub archive: u64,
    /// The segments that it has stored.
    pub stored: RangeSet<u64>,
    /// Those that it saw live, with no gap.
    pub seen: RangeSet<u64>,
}

/// Fetches one stream's archive. Its driver [takes](Self::poll_segment) each segment, checks it and stores it.
pub struct Fetcher {
    /// The sender, the stream and this node.
    ends: [Name; 3],
    token: u32,
    waits: bool,
    holdings: Holdings,
    /// The segments that the sender cannot read, or that have failed their hash too often.
    unreadable: RangeSet<u64>,
    failures: BTreeMap<u64, u8>,
    /// The segments that were left behind in an archive that has been replaced.
    abandoned: u64,
    downloads: Vec<Download>,
    gaps: Option<GapDetector>,
    catalogue: Option<Catalogue>,
    has_no_archive: bool,
    is_leaving: bool,
    /// The sender knows that this viewer is finished.
    is_released: bool,
    fault: Option<String>,
    heard: Option<Instant>,
    last_sequence: u64,
    last_request: Instant,
    is_request_due: bool,
    /// When the window of the rate began, the bytes since then, and the rate in the window before.
    rate: (Instant, usize, f64),
}

impl Fetcher {
    /// Fetches for the node `viewer`, which has `holdings` already. It `waits` if it will stay for the whole archive.
    pub fn new(
        source: Name,
        stream: Name,
        viewer: Name,
        token: u32,
        waits: bool,
        holdings: Holdings,
    ) -> Self {
        Self {
            ends: [source, stream, viewer],
            token,
            waits,
            holdings,
            unreadable: RangeSet::new(),
            failures: BTreeMap::new(),
            abandoned: 0,
            downloads: Vec::new(),
            gaps: None,
            catalogue: None,
            has_no_archive: false,
            is_leaving: false,
            is_released: false,
            fault: None,
            heard: None,
            last_sequence: 0,
            last_request: Instant::LONG_AGO,
            is_request_due: false,
            rate: (Instant::LONG_AGO, 0, 0.0),
        }
    }

    /// What to keep for a restart.
    pub fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    /// A segment that has come whole: its archive, its number and its bytes. Answer with [`Fetcher::conclude`].
    pub fn poll_segment(&mut self) -> Option<(u64, u64, Bytes)> {
        self.downloads.iter_mut().find_map(|it| Some((self.holdings.archive, it.segment, it.take()?)))
    }

    /// Says that a segment is stored or, if it is not `intact`, that it has failed its hash.
    pub fn conclude(&mut self, archive: u64, segment: u64, intact: bool) {
        if archive != self.holdings.archive {
            return;
        }
        self.downloads.retain(|it| it.segment != segment);
        match self.failures.remove(&segment).unwrap_or(0) + 1 {
            _ if intact => self.holdings.stored.insert(segment..segment + 1),
            MAX_ATTEMPTS => self.unreadable.insert(segment..segment + 1),
            failures => drop(self.failures.insert(segment, failures)),
        }
        self.is_request_due = true;
    }

    /// Says why segments cannot be stored, or that they can again.
    pub fn set_fault(&mut self, fault: Option<String>) {
        self.fault = fault;
    }

    /// Stops fetching, and tells the sender not to wait.
    pub fn leave(&mut self) {
        (self.is_leaving, self.is_request_due) = (true, true);
        self.downloads.clear();
    }

    /// Whether the sender has heard that this viewer has everything, or is leaving.
    pub fn is_released(&self) -> bool {
        self.is_released
    }

    /// How long ago the sender last answered, if it ever has.
    pub fn silence(&self, now: Instant) -> Option<Duration> {
        self.heard.map(|heard| now.since(heard))
    }

    /// How far it has come.
    pub fn status(&self, now: Instant) -> BackfillStatus {
        let left = self.left();
        let state = match self.silence(now) {
            _ if self.has_no_archive => BackfillState::NoArchive,
            _ if self.is_complete() => BackfillState::Complete,
            None => BackfillState::Waiting,
            Some(silence) if silence > SILENCE_TIMEOUT => BackfillState::Waiting,
            _ if left.is_empty() => BackfillState::UpToDate,
            _ => BackfillState::Fetching,
        };
        let dropped = 0..self.catalogue.as_ref().map_or(0, |it| it.segments.start);
        let mut dropped = RangeSet::from_iter(self.holdings.stored.gaps(&dropped));
        self.downloads.iter().for_each(|it| dropped.remove(it.segment..it.segment + 1));
        self.unreadable.iter().for_each(|segments| dropped.remove(segments.clone()));
        BackfillStatus {
            gaps_left: Some(count(&self.gaps_among(&left))),
            segments_dropped: Some(count(&dropped) + self.abandoned),
            segments_unreadable: Some(count(&self.unreadable)),
            rate_kbps: (state == BackfillState::Fetching).then_some(self.rate.2),
            fault: self.fault.clone(),
            ..BackfillStatus::new(self.ends.each_ref(), state, count(&self.holdings.stored), count(&left))
        }
        .summarised()
    }

    /// Takes a step of any live stream.
    pub(crate) fn observe(&mut self, id: StreamId, step: &Playout) {
        match (step, &mut self.gaps) {
            (Playout::Start(it), _) if [&it.source, &it.name] == [&self.ends[0], &self.ends[1]] => {
                self.gaps = Some(GapDetector::new(id.session));
            }
            (Playout::Show(slot), Some(gaps)) if gaps.session() == id.session => gaps.observe(*slot),
            _ => {}
        }
    }

    pub(crate) fn receive(&mut self, now: Instant, from: NodeId, Envelope { token, message }: &Envelope) {
        if *token != self.token || from != self.ends[0].id() {
            return;
        }
        match message {
            Message::Request(_) => return,
            Message::NoArchive => self.has_no_archive = true,
            Message::Catalogue(catalogue, is_released) => {
                self.take_catalogue(catalogue);
                self.is_released = *is_released && self.is_finished();
                self.is_request_due |= self.is_finished() != *is_released;
            }
            Message::Chunk(chunk) => self.take_chunk(chunk),
            Message::Missing(segment) => self.take_refusal(*segment),
        }
        self.heard = Some(now);
    }

    pub(crate) fn advance(&mut self, now: Instant, node: &mut Node) {
        if self.next_wakeup().is_none_or(|wakeup| now < wakeup.at) {
            return;
        }
        if now.since(self.rate.0) >= RATE_WINDOW {
            self.rate = (now, 0, (Size::bytes(self.rate.1) / now.since(self.rate.0)).as_kbps());
        }
        self.plan();
        (self.last_request, self.is_request_due) = (now, false);
        let request = Request {
            viewer: self.ends[2].clone(),
            stream: self.ends[1].clone(),
            waits: self.waits,
            is_finished: self.is_finished(),
            held: count(&self.holdings.stored),
            left: count(&self.left()),
            archive: self.holdings.archive,
            last_sequence: self.last_sequence,
            wants: self.downloads.iter().filter_map(Download::want).collect(),
        };
        Envelope { token: self.token, message: Message::Request(request) }.send(now, node, self.ends[0].id());
    }

    pub(crate) fn next_wakeup(&self) -> Option<Wakeup> {
        let interval = if self.is_request_due { MIN_REQUEST_INTERVAL } else { REQUEST_INTERVAL };
        Some(Due::Traffic.at(self.last_request + interval))
    }

    fn take_catalogue(&mut self, catalogue: &Catalogue) {
        if catalogue.archive != self.holdings.archive {
            self.abandoned += count(&self.left());
            self.holdings = Holdings { archive: catalogue.archive, ..Holdings::default() };
            (self.downloads, self.unreadable, self.failures) = Default::default();
        }
        let seen = &mut self.holdings.seen;
        for segment in self.gaps.iter_mut().flat_map(|gaps| gaps.judge(&catalogue.recent)) {
            seen.insert(segment..segment + 1);
        }
        while let Some(oldest) = seen.first().filter(|_| seen.len() > MAX_SEEN_RUNS).cloned() {
            seen.remove(oldest);
        }
        (self.catalogue, self.has_no_archive) = (Some(catalogue.clone()), false);
        self.is_request_due |= self.plan();
    }

    fn take_chunk(&mut self, chunk: &Chunk) {
        self.last_sequence = chunk.sequence;
        let download = self.downloads.iter_mut().find(|it| it.segment == chunk.segment);
        if download.is_some_and(|it| it.add(chunk)) {
            self.rate.1 += chunk.data.len();
            // Report the holes now, while other segments keep the link busy.
            self.is_request_due |= usize::from(chunk.index) + 1 == chunk.size.div_ceil(CHUNK_SIZE);
        }
    }

    fn take_refusal(&mut self, segment: u64) {
        if self.downloads.extract_if(.., |it| it.segment == segment && !it.is_whole()).count() > 0 {
            self.is_request_due = true;
            // It may have been dropped since the last catalogue. The next will say so, before the last attempt.
            if self.catalogue.as_ref().is_some_and(|it| it.segments.contains(&segment)) {
                self.conclude(self.holdings.archive, segment, false);
            }
        }
    }

    /// Chooses the downloads: gaps and then the rest, each oldest first. Returns whether it has added one.
    fn plan(&mut self) -> bool {
        if self.is_leaving {
            return false;
        }
        let left = self.left();
        let gaps = self.gaps_among(&left);
        let mut has_added = false;
        self.downloads.sort_by_key(|it| !gaps.contains(&it.segment));
        for segment in gaps.iter().chain(left.iter()).cloned().flatten() {
            if self.downloads.iter().any(|it| it.segment == segment) {
                continue;
            }
            if self.downloads.len() == MAX_WANTS {
                let can_wait = |it: &Download| !it.is_whole() && !gaps.contains(&it.segment);
                let Some(last) =
                    self.downloads.iter().rposition(can_wait).filter(|_| gaps.contains(&segment))
                else {
                    break;
                };
                self.downloads.remove(last);
            }
            self.downloads.push(Download::new(segment));
            self.downloads.sort_by_key(|it| !gaps.contains(&it.segment));
            has_added = true;
        }
        let downloads = &self.downloads;
        self.failures.retain(|segment, _| downloads.iter().any(|it| it.segment == *segment));
        has_added
    }

    /// The segments that can still be fetched, and are not stored.
    fn left(&self) -> RangeSet<u64> {
        let offered = self.catalogue.as_ref().map_or(0..0, |it| it.segments.clone());
        let mut left = RangeSet::from_iter(self.holdings.stored.gaps(&offered));
        self.unreadable.iter().for_each(|segments| left.remove(segments.clone()));
        left.extend(self.downloads.iter().map(|it| it.segment..it.segment + 1));
        left
    }

    fn gaps_among(&self, segments: &RangeSet<u64>) -> RangeSet<u64> {
        let mut gaps = segments.clone();
        let pending = self.gaps.iter().flat_map(GapDetector::pending).map(|segment| segment..segment + 1);
        self.holdings.seen.iter().cloned().chain(pending).for_each(|seen| gaps.remove(seen));
        gaps
    }

    fn is_complete(&self) -> bool {
        self.catalogue.as_ref().is_some_and(|it| it.is_closed) && self.left().is_empty()
    }

    fn is_finished(&self) -> bool {
        self.is_leaving || self.is_complete()
    }
}

fn count(segments: &RangeSet<u64>) -> u64 {
    segments.iter().map(|Range { start, end }| end - start).sum()
}
