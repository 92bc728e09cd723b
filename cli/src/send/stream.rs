//! When each frame of a stream goes: once the receivers have answered, at the source's pace or as it comes.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hopcast_common::video::{FrameKind, StreamFormat};
use hopcast_common::{Name, millis, secs};
use hopcast_media::Captured;

use super::feed::{Arrival, Feed, Next, POLL};
use super::outlet::Outlet;
use super::rig::{Rig, SharedClock};
use crate::stop::Stop;

/// How long a receiver may be missing before the names in the mesh are listed.
const LIST_NAMES_AFTER: Duration = secs(5);

/// The part of the latency that may pass on this side of the network. A live frame that has waited
/// longer is skipped; a stored one that takes longer counts as captured that much later.
const LOCAL_SHARE: f64 = 0.25;

/// Coded video can start only at a key frame, and the next may be seconds away: one this old is still used.
const OLDEST_KEY_FRAME: Duration = millis(500);

/// Live frames that have bunched up are sent this part of their interval apart, so that the backlog drains.
const CATCHING_UP: f64 = 0.85;

/// How far a file may fall behind its own timing before the user is told.
const NOTICEABLE_SLOWING: Duration = millis(500);

pub struct Stream {
    outlet: Outlet,
    interval: Duration,
    local_allowance: Duration,
    clock: SharedClock,
    /// The source's number and time for the stream's first frame.
    origin: Option<(u64, Duration)>,
    skipped_as_stale: u64,
    /// The turn of the last coded frame from a live source, and when it went.
    last_coded: Option<(Duration, Instant)>,
}

impl Stream {
    pub fn new(outlet: Outlet, latency: Duration) -> Self {
        Self {
            interval: outlet.format().video.frame_interval(),
            outlet,
            local_allowance: latency.mul_f64(LOCAL_SHARE),
            clock: SharedClock::default(),
            origin: None,
            skipped_as_stale: 0,
            last_coded: None,
        }
    }

    /// Ends the stream in good order, even if the source or the encoder fails.
    pub fn run(mut self, feed: Feed, rig: Option<&Rig>, stop: &Stop) -> Result<()> {
        let played = self.play(feed, rig, stop);
        played.and(self.outlet.finish())
    }

    fn play(&mut self, mut feed: Feed, rig: Option<&Rig>, stop: &Stop) -> Result<()> {
        let mut next = self.await_receivers(&mut feed, stop)?;
        self.clock = rig.map(Rig::join).unwrap_or_default();
        while !stop.is_requested() {
            match next {
                Next::Frame(Arrival { frame, at }) => match self.renumbered(frame) {
                    Some(frame) if feed.is_live() => self.send_live(frame, at)?,
                    Some(frame) => self.send_stored(frame, stop)?,
                    None => {}
                },
                Next::NotYet => {}
                Next::End => break,
            }
            next = feed.next()?;
        }
        Ok(())
    }

    /// Waits until every receiver has answered, letting a live source's frames go by. Returns where to start.
    fn await_receivers(&self, feed: &mut Feed, stop: &Stop) -> Result<Next> {
        let missing = || match self.outlet.waiting_for() {
            Some(names) if names.is_empty() => "a viewer".to_owned(),
            names => list(&names.unwrap_or_default()),
        };
        let is_old = |kept: &Arrival| match kept.frame {
            Captured::Raw(_) => kept.at.elapsed() > self.local_allowance,
            Captured::Coded(_) => kept.at.elapsed() > OLDEST_KEY_FRAME,
        };
        let (mut list_names_at, mut next) = (Some(Instant::now() + LIST_NAMES_AFTER), Next::NotYet);
        match self.outlet.waiting_for() {
            Some(names) if names.is_empty() => tracing::info!(
                "on offer, and waiting for a viewer: `hopcast receive --from {}`",
                self.outlet.address()
            ),
            Some(names) => tracing::info!("waiting for {}", list(&names)),
            None => {}
        }
        while !missing().is_empty() && !stop.is_requested() {
            match &next {
                Next::Frame(kept) if feed.is_live() && is_old(kept) => next = feed.next()?,
                Next::Frame(_) => drop(stop.wait_for(POLL)),
                Next::NotYet => next = feed.next()?,
                Next::End => bail!("the source ended before {} answered: nothing was sent", missing()),
            }
            if list_names_at.take_if(|at| *at <= Instant::now()).is_some() {
                let advice = match list(&self.outlet.known_names()).as_str() {
                    "" => "no other node is in reach: check the key, and --interface or --peer".to_owned(),
                    known => format!("the nodes in reach are {known}"),
                };
                tracing::warn!("still waiting for {}; {advice}", missing());
            }
        }
        Ok(next)
    }

    /// The frame with its number and time counted from the stream's first; `None` if the stream cannot start there.
    fn renumbered(&mut self, mut frame: Captured) -> Option<Captured> {
        let can_start = !matches!(&frame, Captured::Coded(coded) if coded.info.kind != FrameKind::I);
        let turn = frame.turn(self.interval);
        let (number, timestamp) = frame.place_mut();
        if self.origin.is_none() && can_start {
            let StreamFormat { codec, video, .. } = self.outlet.format();
            let rate = (video.frame_rate.as_f64() * 100.0).round() / 100.0;
            tracing::info!("sending {}x{} {codec} at {rate} frames a second", video.width, video.height);
            self.origin = Some((*number, turn));
            self.outlet.begin_at(turn);
        }
        let (first_number, first_turn) = self.origin?;
        (*number, *timestamp) = (*number - first_number, timestamp.saturating_sub(first_turn));
        Some(frame)
    }

    fn send_stored(&mut self, frame: Captured, stop: &Stop) -> Result<()> {
        let spacing = self.outlet.spacing();
        let mut clock = self.clock.lock().unwrap_or_else(PoisonError::into_inner);
        let was_noticeable = clock.lost() > NOTICEABLE_SLOWING;
        let slack = self.local_allowance.max(self.interval);
        let due = clock.due(frame.turn(self.interval), Instant::now(), slack);
        if clock.lost() > NOTICEABLE_SLOWING && !was_noticeable {
            tracing::warn!(
                "this machine cannot read and encode the video at its pace: slowing it, so that no frame is lost"
            );
        }
        drop(clock);
        if stop.wait_for((due + spacing).saturating_duration_since(Instant::now())) {
            return Ok(());
        }
        self.outlet.send(frame, || due.max(Instant::now() - self.local_allowance - spacing))
    }

    fn send_live(&mut self, frame: Captured, at: Instant) -> Result<()> {
        self.clock = SharedClock::default();
        match frame {
            // Later frames depend on it, so it goes however long it has waited.
            Captured::Coded(_) => {
                self.space_out(frame.turn(self.interval));
                self.outlet.send(frame, Instant::now)
            }
            Captured::Raw(_) if at.elapsed() > self.local_allowance.max(self.interval) => {
                self.skipped_as_stale += 1;
                // A second's worth, as a few are lost to any hiccup.
                if self.skipped_as_stale == self.outlet.format().video.frame_rate.as_f64().ceil() as u64 {
                    tracing::warn!(
                        "the encoder cannot keep up, and frames are being skipped: lower --size or --fps"
                    );
                }
                self.outlet.skip(frame, at);
                Ok(())
            }
            Captured::Raw(_) => {
                std::thread::sleep(self.outlet.spacing().saturating_sub(at.elapsed()));
                self.outlet.send(frame, || at)
            }
        }
    }

    /// Frames are shown as far apart as they are sent, and a run of B frames becomes ready all at once.
    fn space_out(&mut self, turn: Duration) {
        if let Some((last_turn, sent)) = self.last_coded.filter(|_| self.outlet.format().reorder_depth > 0) {
            let step = turn.saturating_sub(last_turn).min(self.interval);
            std::thread::sleep(step.mul_f64(CATCHING_UP).saturating_sub(sent.elapsed()));
        }
        self.last_coded = Some((turn, Instant::now()));
    }
}

fn list(names: &[Name]) -> String {
    names.iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}
