//! `--archive`: keeps the source's frames, serves them to viewers, and at the end waits for those that are fetching.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::{Name, secs};
use hopcast_media::archive::{Archive, ArchiveOptions, ArchiveView, Contents, Segment, segment_path};
use hopcast_media::{Captured, Picture, Reading, Soundtrack};
use hopcast_session::Passed;
use hopcast_session::backfill::{ArchiveStatus, Awaited, Catalogue, LiveSpan, Server};

use super::archived_sound::ArchivedSound;
use crate::Mesh;
use crate::command::log::LogPrefix;
use crate::node_app::NodeHandle;
use crate::publisher::{POLL_INTERVAL, Stream};
use crate::stop::Stop;

/// After the source's end, how long a viewer that is out of reach is waited for.
const MAX_SILENCE: Duration = secs(300);

/// The same after Ctrl-C, for a viewer with `--once`.
const MAX_SILENCE_ONCE_STOPPED: Duration = secs(30);

/// After Ctrl-C, the time that other viewers have for the last segments.
const LAST_FETCH_TIME: Duration = secs(3);

/// A viewer that wants the archive asks within this of answering the stream.
const REQUEST_TIME: Duration = secs(2);

pub struct Archiving {
    archive: Archive,
    sound: Option<ArchivedSound>,
    offer: Offer,
    /// When a viewer was first seen to have answered.
    watched_since: Option<Instant>,
    /// The timestamp of the live stream's newest frame, and once that has passed, when it was due.
    live_frame: Option<(Duration, Option<Instant>)>,
}

/// An archive's place on the node, which it keeps until this is dropped.
struct Offer {
    mesh: Mesh,
    stream: Name,
    closed: Stop,
    withdrawn: Stop,
}

/// What the thread that reads segments needs.
struct Supplier {
    node: NodeHandle,
    view: ArchiveView,
    folder: PathBuf,
    stream: Name,
    limit: u64,
    closed: Stop,
    withdrawn: Stop,
}

impl Archiving {
    /// Opens the folder, and offers what it holds already.
    pub fn start(options: ArchiveOptions, mesh: &Mesh) -> Result<Self> {
        let (teller, prefix) = (mesh.clone(), LogPrefix::current());
        let tell = move |text, is_warning| {
            prefix.during(|| if is_warning { teller.warn(text) } else { teller.tell(text) })
        };
        let archive = Archive::open(options.clone(), Box::new(tell))?;
        let ArchiveOptions { folder, stream, limit, .. } = options;
        let (closed, withdrawn) = (Stop::default(), Stop::default());
        let offer = Offer {
            mesh: mesh.clone(),
            stream: stream.clone(),
            closed: closed.clone(),
            withdrawn: withdrawn.clone(),
        };
        let supplier = Supplier {
            node: mesh.handle().clone(),
            view: archive.view(),
            folder,
            stream,
            limit,
            closed,
            withdrawn,
        };
        // Before the stream starts, or a viewer would be told that it has no archive.
        supplier.update();
        thread::Builder::new().name("backfill".into()).spawn(move || supplier.run())?;
        Ok(Self { archive, sound: None, offer, watched_since: None, live_frame: None })
    }

    /// Keeps the source's sound too. Returns the track that is left for the live stream.
    pub fn add_sound(&mut self, track: Soundtrack) -> Result<Soundtrack> {
        let (sound, live) =
            ArchivedSound::start(track, self.archive.sound_writer(), self.offer.mesh.clone())?;
        self.sound = Some(sound);
        Ok(live)
    }

    /// Waits until a stored frame that the live stream leaves out is due, and returns the time. Unpaced, all those
    /// between two live frames would come at once, and could overflow the encoder's queue.
    pub fn pace(&mut self, reading: &Reading, stop: &Stop) -> Instant {
        match (&reading.frame, &reading.original, self.live_frame) {
            (Some(Captured::Raw(frame)), ..) => self.live_frame = Some((frame.timestamp, None)),
            (None, Some((_, Captured::Raw(frame))), Some((timestamp, Some(due)))) => {
                stop.wait_for(frame.timestamp.saturating_sub(timestamp).saturating_sub(due.elapsed()));
            }
            _ => {}
        }
        Instant::now()
    }

    pub fn add(&mut self, Reading { frame, original }: &Reading, arrived: Instant) {
        if let Some((format, original)) = original {
            self.archive.add(*format, original, frame.as_ref().map(Captured::number), arrived);
            let interval = format.video().frame_interval();
            self.sound.iter().for_each(|sound| sound.follow(original.send_time(interval), interval, arrived));
        }
    }

    /// The live stream has sent or skipped a frame.
    pub fn on_passed(&mut self, passed: &Passed<Picture>, stream: &mut Stream) {
        if let Some((_, due @ None)) = &mut self.live_frame {
            *due = Instant::now().checked_sub(self.offer.mesh.handle().now().since(passed.captured));
        }
        self.follow(stream);
    }

    /// Notes where the live stream began, and whether anybody watches it.
    fn follow(&mut self, stream: &mut Stream) {
        stream.take_origin().into_iter().for_each(|origin| self.archive.set_live_origin(origin));
        if self.watched_since.is_none() && stream.with_sender(|sender, _| sender.is_watched()) == Some(true) {
            self.watched_since = Some(Instant::now());
        }
    }

    /// Keeps up a stream whose source has ended unwatched, so that a viewer can learn of its archive. Returns whether
    /// one has answered.
    pub fn await_viewer(&mut self, stream: &mut Stream, stop: &Stop) -> bool {
        self.follow(stream);
        if self.watched_since.is_none() {
            tracing::info!(
                "the source has ended unwatched: waiting 5 min for a viewer to fetch the archive, or Ctrl-C"
            );
        }
        let start = Instant::now();
        while self.watched_since.is_none() && start.elapsed() < MAX_SILENCE && !stop.wait_for(POLL_INTERVAL) {
            self.follow(stream);
        }
        self.watched_since.is_some()
    }

    /// Closes the archive, and waits for the viewers that are fetching it. Fails if it lacks frames.
    pub fn finish(self, stop: &Stop) -> Result<()> {
        self.sound.into_iter().for_each(ArchivedSound::finish);
        let written = self.archive.finish();
        self.offer.closed.request();
        self.offer.await_fetchers(self.watched_since.map(|since| since + REQUEST_TIME), stop);
        Ok(written?)
    }
}

impl Offer {
    fn await_fetchers(&self, first_requests_by: Option<Instant>, stop: &Stop) {
        let (start, mut stopped_at, mut has_said) = (Instant::now(), None, false);
        loop {
            stopped_at = stopped_at.or_else(|| stop.is_requested().then(Instant::now));
            let awaited =
                self.mesh.with_session(|session, _, now| session.archives().awaited(now, &self.stream));
            let names = || Vec::from_iter(awaited.iter().map(|it| it.viewer.as_str())).join(", ");
            let is_worth_waiting = |it: &Awaited| match stopped_at {
                None => it.silence.min(start.elapsed()) < MAX_SILENCE,
                Some(_) if it.waits => it.silence < MAX_SILENCE_ONCE_STOPPED,
                Some(at) => at.elapsed().max(it.silence) < LAST_FETCH_TIME,
            };
            if awaited.iter().any(is_worth_waiting) {
                if start.elapsed() > secs(1) && !std::mem::replace(&mut has_said, true) {
                    tracing::info!(
                        "waiting for {} to fetch the archive; a second Ctrl-C ends this at once",
                        names()
                    );
                }
            } else if !awaited.is_empty() {
                return tracing::warn!(
                    "the backfill of {} is unfinished: it resumes when this sender runs again",
                    names()
                );
            } else if stopped_at.is_some() || first_requests_by.is_none_or(|by| Instant::now() > by) {
                return;
            }
            thread::sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Offer {
    fn drop(&mut self) {
        self.withdrawn.request();
        if !self.mesh.handle().is_poisoned() {
            self.mesh.with_session(|session, _, _| session.archives_mut().withdraw(&self.stream));
        }
    }
}

impl Supplier {
    /// Nothing waits for this thread, since a dead disk would hold it for ever.
    fn run(&self) {
        while !self.withdrawn.wait_for(POLL_INTERVAL) {
            while let Some(number) = self.update() {
                let bytes = Segment::read_bytes(&segment_path(&self.folder, number)).ok();
                self.with_server(|server| server.supply(&self.stream, number, bytes));
            }
        }
    }

    /// Tells the node what the archive holds, and returns the segment that is to be read next.
    fn update(&self) -> Option<u64> {
        // In this order, so that a closed catalogue lists the last segment.
        let is_closed = self.closed.is_requested();
        let (Contents { archive, segments, bytes, recent }, (fault, lost)) =
            (self.view.contents(), self.view.faults());
        let recent =
            recent.into_iter().map(|(segment, session, frames)| LiveSpan { segment, session, frames });
        let catalogue = Catalogue { archive, segments, is_closed, recent: recent.collect() };
        let status = ArchiveStatus::new(self.stream.clone(), bytes, self.limit, lost, fault);
        self.with_server(|server| {
            server.offer(catalogue, status);
            server.wanted(&self.stream)
        })?
    }

    fn with_server<T>(&self, act: impl FnOnce(&mut Server) -> T) -> Option<T> {
        self.node
            .with(|host, _| (!self.withdrawn.is_requested()).then(|| act(host.app.session.archives_mut())))
    }
}
