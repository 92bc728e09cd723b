//! The thread that checks and stores a backfill's segments, and joins them once the last has come.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytes::Bytes;
use hopcast_common::{Name, millis, secs};
use hopcast_media::archive::{Joined, Segment};
use hopcast_session::FetcherId;
use hopcast_session::backfill::{BackfillState, Fetcher};

use crate::Mesh;
use crate::parts::Parts;
use crate::stop::Stop;

/// How often it looks for segments.
const POLL_INTERVAL: Duration = millis(20);

/// How often it tries a disk again, or saves what was seen live.
const RETRY_INTERVAL: Duration = secs(2);

/// A fetcher's place on a node.
#[derive(Clone)]
pub struct FetcherHandle {
    pub mesh: Mesh,
    pub id: FetcherId,
    /// The sender and its stream.
    pub stream: (Name, Name),
}

impl FetcherHandle {
    /// Runs `act` on the fetcher. Forwarding waits for it.
    pub fn with<T>(&self, act: impl FnOnce(&mut Fetcher, hopcast_common::Instant) -> T) -> T {
        self.mesh
            .with_session(|session, _, now| act(session.fetcher(self.id).expect("it is removed last"), now))
    }
}

pub struct Worker {
    pub parts: Parts,
    /// The outcome of joining the parts, unless there have been more since.
    pub joined: Option<Result<Joined>>,
}

impl Worker {
    pub fn run(mut self, fetcher: &FetcherHandle, stop: &Stop) -> Self {
        let mut reviewed = Instant::now();
        while !stop.wait_for(POLL_INTERVAL) {
            while let Some((archive, number, bytes)) = fetcher.with(|fetcher, _| fetcher.poll_segment()) {
                self.take(fetcher, (archive, number), &bytes, stop);
            }
            if reviewed.elapsed() > RETRY_INTERVAL {
                reviewed = Instant::now();
                self.review(fetcher);
            }
        }
        self
    }

    /// Joins the parts, unless that has been done.
    pub fn join(&mut self) -> &Result<Joined> {
        self.joined.get_or_insert_with(|| {
            self.parts.join().inspect(|Joined { files, frames, length, .. }| {
                let names = Vec::from_iter(files.iter().map(|file| file.display().to_string())).join(" and ");
                if *frames > 0 {
                    tracing::info!("wrote {names}: {frames} frames, {:.1} s", length.as_secs_f64());
                }
            })
        })
    }

    fn take(&mut self, fetcher: &FetcherHandle, (archive, number): (u64, u64), bytes: &Bytes, stop: &Stop) {
        let header = Segment::parse(bytes.clone()).map(|segment| segment.header);
        let is_intact = header
            .is_ok_and(|it| (it.archive, it.number, &it.stream) == (archive, number, &fetcher.stream.1));
        if is_intact {
            self.joined = None;
            while let Err(error) =
                self.remember(fetcher).and_then(|()| self.parts.store(archive, number, bytes))
            {
                let fault = format!("cannot write in {}: {error}", self.parts.folder().display());
                fetcher.with(|fetcher, _| fetcher.set_fault(Some(fault)));
                if stop.wait_for(RETRY_INTERVAL) {
                    return;
                }
            }
        }
        fetcher.with(|fetcher, _| {
            fetcher.set_fault(None);
            fetcher.conclude(archive, number, is_intact);
        });
    }

    fn review(&mut self, fetcher: &FetcherHandle) {
        let status = fetcher.with(|fetcher, now| fetcher.status(now));
        if matches!(status.state, BackfillState::Fetching | BackfillState::UpToDate) {
            // A failure shows when a segment is to be stored.
            let _ = self.remember(fetcher);
        } else if status.state == BackfillState::Complete {
            self.join();
        }
    }

    fn remember(&mut self, fetcher: &FetcherHandle) -> io::Result<()> {
        let (archive, seen) =
            fetcher.with(|fetcher, _| (fetcher.holdings().archive, fetcher.holdings().seen.clone()));
        self.parts.remember(&fetcher.stream, archive, &seen)
    }
}
