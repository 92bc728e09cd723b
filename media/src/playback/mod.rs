//! Plays streams in real time. The decoder, the scorer and each output have a thread and a bounded queue of
//! their own, so one that is slow or has failed holds up neither the network nor the others.

mod reference;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use hopcast_common::key_frames::{KeyFrameAge, KeyFrameDemand};
use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::secs;
use serde::Serialize;

pub use self::reference::Reference;
use self::worker::{Limit, Message, Queue, Receiver, Worker};
use crate::metrics::WorstFrames;
use crate::output::MAX_LEAD_IN;
use crate::{Error, Estimate, Output, Player, Result, Score, Scorer, Shown};

/// At the end, how long a thread may go without progress before it is detached. A reader that has stopped reading
/// must not keep the program alive; a busy disk is given longer.
const LIVE_STALL_TIMEOUT: Duration = secs(3);
const STALL_TIMEOUT: Duration = secs(30);

/// One for each stream.
type Scorings = Vec<(Scorer, WorstFrames)>;

/// Plays one stream after another to the same outputs.
pub struct Playback {
    decoder: Worker<Vec<PlayoutStats>>,
    scorer: Option<Worker<Result<Scorings>>>,
    outputs: Vec<RunningOutput>,
    /// How many frames the stream is known to have, while there is one.
    frames: Option<u64>,
    key_frame_age: KeyFrameAge,
}

/// What became of everything played.
#[derive(Debug)]
pub struct PlaybackReport {
    /// Each stream, in the order played.
    pub streams: Vec<StreamQuality>,
    /// Each output, in the order given.
    pub outputs: Vec<OutputReport>,
    /// Frames that arrived and were not decoded, because the decoder had fallen behind.
    pub frames_not_decoded: u64,
    /// Why the scores are missing or incomplete, if they are.
    pub scoring_failure: Option<Error>,
}

/// How one stream looked. A [`Score`] has all that a [`PlayoutStats`] has, under the same names.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum StreamQuality {
    /// There was a reference.
    Scored {
        /// Against the reference.
        #[serde(flatten)]
        score: Score,
        /// The frames that scored worst.
        #[serde(skip)]
        worst_frames: WorstFrames,
    },
    /// There was none.
    Unscored(PlayoutStats),
}

impl Default for StreamQuality {
    fn default() -> Self {
        Self::Unscored(PlayoutStats::default())
    }
}

/// What a receiver knows of a stream's quality with no reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct PlayoutStats {
    /// The source's frames, from the first or, if the receiver joined late, from then.
    pub frames: u64,
    /// How many were not shown in time.
    pub frames_missed: u64,
    /// If the sender made one possible.
    pub estimate: Option<Estimate>,
}

impl PlayoutStats {
    fn add(&mut self, shown: &Shown) {
        self.frames += 1;
        self.frames_missed += u64::from(!shown.fresh);
        self.estimate = Estimate::including(self.estimate, shown);
    }
}

/// What became of one output.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct OutputReport {
    /// Its name, without secrets.
    pub output: String,
    /// Frames that it was too slow for, or could not send on.
    pub frames_dropped: u64,
    /// Why it stopped early, unless the user just closed it.
    pub error: Option<String>,
}

impl Playback {
    /// Starts the threads. `watch` is called on the decoder's for each playout slot, and must be quick.
    pub fn start(
        outputs: Vec<Output>,
        reference: Option<Reference>,
        mut watch: impl FnMut(&Shown) + Send + 'static,
    ) -> Result<Self> {
        Self::start_watched(outputs, reference, move |_, shown| watch(shown))
    }

    /// As [`Playback::start`], for a `watch` that tells streams apart.
    #[doc(hidden)]
    pub fn start_watched(
        outputs: Vec<Output>,
        reference: Option<Reference>,
        watch: impl FnMut(&StreamDescription, &Shown) + Send + 'static,
    ) -> Result<Self> {
        let has_live_output = outputs.iter().any(|output| output.takes_pictures() && output.is_live());
        let outputs = outputs.into_iter().map(RunningOutput::start).collect::<Result<Vec<_>>>()?;
        let scorer = reference
            .map(|reference| Worker::spawn("score", Limit::BUFFERED, |messages| score(messages, reference)));
        let scorer = scorer.transpose()?;

        let takers = outputs.iter().filter(|output| output.takes_pictures);
        let takers: Vec<Queue> = takers.map(|output| output.worker.queue.clone()).collect();
        let scoring = scorer.as_ref().map(|worker| worker.queue.clone());
        let limit = if has_live_output { Limit::LIVE } else { Limit::BUFFERED };
        let decoder = Worker::spawn("decode", limit, move |messages| {
            decode(messages, &takers, scoring.as_ref(), watch)
        })?;
        Ok(Self { decoder, scorer, outputs, frames: None, key_frame_age: KeyFrameAge::default() })
    }

    /// A playback with no outputs, which drops frames rather than fall behind.
    #[doc(hidden)]
    pub fn preview(watch: impl FnMut(&StreamDescription, &Shown) + Send + 'static) -> Result<Self> {
        let decoder =
            Worker::spawn("preview", Limit::LIVE, move |messages| decode(messages, &[], None, watch))?;
        Ok(Self {
            decoder,
            scorer: None,
            outputs: Vec::new(),
            frames: None,
            key_frame_age: KeyFrameAge::default(),
        })
    }

    /// Lets a [preview](Playback::preview) stop, without waiting for it.
    #[doc(hidden)]
    pub fn abandon(self) {
        self.decoder.finish(Duration::ZERO);
    }

    /// Takes a step, without waiting for anything. The start of a stream ends the one before.
    pub fn play(&mut self, step: Playout) {
        self.key_frame_age.follow(&step);
        self.frames = match &step {
            Playout::Start(_) => {
                self.end_stream();
                Some(0)
            }
            Playout::Decode(frame) => self.frames.max(frame.info.number.checked_add(1)),
            Playout::Show(slot) => self.frames.max(slot.number.checked_add(1)),
            Playout::Sound(_) => {
                let with_sound = self.outputs.iter().filter(|output| output.takes_sound);
                return with_sound.for_each(|output| output.worker.queue.push(Message::Step(step.clone())));
            }
            Playout::End { .. } => None,
        };
        self.decoder.queue.push(Message::Step(step.clone()));
        if !matches!(step, Playout::Show(_)) {
            for output in self.outputs.iter().filter(|output| !output.takes_pictures) {
                output.worker.queue.push(Message::Step(step.clone()));
            }
        }
    }

    /// Whether the sender should be asked for a key frame.
    pub fn wants_key_frame(&self) -> bool {
        self.key_frame_age.falls_short_of(self.key_frame_demand())
    }

    /// The strictest of what the decoder and the outputs need.
    #[doc(hidden)]
    pub fn key_frame_demand(&self) -> KeyFrameDemand {
        let decoder = KeyFrameDemand::now_if(self.decoder.queue.awaits_key_frame());
        self.outputs.iter().map(RunningOutput::key_frame_demand).fold(decoder, Ord::min)
    }

    /// Whether there were outputs, and each has failed or been closed by the user.
    pub fn outputs_are_gone(&self) -> bool {
        !self.outputs.is_empty() && self.outputs.iter().all(|output| output.worker.queue.has_exited())
    }

    /// Ends the stream where it stands, and completes every output.
    pub fn finish(mut self) -> PlaybackReport {
        self.end_stream();
        let (all_stats, frames_not_decoded) = self.decoder.finish(STALL_TIMEOUT);
        let outputs = self.outputs.into_iter().map(RunningOutput::finish).collect();

        let mut streams: Vec<_> = all_stats.into_iter().flatten().map(StreamQuality::Unscored).collect();
        let scoring_failure = self.scorer.and_then(|scorer| add_scores(scorer, &mut streams).err());
        PlaybackReport { streams, outputs, frames_not_decoded, scoring_failure }
    }

    fn end_stream(&mut self) {
        if let Some(frames) = self.frames {
            self.play(Playout::End { frames });
        }
    }
}

/// Hands each picture to the `outputs` and the `scorer`, between its stream's start and end. Returns each stream's statistics.
fn decode(
    messages: &mut Receiver,
    outputs: &[Queue],
    scorer: Option<&Queue>,
    mut watch: impl FnMut(&StreamDescription, &Shown),
) -> Vec<PlayoutStats> {
    let broadcast =
        |message: Message| outputs.iter().chain(scorer).for_each(|consumer| consumer.push(message.clone()));
    let (mut player, mut all_stats, mut joined_at) = (None, Vec::new(), None);
    for message in messages {
        let Message::Step(step) = message else { continue };
        match &step {
            Playout::Start(stream) => {
                player = Player::new(stream)
                    .inspect_err(|error| tracing::warn!("{error}"))
                    .ok()
                    .map(|player| (player, stream.clone()));
                all_stats.push(PlayoutStats::default());
                joined_at = None;
            }
            Playout::Show(slot) if joined_at.is_none() => {
                joined_at = Some(if slot.number <= MAX_LEAD_IN { 0 } else { slot.number });
            }
            _ => {}
        }
        if let (Some((player, stream)), Some(stats)) = (&mut player, all_stats.last_mut()) {
            for shown in player.play(&step) {
                if joined_at.is_none_or(|first| shown.number >= first) {
                    broadcast(Message::Picture(shown.clone()));
                    stats.add(&shown);
                } else if let Some(scorer) = scorer {
                    // A score counts from the source's first frame. No output is owed what came before it joined.
                    scorer.push(Message::Picture(shown.clone()));
                }
                watch(stream, &shown);
            }
        }
        if matches!(step, Playout::Start(_) | Playout::End { .. }) {
            broadcast(Message::Step(step));
        }
    }
    all_stats
}

fn score(messages: &mut Receiver, mut reference: Reference) -> Result<Scorings> {
    let mut streams = Scorings::new();
    for message in messages {
        match (message, streams.last_mut()) {
            (Message::Step(Playout::Start(stream)), _) => {
                reference.start(stream.format.video)?;
                streams.push(Default::default());
            }
            (Message::Picture(shown), Some((scorer, worst))) => {
                let source = reference.picture(shown.number)?;
                let psnr = scorer.add(&shown, &source).psnr;
                worst.offer(shown.number, shown.timestamp, psnr, &shown.picture, &source);
            }
            _ => {}
        }
    }
    Ok(streams)
}

fn add_scores(scorer: Worker<Result<Scorings>>, streams: &mut [StreamQuality]) -> Result<()> {
    let (scores, dropped) = scorer.finish(STALL_TIMEOUT);
    let scores =
        scores.ok_or_else(|| Error::failed("score the stream", "reading the reference has stalled"))??;
    for (stream, (scorer, worst_frames)) in streams.iter_mut().zip(scores) {
        *stream = StreamQuality::Scored { score: scorer.score(), worst_frames };
    }
    match dropped {
        0 => Ok(()),
        _ => Err(Error::failed(
            format!("score {dropped} of the frames"),
            "this machine cannot keep up; record the stream and score it with `hopcast measure`",
        )),
    }
}

struct RunningOutput {
    name: String,
    takes_pictures: bool,
    takes_sound: bool,
    live: bool,
    key_frame_demand: Arc<Mutex<KeyFrameDemand>>,
    /// Returns the frames that the output itself dropped, and how it ended.
    worker: Worker<(u64, Result<()>)>,
}

impl RunningOutput {
    fn start(output: Output) -> Result<Self> {
        let (name, takes_pictures, live) =
            (output.spec().to_string(), output.takes_pictures(), output.is_live());
        let takes_sound = output.takes_sound();
        let key_frame_demand = Arc::default();
        let demand = Arc::clone(&key_frame_demand);
        let limit = if live { Limit::LIVE } else { Limit::BUFFERED };
        let worker = Worker::spawn("output", limit, move |messages| write(messages, output, &demand))?;
        Ok(Self { name, takes_pictures, takes_sound, live, key_frame_demand, worker })
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        let own = *self.key_frame_demand.lock().unwrap_or_else(PoisonError::into_inner);
        own.min(KeyFrameDemand::now_if(self.worker.queue.awaits_key_frame()))
    }

    fn finish(self) -> OutputReport {
        let (outcome, not_taken) =
            self.worker.finish(if self.live { LIVE_STALL_TIMEOUT } else { STALL_TIMEOUT });
        let (not_passed_on, error) = match outcome {
            Some((dropped, Ok(()) | Err(Error::Closed))) => (dropped, None),
            Some((dropped, Err(error))) => (dropped, Some(error.to_string())),
            None => (0, (!self.live).then(|| format!("writing {} has stalled", self.name))),
        };
        OutputReport { output: self.name, frames_dropped: not_taken + not_passed_on, error }
    }
}

fn write(messages: &mut Receiver, mut output: Output, demand: &Mutex<KeyFrameDemand>) -> (u64, Result<()>) {
    let written = messages.try_for_each(|message| {
        let written = match message {
            Message::Step(step) => output.write(&step, &[]),
            Message::Picture(shown) => output.show(&shown),
        };
        *demand.lock().unwrap_or_else(PoisonError::into_inner) =
            if written.is_ok() { output.key_frame_demand() } else { KeyFrameDemand::None };
        written
    });
    match &written {
        Ok(()) => {}
        Err(closed @ Error::Closed) => tracing::info!("output {} stops: {closed}", output.spec()),
        Err(error) => tracing::warn!("output {} stops: {error}", output.spec()),
    }
    (output.frames_dropped(), written.and(output.finish()))
}
