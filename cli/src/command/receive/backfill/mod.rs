//! `--backfill`: fetches the archive of the first stream that is played, and scores the live picture by it.

mod journalled;
mod notices;
mod report;
mod worker;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hopcast_common::playout::StreamDescription;
use hopcast_common::{Name, millis, secs};
use hopcast_media::archive::{self, Journal, JournalWriter, LiveScore};
use hopcast_session::backfill::{BackfillState, BackfillStatus, Fetcher};

use self::journalled::Journalled;
use self::notices::{ANSWER_TIME, Notices};
pub use self::report::BackfillReport;
use self::worker::{FetcherHandle, Worker};
use crate::command::log::LogPrefix;
use crate::node_app::Consumer;
use crate::parts::Parts;
use crate::random::random_u32;
use crate::stop::Stop;
use crate::{Mesh, ReceiveConfig};

/// After the stream's end, how long `--once` waits for a sender that is out of reach.
const MAX_SILENCE: Duration = secs(300);

/// A stream's end is heard within its latency and this of its archive's closing, unless it was lost in an outage.
const END_TIME: Duration = secs(3);

/// How long the sender is given to hear that it need not wait.
const RELEASE_TIME: Duration = millis(1500);

/// Each stream's score, in the order played.
pub type Scores = hopcast_media::Result<Vec<Option<LiveScore>>>;

pub struct Backfill {
    waits: bool,
    journal: Option<(Journal, Arc<JournalWriter>)>,
    /// They go to the worker once the stream is known.
    parts: Option<Parts>,
    running: Option<Running>,
    /// The latency of the first stream that was played, and when that was noticed.
    played: Option<(Duration, Instant)>,
    ended_at: Option<Instant>,
}

struct Running {
    fetcher: FetcherHandle,
    stop: Stop,
    worker: JoinHandle<Worker>,
    notices: Notices,
    complete_since: Option<Instant>,
}

impl Backfill {
    /// `None` if the settings ask for none.
    pub fn open(config: &ReceiveConfig) -> Result<Option<Self>> {
        let Some(file) = &config.backfill else { return Ok(None) };
        let parts = Parts::open(file, config.overwrite)?;
        if let Some((source, stream)) = parts.stream() {
            let (from, name) = config.subscriber.source_and_stream()?;
            if from.is_some_and(|it| it != source) || name.is_some_and(|it| it != stream) {
                bail!(
                    "{} is the backfill of {source}/{stream}: choose another name",
                    parts.folder().display()
                );
            }
        }
        let is_scored = config.reference.is_none() && (config.report.is_some() || config.html.is_some());
        let journal = is_scored.then(|| Journal::start(parts.folder())).transpose()?;
        let journal = journal.map(|(journal, writer)| (journal, Arc::new(writer)));
        Ok(Some(Self {
            waits: config.once,
            journal,
            parts: Some(parts),
            running: None,
            played: None,
            ended_at: None,
        }))
    }

    /// The consumer that is to stand for the `outputs`.
    pub fn watch(&self, outputs: Arc<dyn Consumer>) -> Arc<dyn Consumer> {
        let Some((_, journal)) = &self.journal else { return outputs };
        Arc::new(Journalled { outputs, journal: journal.clone() })
    }

    /// Starts once the stream is known, and tells what changes. `first` gives the first stream that was played.
    ///
    /// Returns whether `--once` is to end now, if that stream `has_ended` or not.
    pub fn update(
        &mut self,
        mesh: &Mesh,
        first: impl FnOnce() -> Option<StreamDescription>,
        has_ended: bool,
    ) -> Result<bool> {
        let first = self.played.is_none().then(first).flatten();
        self.played = self.played.or(first.as_ref().map(|it| (it.latency, Instant::now())));
        self.ended_at = self.ended_at.or(has_ended.then(Instant::now));
        let first = first.map(|it| (it.source, it.name));
        if let Some(stream) = self.parts.as_ref().and_then(|parts| parts.stream().or(first.clone())) {
            let parts = self.parts.take().expect("they have just been read");
            self.running = Some(Running::start(mesh, parts, stream, self.waits)?);
        }
        let Some(running) = &mut self.running else { return Ok(has_ended) };
        let (status, silence) =
            running.fetcher.with(|fetcher, now| (fetcher.status(now), fetcher.silence(now)));
        if let Some((source, stream)) = first.filter(|first| *first != running.fetcher.stream) {
            let resumed = format!("{}/{}", status.source, status.stream);
            mesh.warn(format!("the backfill resumes {resumed}, and so has nothing of {source}/{stream}"));
        }
        let is_unanswered =
            silence.is_none() && self.played.is_some_and(|(_, since)| since.elapsed() > ANSWER_TIME);
        running.notices.update(mesh, &status, is_unanswered);

        let is_complete = status.state == BackfillState::Complete;
        running.complete_since = running.complete_since.or(Some(Instant::now())).filter(|_| is_complete);
        Ok(match running.complete_since {
            Some(since) => {
                has_ended || self.played.is_none_or(|(latency, _)| since.elapsed() > latency + END_TIME)
            }
            None if status.state == BackfillState::NoArchive || status.fault.is_some() => has_ended,
            // The end may be the first that is heard after an outage, so the sender has time to answer.
            None => {
                self.ended_at.is_some_and(|at| at.elapsed() > ANSWER_TIME)
                    && silence.is_none_or(|silence| silence > MAX_SILENCE)
            }
        })
    }

    /// Writes the file from what has come. Unless the user `has_stopped` it, an incomplete backfill is a failure.
    pub fn finish(self, has_stopped: bool) -> (BackfillReport, Option<Scores>) {
        let journal = self.journal.map(|(journal, writer)| journal.finish(&writer));
        let Some(running) = self.running else {
            self.parts.into_iter().for_each(Parts::remove);
            return (BackfillReport::default(), None);
        };
        let (status, has_answered, mut worker) = running.finish();
        let (joined, failure) = match worker.join() {
            Ok(joined) => (joined.clone(), None),
            Err(error) => (Default::default(), Some(format!("{error:#}"))),
        };
        let (parts, damaged) = (worker.parts, joined.damaged.len());
        let is_whole = status.state == BackfillState::Complete && failure.is_none() && damaged == 0;
        let unfinished = format!(
            "the backfill is unfinished ({}): the same command resumes it from {}",
            status.summary,
            parts.folder().display()
        );
        let error = failure.or(match status.state {
            _ if damaged > 0 => {
                Some(format!("{damaged} segments were damaged on this disk: run again to fetch them"))
            }
            BackfillState::Complete => None,
            BackfillState::NoArchive => Some(notices::no_archive(&status)),
            _ if !has_answered && !has_stopped => Some(notices::no_answer(&status)),
            _ if !has_stopped || status.fault.is_some() => Some(unfinished),
            _ => {
                tracing::info!("{unfinished}");
                None
            }
        });
        if joined.frames_missing > 0 {
            tracing::warn!(
                "{} lacks {} frames between its first and its last",
                parts.file().display(),
                joined.frames_missing
            );
        }

        let segments = parts.segments();
        let scores = journal.filter(|_| !segments.is_empty()).map(|journal| {
            tracing::info!("scoring what was shown live against the backfill");
            archive::score(journal?, &segments)
        });
        if is_whole || segments.is_empty() {
            parts.remove();
        }
        let archive::Joined { files, frames, frames_missing, length, .. } = joined;
        let seconds = (length.as_secs_f64() * 1e3).round() / 1e3;
        (BackfillReport { status: Some(status), files, frames, frames_missing, seconds, error }, scores)
    }
}

impl Running {
    fn start(mesh: &Mesh, parts: Parts, stream: (Name, Name), waits: bool) -> Result<Self> {
        let (source, name) = stream.clone();
        let fetcher = Fetcher::new(source, name, mesh.name().clone(), random_u32(), waits, parts.holdings());
        let id = mesh.reconfigure(|app, _| app.session.add_fetcher(fetcher));
        let (fetcher, stop) = (FetcherHandle { mesh: mesh.clone(), id, stream }, Stop::default());
        let (handle, stopped, prefix) = (fetcher.clone(), stop.clone(), LogPrefix::current());
        let work = move || prefix.during(|| Worker { parts, joined: None }.run(&handle, &stopped));
        let worker = thread::Builder::new().name("backfill".into()).spawn(work)?;
        Ok(Self { fetcher, stop, worker, notices: Notices::default(), complete_since: None })
    }

    /// Returns how far it came, and whether the sender ever answered.
    fn finish(mut self) -> (BackfillStatus, bool, Worker) {
        self.stop.request();
        let worker = self.worker.join().expect("a panic ends the process");
        let (status, silence) = self.fetcher.with(|fetcher, now| {
            let before = (fetcher.status(now), fetcher.silence(now));
            fetcher.leave();
            before
        });
        self.notices.tell_losses(&self.fetcher.mesh, &status);
        let (start, may_wait) =
            (Instant::now(), !matches!(status.state, BackfillState::NoArchive | BackfillState::Waiting));
        while may_wait
            && start.elapsed() < RELEASE_TIME
            && !self.fetcher.with(|fetcher, _| fetcher.is_released())
        {
            thread::sleep(millis(10));
        }
        self.fetcher.mesh.with_session(|session, _, _| session.remove_fetcher(self.fetcher.id));
        (status, silence.is_some(), worker)
    }
}
