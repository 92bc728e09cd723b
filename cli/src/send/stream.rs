//! A stream from its first frame to its last: waiting for the receivers, pacing, encoding and sending.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::video::{CodedFrame, FrameKind, StreamFormat};
use hopcast_common::{millis, secs};
use hopcast_media::{Captured, Encoder, SourceFormat};
use hopcast_relay::Node;
use hopcast_sender::Sender;

use super::feed::{Arrival, Feed, Next, POLL};
use super::pace::FileClock;
use super::recorder::{Recorder, Recording};
use super::{Options, coder};
use crate::evalvid::{Clock, SenderFiles};
use crate::node::RunningNode;
use crate::output::Overwrite;
use crate::stop::Stop;

/// How long a receiver may be missing before the names in the mesh are listed.
const LIST_NAMES_AFTER: Duration = secs(5);

/// The part of the latency that may pass on this side of the network. A live frame that has waited
/// longer is skipped; a stored one that takes longer to encode slows its source's clock.
const LOCAL_SHARE: f64 = 0.25;

/// Coded video can start only at a key frame, and the next may be seconds away: one this old is still used.
const OLDEST_KEY_FRAME: Duration = millis(500);

/// Live frames that have bunched up are sent this part of their interval apart, so that the backlog drains.
const CATCHING_UP: f64 = 0.85;

/// How far a file may fall behind its own timing before the user is told.
const NOTICEABLE_SLOWING: Duration = millis(500);

pub struct Stream {
    node: RunningNode<Option<Sender>>,
    /// `None` for video that is coded already.
    encoder: Option<Encoder>,
    recording: Option<Recording>,
    /// A failure to write them does not stop the video; it is told at the end.
    evalvid: Option<Result<SenderFiles>>,
    format: StreamFormat,
    local_allowance: Duration,
    clock: FileClock,
    /// The source's number and time for the stream's first frame.
    origin: Option<(u64, Duration)>,
    frames: u64,
    skipped_as_stale: u64,
    /// The turn of the last coded frame from a live source, and when it went.
    last_coded: Option<(Duration, Instant)>,
}

impl Stream {
    pub fn new(
        options: &Options,
        source: SourceFormat,
        node: RunningNode<Option<Sender>>,
        recorder: Option<Recorder>,
    ) -> Result<Self> {
        let (encoder, format) = match source {
            SourceFormat::Raw(video) => {
                let encoder = coder::encoder(options, video)?;
                let format = encoder.stream_format();
                (Some(encoder), format)
            }
            SourceFormat::Coded(format) => (None, format),
        };
        let recording = recorder.map(|recorder| recorder.start(format.video)).transpose()?;
        let sender = Sender::new(options.sender_config(encoder.is_some()), format);
        node.with(|host, now| {
            host.app = Some(sender);
            host.advance(now);
        });
        let local_allowance = options.latency.mul_f64(LOCAL_SHARE);
        Ok(Self {
            node,
            encoder,
            recording,
            evalvid: None,
            format,
            local_allowance,
            clock: FileClock::default(),
            origin: None,
            frames: 0,
            skipped_as_stale: 0,
            last_coded: None,
        })
    }

    /// Writes EvalVid's files in `folder` as the stream goes.
    pub fn trace_to(&mut self, folder: &Path, overwrite: Overwrite) -> Result<()> {
        let clock = self.with_sender(|sender, _, now| {
            sender.trace_packets();
            Clock::wall(now)
        });
        self.evalvid = Some(Ok(SenderFiles::create(folder, Some(self.format.codec), clock, overwrite)?));
        Ok(())
    }

    /// Ends the stream in good order, even if the source or the encoder fails.
    pub fn run(mut self, mut feed: Feed, stop: &Stop) -> Result<()> {
        let played = self.play(&mut feed, stop);
        drop(feed);
        if self.origin.is_some() {
            self.with_sender(|sender, _, now| sender.finish(now));
            while !self.with_sender(|sender, _, _| sender.is_done()) {
                std::thread::sleep(POLL);
            }
            tracing::info!("sent {} frames", self.frames);
        }
        played.and(self.recording.map_or(Ok(()), Recording::finish)).and(self.evalvid.transpose().map(drop))
    }

    fn play(&mut self, feed: &mut Feed, stop: &Stop) -> Result<()> {
        let mut next = self.await_receivers(feed, stop)?;
        while !stop.is_requested() {
            match next {
                Next::Frame(arrival) => self.take(arrival, feed.is_live(), stop)?,
                Next::NotYet => {}
                Next::End => break,
            }
            next = feed.next()?;
        }
        Ok(())
    }

    /// Waits until every receiver has answered, letting a live source's frames go by. Returns where to start.
    fn await_receivers(&self, feed: &mut Feed, stop: &Stop) -> Result<Next> {
        let missing = || list(self.with_sender(|sender, _, _| sender.waiting_for()));
        let oldest_kept = if self.encoder.is_some() { self.local_allowance } else { OLDEST_KEY_FRAME };
        let (mut list_names_at, mut next) = (Some(Instant::now() + LIST_NAMES_AFTER), Next::NotYet);
        tracing::info!("waiting for {}", missing());
        while !missing().is_empty() && !stop.is_requested() {
            match &next {
                Next::Frame(kept) if kept.at.elapsed() > oldest_kept && feed.is_live() => {
                    next = feed.next()?
                }
                Next::NotYet => next = feed.next()?,
                Next::End => {
                    anyhow::bail!("the source ended before {} answered: nothing was sent", missing())
                }
                Next::Frame(_) => drop(stop.wait_for(POLL)),
            }
            if list_names_at.take_if(|at| *at <= Instant::now()).is_some() {
                let known = self.with_sender(|_, node, _| list(node.view().names()));
                tracing::warn!("still waiting for {}; the nodes known here are {known}", missing());
            }
        }
        Ok(next)
    }

    fn take(&mut self, Arrival { mut frame, at }: Arrival, is_live: bool, stop: &Stop) -> Result<()> {
        if !self.renumber(&mut frame) {
            return Ok(());
        }
        let interval = self.format.video.frame_interval();
        if is_live {
            self.clock = FileClock::default();
            return self.take_live(frame, at, interval);
        }
        let due = self.clock.due(frame.turn(interval), Instant::now());
        if stop.wait_for(due.saturating_duration_since(Instant::now())) {
            return Ok(());
        }
        let place = self.count(&mut frame);
        let coded = self.code(frame)?;
        let was_noticeable = self.clock.lost() > NOTICEABLE_SLOWING;
        let captured = self.clock.capture(due, Instant::now() - self.local_allowance);
        if self.clock.lost() > NOTICEABLE_SLOWING && !was_noticeable {
            tracing::warn!(
                "this machine cannot read and encode the video at its pace: slowing it, so that no frame is lost"
            );
        }
        self.send(place, captured, coded);
        Ok(())
    }

    fn take_live(&mut self, mut frame: Captured, at: Instant, interval: Duration) -> Result<()> {
        let place = self.count(&mut frame);
        let turn = frame.turn(interval);
        let is_stale = at.elapsed() > self.local_allowance.max(interval);
        match frame {
            // Later frames depend on it, so it goes however long it has waited.
            Captured::Coded(coded) => {
                self.space_out(turn);
                self.send(place, Instant::now(), Some(coded));
            }
            Captured::Raw(_) if is_stale => {
                self.skipped_as_stale += 1;
                // A second's worth, as a few are lost to any hiccup.
                if self.skipped_as_stale == self.format.video.frame_rate.as_f64().ceil() as u64 {
                    tracing::warn!(
                        "the encoder cannot keep up, and frames are being skipped: lower --size or --fps"
                    );
                }
                self.send(place, at, None);
            }
            raw => {
                let coded = self.code(raw)?;
                self.send(place, at, coded);
            }
        }
        Ok(())
    }

    /// Frames are shown as far apart as they are sent, and a run of B frames becomes ready all at once.
    fn space_out(&mut self, turn: Duration) {
        if let Some((last_turn, sent)) = self.last_coded.filter(|_| self.format.reorder_depth > 0) {
            let step = turn.saturating_sub(last_turn).min(self.format.video.frame_interval());
            std::thread::sleep(step.mul_f64(CATCHING_UP).saturating_sub(sent.elapsed()));
        }
        self.last_coded = Some((turn, Instant::now()));
    }

    /// Counts numbers and times from the stream's first frame. False for a frame that the stream cannot start with.
    fn renumber(&mut self, frame: &mut Captured) -> bool {
        let can_start = !matches!(frame, Captured::Coded(coded) if coded.info.kind != FrameKind::I);
        let turn = frame.turn(self.format.video.frame_interval());
        let (number, timestamp) = frame.place_mut();
        if self.origin.is_none() && can_start {
            let StreamFormat { codec, video, .. } = self.format;
            let rate = (video.frame_rate.as_f64() * 100.0).round() / 100.0;
            tracing::info!("sending {}x{} {codec} at {rate} frames a second", video.width, video.height);
            self.origin = Some((*number, turn));
        }
        let Some((first_number, first_turn)) = self.origin else { return false };
        (*number, *timestamp) = (*number - first_number, timestamp.saturating_sub(first_turn));
        true
    }

    /// Makes the frame part of the stream, whether or not it will be sent. Returns its number and time.
    fn count(&mut self, frame: &mut Captured) -> (u64, Duration) {
        if let (Some(recording), Captured::Raw(frame)) = (&mut self.recording, &frame) {
            recording.add(&frame.picture);
        }
        self.frames += 1;
        let (number, timestamp) = frame.place_mut();
        (*number, *timestamp)
    }

    /// `None` if the network has no room for the frame.
    fn code(&mut self, frame: Captured) -> Result<Option<CodedFrame>> {
        let frame = match frame {
            Captured::Raw(frame) => frame,
            Captured::Coded(coded) => return Ok(Some(coded)),
        };
        let order = self.with_sender(|sender, node, now| sender.order(now, node));
        let encoder = self.encoder.as_mut().expect("a source of pictures has an encoder");
        Ok(order.map(|order| encoder.encode(&frame, order)).transpose()?)
    }

    fn send(&mut self, (number, timestamp): (u64, Duration), captured: Instant, coded: Option<CodedFrame>) {
        let traced = self.evalvid.as_ref().and_then(|_| coded.clone());
        let refusal = self.with_sender(|sender, node, now| {
            let captured = now - captured.elapsed();
            let outcome = coded.map(|coded| sender.send_frame(now, node, captured, coded));
            if !matches!(outcome, Some(Ok(()))) {
                sender.skip_frame(now, node, captured, number, timestamp);
            }
            outcome?.err()
        });
        if let Some(refusal) = refusal {
            tracing::warn!("frame {number} is skipped: {refusal}");
        }
        if let Some(frame) = traced {
            self.trace(&frame);
        }
    }

    fn trace(&mut self, frame: &CodedFrame) {
        let packets: Vec<_> =
            self.with_sender(|sender, _, _| std::iter::from_fn(|| sender.poll_trace()).collect());
        if let Some(Ok(files)) = &mut self.evalvid
            && let Err(error) = files.add_frame(frame, &packets)
        {
            self.evalvid = Some(Err(error));
        }
    }

    fn with_sender<T>(&self, act: impl FnOnce(&mut Sender, &mut Node, hopcast_common::Instant) -> T) -> T {
        self.node.with(|host, now| {
            act(host.app.as_mut().expect("set when the stream was made"), &mut host.node, now)
        })
    }
}

fn list(names: impl IntoIterator<Item = impl ToString>) -> String {
    names.into_iter().map(|name| name.to_string()).collect::<Vec<_>>().join(", ")
}
