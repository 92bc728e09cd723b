//! Whether a stream's picture is moving and, if not, why. It only observes: no protocol decision reads it.

use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::{Instant, millis, secs};
use serde::Serialize;

/// A stream is announced every second. This is a little over that, and names a dead camera within two.
const TIMEOUT: Duration = millis(1500);

/// A source is given this long for its first frame. A camera takes seconds to open, and a sender waits up to five
/// for its other viewers.
const FIRST_FRAME_TIMEOUT: Duration = secs(10);

/// An announcement this long after the newest frame, with no newer one, shows that the source has stopped. One that
/// follows sooner may be the last word of a sender that died.
const MIN_IDLE: Duration = millis(250);

/// A slow source is given this many of the longest recent gaps between its frames.
const GAPS_MISSED: u32 = 3;

/// What a viewer can tell of a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StreamState {
    /// It has been announced, and no frame has been shown yet.
    #[default]
    Starting,
    /// Frames are being shown.
    Live,
    /// It is a view, and its sender has paused it to make room for nearer ones.
    Paused,
    /// Its source gives frames, and none can be shown in time.
    Late,
    /// Its sender answers, and its source gives no frames.
    NoFrames,
    /// Nothing is heard from its sender.
    Silent,
    /// It is over.
    Ended,
}

impl StreamState {
    /// Whether something is wrong.
    pub fn is_fault(self) -> bool {
        matches!(self, Self::Late | Self::NoFrames | Self::Silent)
    }
}

/// A stream's state, and how old what is known of it is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StreamHealth {
    /// Its state.
    pub state: StreamState,
    /// The time since anything came from its sender.
    pub heard_age: Duration,
    /// The time since a frame was shown, if one has been.
    pub frame_age: Option<Duration>,
    /// The time since its sender announced its routes, if it has.
    pub routes_age: Option<Duration>,
    /// The share of about the last second's frames that were missed.
    pub missed: f64,
    /// Whether its sender says that the routes carry too little for a useful picture.
    pub is_starved: bool,
    /// Whether a later run of its sender has taken its place.
    pub is_superseded: bool,
}

pub(crate) struct HealthMonitor {
    state: StreamState,
    /// A fault has been told, and its recovery has not.
    pub has_warned: bool,
    heard_at: Instant,
    /// The source's newest frame that is known of, and when it became known.
    newest: (Option<u64>, Instant),
    gaps: [Duration; 4],
    is_source_idle: bool,
    is_paused: bool,
    /// Its sender has announced the end, and has nothing more to say while the last frames play.
    pub is_ending: bool,
    shown_at: Option<Instant>,
    /// When the first frame since the last break could be shown.
    expected_at: Instant,
    pub missed: f64,
    frame_interval: Duration,
    latency: Duration,
}

impl HealthMonitor {
    pub fn new(now: Instant) -> Self {
        Self {
            state: StreamState::Starting,
            has_warned: false,
            heard_at: now,
            newest: (None, now),
            gaps: Default::default(),
            is_source_idle: false,
            is_paused: false,
            is_ending: false,
            shown_at: None,
            expected_at: now,
            missed: 0.0,
            frame_interval: Duration::ZERO,
            latency: Duration::ZERO,
        }
    }

    pub fn state(&self) -> StreamState {
        self.state
    }

    pub fn shown_at(&self) -> Option<Instant> {
        self.shown_at
    }

    pub fn on_packet(&mut self, now: Instant) {
        self.heard_at = now;
    }

    pub fn on_announcement(&mut self, now: Instant, stream: &StreamDescription, newest: Option<u64>) {
        (self.frame_interval, self.latency) = (stream.format.video.frame_interval(), stream.latency);
        match newest.filter(|_| newest > self.newest.0) {
            Some(number) => self.on_source_frame(now, number, self.is_paused),
            None => self.is_source_idle |= now.since(self.newest.1) >= MIN_IDLE,
        }
    }

    /// The source has given this frame, whether or not it was sent.
    pub fn on_source_frame(&mut self, now: Instant, number: u64, is_paused: bool) {
        let (before, then) = self.newest;
        if Some(number) <= before {
            return;
        }
        if before.is_none() || self.is_paused || now.since(then) >= self.timeout() {
            self.expected_at = now;
        }
        self.gaps.rotate_right(1);
        self.gaps[0] =
            before.map_or(Duration::ZERO, |before| now.since(then).div_f64((number - before) as f64));
        (self.newest, self.is_source_idle, self.is_paused) = ((Some(number), now), false, is_paused);
    }

    pub fn on_slot(&mut self, now: Instant, on_time: bool) {
        self.shown_at = on_time.then_some(now).or(self.shown_at);
        self.missed += (f64::from(!on_time) - self.missed) * self.frame_interval.as_secs_f64().min(1.0);
    }

    /// Brings the state up to date, and returns it if it has changed.
    pub fn review(&mut self, now: Instant, is_closed: bool) -> Option<StreamState> {
        let state = if is_closed { StreamState::Ended } else { self.judge(now) };
        (std::mem::replace(&mut self.state, state) != state).then_some(state)
    }

    /// When the state would change if nothing more came.
    pub fn next_review(&self) -> Option<Instant> {
        match self.state {
            _ if self.is_ending => None,
            StreamState::Silent | StreamState::Ended => None,
            StreamState::NoFrames => Some(self.silent_at()),
            _ => self.stopped_at().into_iter().chain([self.silent_at()]).min(),
        }
    }

    fn judge(&self, now: Instant) -> StreamState {
        let due_since = (self.expected_at + self.latency).max(self.shown_at.unwrap_or(Instant::LONG_AGO));
        let is_moving =
            self.shown_at.is_some_and(|at| at >= self.expected_at && now.since(at) < self.timeout());
        match self.state {
            state if self.is_ending => {
                if is_moving {
                    StreamState::Live
                } else {
                    state
                }
            }
            _ if now >= self.silent_at() => StreamState::Silent,
            _ if self.stopped_at().is_some_and(|at| now >= at) => StreamState::NoFrames,
            _ if self.is_paused => StreamState::Paused,
            _ if self.newest.1.since(due_since) >= self.timeout() => StreamState::Late,
            _ if is_moving => StreamState::Live,
            StreamState::Silent | StreamState::NoFrames | StreamState::Paused => StreamState::Starting,
            state => state,
        }
    }

    /// Where only announcements come, one may be lost.
    fn silent_at(&self) -> Instant {
        let is_sparse = self.state == StreamState::Late || self.is_source_idle;
        self.heard_at + if is_sparse { 2 * TIMEOUT } else { TIMEOUT }
    }

    fn stopped_at(&self) -> Option<Instant> {
        let (newest, known_at) = self.newest;
        let timeout = if newest.is_some() { self.timeout() } else { self.timeout().max(FIRST_FRAME_TIMEOUT) };
        self.is_source_idle.then(|| known_at + timeout)
    }

    fn timeout(&self) -> Duration {
        TIMEOUT.max(self.gaps.into_iter().fold(self.frame_interval, Duration::max) * GAPS_MISSED)
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::video::{Codec, Fraction, StreamFormat, VideoFormat};

    use super::StreamState::*;
    use super::*;

    #[derive(Clone, Copy, PartialEq)]
    enum Fault {
        Camera,
        Sender,
        Delay,
    }

    /// The changes of state, in ms, of a stream that declares 25 frames a second and gives one each `interval_ms`.
    /// It has the `fault` from 10 s to 20 s, and is announced at `phase_ms` past each second.
    fn changes(interval_ms: u64, phase_ms: u64, fault: Option<Fault>) -> Vec<(u64, StreamState)> {
        let video = VideoFormat::new(16, 16, Fraction::new(25, 1));
        let (name, latency) = (StreamDescription::default_name(), millis(200));
        let format = StreamFormat { codec: Codec::H264, video, reorder_depth: 0 };
        let stream = StreamDescription { source: name.clone(), name, format, latency, sound: false };
        let (mut monitor, mut newest) = (HealthMonitor::new(Instant::ZERO), None);
        let fault_at = |ms: u64| fault.filter(|_| (10_001..20_000).contains(&ms));
        let mut step = |ms: u64| {
            let now = Instant::ZERO + millis(ms);
            let mut is_woken = monitor.next_review().is_some_and(|at| at <= now);
            if ms.is_multiple_of(interval_ms) && fault_at(ms) != Some(Fault::Camera) {
                newest = Some(newest.map_or(0, |number| number + 1));
                if fault_at(ms).is_none() {
                    monitor.on_packet(now);
                    monitor.on_source_frame(now, newest?, false);
                    is_woken = true;
                }
            }
            if ms == 0 || (ms % 1000 == phase_ms && fault_at(ms) != Some(Fault::Sender)) {
                monitor.on_packet(now);
                monitor.on_announcement(now, &stream, newest);
                is_woken = true;
            }
            if ms.checked_sub(200).is_some_and(|sent| sent % interval_ms == 0 && fault_at(sent).is_none()) {
                monitor.on_slot(now, true);
                is_woken = true;
            }
            Some((ms, is_woken.then(|| monitor.review(now, false))??))
        };
        (0..40_000).filter_map(&mut step).collect()
    }

    #[test]
    fn a_dead_camera_and_a_dead_sender_are_told_apart_within_two_seconds() {
        for phase in (0..1000).step_by(50) {
            for (fault, state) in [(Fault::Camera, NoFrames), (Fault::Sender, Silent)] {
                let expected = [(200, Live), (11_500, state), (20_000, Starting), (20_200, Live)];
                assert_eq!(changes(40, phase, Some(fault)), expected, "{phase}");
            }
        }
    }

    #[test]
    fn frames_that_are_made_and_never_come_are_late() {
        let states = changes(40, 500, Some(Fault::Delay));
        assert_eq!(states, [(200, Live), (12_500, Late), (20_200, Live)]);
    }

    #[test]
    fn a_camera_slower_than_it_says_is_warned_of_only_once() {
        let faults = changes(4000, 500, None).into_iter().filter(|(_, state)| state.is_fault());
        assert_eq!(Vec::from_iter(faults), [(1500, NoFrames)]);
    }
}
