//! How much a stream matters beside others: by its priority, its scene and, for a view, its rank.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::video::{CodedFrame, VideoFormat};
use hopcast_common::view::Rank;
use hopcast_common::wire::{Feedback, Weight};
use hopcast_common::{Bitrate, Instant, NodeId, millis, secs};

use super::Sender;
use crate::SenderEvent;
use crate::rate::Budget;

/// A stream of weight one: CIF at 30 frames a second, in which repeating a frame scores 28 dB.
const USUAL_PIXEL_RATE: f64 = 352.0 * 288.0 * 30.0;
const USUAL_CHANGE: f64 = 100.0;

/// A scene's weight stays within this factor of the usual, either way.
const MOST_FOR_SCENE: f64 = 4.0;

/// The weight of one frame in the average of a scene's.
const SCENE_GAIN: f64 = 0.04;

/// Each nearer view divides a view's weight by this, and no more than this many count.
const PER_NEARER_VIEW: f64 = 4.0;
const MOST_NEARER: u8 = 4;

/// A viewer answers each second's announcement, so after this long it has left.
const WORD_MEMORY: Duration = secs(4);

/// A ceiling is repeated several times within this.
const CEILING_LASTS: Duration = millis(700);

/// Below this, a third of a usual stream is headers and the rest is not worth watching.
const LEAST_FOR_A_VIEW: Bitrate = Bitrate::kbps(150);

/// A view resumes only with this many times what it paused for want of.
const RESUMING_MARGIN: f64 = 1.4;

/// How long a shortage, and the end of one, must last to be believed.
const PAUSE_AFTER: Duration = millis(200);
const RESUME_AFTER: Duration = millis(600);

/// How often a paused view says so, which keeps its place on its links.
const PAUSE_NOTICE: Duration = millis(150);

/// The part of the latency that a view may wait for its turn.
const SPACING_SHARE: f64 = 1.0 / 6.0;

#[derive(Default)]
pub(super) struct Stake {
    /// The base-2 logarithm of the scene's weight.
    scene: f64,
    words: BTreeMap<NodeId, Word>,
    /// The time for which there has been reason to pause or, if paused, to resume, less that for which there has not.
    evidence: Duration,
    next_notice: Instant,
}

/// What one viewer last said.
struct Word {
    rank: Option<Rank>,
    ceiling: Option<Bitrate>,
    heard: Instant,
}

impl Stake {
    /// The best that any viewer gives it.
    fn rank(&self) -> Option<Rank> {
        self.words.values().filter_map(|word| word.rank).min()
    }

    /// The highest that any viewer allows, so that one viewer's crowded radio does not spoil the others' picture.
    pub fn ceiling(&self, now: Instant) -> Option<Bitrate> {
        let allowed = |word: &Word| word.ceiling.filter(|_| now.since(word.heard) < CEILING_LASTS);
        self.words.values().map(allowed).reduce(|a, b| Some(a?.max(b?)))?
    }
}

/// At a given error, rate grows with the count of pixels; the best division gives about its root.
fn weight_of_size(video: &VideoFormat) -> f64 {
    (f64::from(video.width) * f64::from(video.height) * video.frame_rate.as_f64() / USUAL_PIXEL_RATE).sqrt()
}

impl Sender {
    /// How long after its capture to send a frame, so that views of one instant do not go at once.
    pub fn spacing(&self) -> Duration {
        let span = self.demand.frame_interval.min(self.demand.latency.mul_f64(SPACING_SHARE));
        span * self.stake.rank().unwrap_or_default().turn.into() / 256
    }

    pub(super) fn hear_rank(&mut self, now: Instant, &Feedback { viewer, rank, ceiling, .. }: &Feedback) {
        self.stake.words.retain(|_, word| now.since(word.heard) < WORD_MEMORY);
        self.stake.words.insert(viewer, Word { rank, ceiling, heard: now });
        self.weigh();
    }

    /// The total error is least when each stream's rate is in proportion to its error. On the standard
    /// clips, that rate goes with the cube root of the change from one frame to the next.
    pub(super) fn follow_scene(&mut self, frame: &CodedFrame) {
        let weight = (frame.distortion / USUAL_CHANGE).cbrt().max(MOST_FOR_SCENE.recip()).min(MOST_FOR_SCENE);
        self.stake.scene += SCENE_GAIN * (weight.log2() - self.stake.scene);
        self.weigh();
    }

    fn weigh(&mut self) {
        self.stats.view_rank = self.stake.rank().map(|rank| rank.nearer);
        let for_view = PER_NEARER_VIEW.powi(-i32::from(self.stats.view_rank.unwrap_or(0).min(MOST_NEARER)));
        let doublings = f64::from(self.config.tuning.priority) + self.stake.scene;
        self.demand.weight = Weight::of(doublings.exp2() * weight_of_size(&self.format.video) * for_view);
        self.stats.weight = (self.demand.weight.value() * 1e4).round() / 1e4;
    }

    /// What the routes can take, within any ceiling. `None` while the stream is paused.
    pub(super) fn share_of(&mut self, now: Instant, budget: Budget) -> Option<Budget> {
        let budget = self.stake.ceiling(now).map_or(budget, |ceiling| Budget {
            rate: budget.rate.min(ceiling),
            capacity: budget.capacity.min(ceiling),
            ..budget
        });
        self.review_pause(budget.capacity);
        (!self.stats.paused).then_some(budget)
    }

    /// A view, unless it is the facing one, pauses while its share is too small to be of use.
    fn review_pause(&mut self, share: Bitrate) {
        let paused = self.stats.paused;
        let least = (LEAST_FOR_A_VIEW * weight_of_size(&self.format.video)).min(self.demand.rate * 0.5);
        let may_pause = self.stats.view_rank.is_some_and(|nearer| nearer > 0);
        let is_short = may_pause && share < if paused { least * RESUMING_MARGIN } else { least };
        let (evidence, step) = (&mut self.stake.evidence, self.demand.frame_interval);
        *evidence = if is_short == paused { evidence.saturating_sub(step) } else { *evidence + step };
        if is_short != paused && (!may_pause || *evidence >= if paused { RESUME_AFTER } else { PAUSE_AFTER })
        {
            (self.stats.paused, *evidence) = (is_short, Duration::ZERO);
            let event = if is_short { SenderEvent::Paused } else { SenderEvent::Resumed };
            self.events.push(event(self.config.stream.clone()));
        }
    }

    /// Whether to tell the receivers of a skipped frame. A paused view tells of only a few.
    pub(super) fn tells_of_skip(&mut self, now: Instant) -> bool {
        let tells = !self.stats.paused || now >= self.stake.next_notice;
        if tells {
            self.stake.next_notice = now + PAUSE_NOTICE;
        }
        tells
    }
}
