//! A source that starts again when it ends.

use std::time::Duration;

use super::track::Track;

/// A source that is started again is first seen within this of its start.
const START_WINDOW: Duration = Duration::from_millis(250);

/// A track, repeated without end. A *position* counts frames through the laps, from the start of the first.
#[derive(Clone, Copy)]
pub(super) struct Looped<'a>(pub &'a Track);

impl Looped<'_> {
    /// The frames in a lap.
    pub(super) fn lap_frames(self) -> usize {
        self.0.len()
    }

    pub(super) fn lap_duration(self) -> Duration {
        self.0.time(self.0.len())
    }

    pub(super) fn interval(self) -> Duration {
        self.0.interval()
    }

    pub(super) fn time(self, position: usize) -> Duration {
        self.lap_duration() * (position / self.lap_frames()) as u32
            + self.0.time(position % self.lap_frames())
    }

    /// The position on the screen at `time`, allowing for rounded timestamps.
    pub(super) fn position_at(self, time: Duration) -> usize {
        let laps = (time + self.interval() / 4).div_duration_f64(self.lap_duration()) as u32;
        let frame = self.0.frame_at(time.saturating_sub(self.lap_duration() * laps)).unwrap_or(0);
        laps as usize * self.lap_frames() + frame
    }

    /// Whether `frame` is among the first few.
    pub(super) fn is_at_start(self, frame: usize) -> bool {
        self.time(frame) <= START_WINDOW.min(self.lap_duration() / 8)
    }

    /// Whether the frame at `position` is a copy of the one before.
    pub(super) fn repeats(self, position: usize) -> bool {
        match position % self.lap_frames() {
            0 => position > 0 && self.0.ends_as_it_begins(),
            frame => self.0.repeats(frame),
        }
    }

    /// How many frames on from `position` the source next shows `frame`: less than a lap.
    pub(super) fn steps_to(self, position: usize, frame: usize) -> usize {
        (frame + self.lap_frames() - position % self.lap_frames()) % self.lap_frames()
    }

    /// Of `position` and the same frame in later laps, the one shown closest to `time`, and how close.
    pub(super) fn closest_to(self, position: usize, time: Duration) -> (usize, Duration) {
        let laps = time.saturating_sub(self.time(position)).div_duration_f64(self.lap_duration()).round();
        let closest = position + laps as usize * self.lap_frames();
        (closest, self.time(closest).abs_diff(time))
    }
}
