//! A stream's sound, which takes the routes of its video and goes ahead of it in every queue.

use std::time::Duration;

use hopcast_common::ewma::Ewma;
use hopcast_common::sound::SoundFrame;
use hopcast_common::wire::{Importance, Packet, Port, StreamMessage};
use hopcast_common::{Bitrate, Instant, NodeId, millis};
use hopcast_routing::Demand;

use crate::packetiser::Packetiser;

/// What a frame's message holds besides its sound.
const HEADER_BYTES: usize = 5;

/// That of a blank picture, which gives sound the retry limit of a key frame.
const IMPORTANCE: f64 = 2000.0;

/// Opus carries speech well at this rate, and headers already take six times as much.
const MIN_BITRATE: Bitrate = Bitrate::kbps(12);

/// The routes' rate is averaged over this long, so that a fade does not cut the sound.
const AVERAGING_TIME: Duration = millis(700);

/// A higher bitrate needs this many times the room that keeps it.
const RAISE_HYSTERESIS: f64 = 1.25;

/// The picture is left at most this many times what the sound takes. Beyond that, a pause would gain it under 1.3 dB.
const MAX_VIDEO_RATIO: f64 = 3.0;

/// The packet of a frame of sound that began at `captured`.
pub(crate) fn packet(
    now: Instant,
    source: NodeId,
    packetiser: &Packetiser,
    latency: Duration,
    captured: Instant,
    frame: SoundFrame,
) -> Packet {
    // Sound that a source gives late cannot be played, but a recording can still use it.
    let due = (captured + latency).max(now + latency / 2);
    let packet = packetiser.packet(source, due, &StreamMessage::Sound(frame));
    let port = if packet.port == Port::BestEffort { packet.port } else { Port::Audio };
    Packet { port, worth: Importance::of(IMPORTANCE), ends_burst: false, ..packet }
}

/// What sound at this bitrate takes of the routes, headers included.
fn cost(bitrate: Option<Bitrate>) -> Bitrate {
    bitrate.map_or(Bitrate::ZERO, |coded| coded + Packet::size_of(HEADER_BYTES) / SoundFrame::LENGTH)
}

/// Lowers the sound's bitrate by halves, and then pauses it, so that it leaves the video as much as it takes, and
/// enough for a fair picture.
pub(crate) struct SoundControl {
    configured: Option<Bitrate>,
    bitrate: Option<Bitrate>,
    /// What the routes give the whole stream.
    room: Option<Ewma<Bitrate>>,
    /// What a fair picture needs of them.
    fair_video: Ewma<Bitrate>,
}

impl SoundControl {
    pub fn new(configured: Option<Bitrate>) -> Self {
        Self { configured, bitrate: configured, room: None, fair_video: Ewma::new(Bitrate::ZERO) }
    }

    /// `None` while it is paused, or if there is no sound.
    pub fn bitrate(&self) -> Option<Bitrate> {
        self.bitrate
    }

    pub fn is_paused(&self) -> bool {
        self.configured.is_some() && self.bitrate.is_none()
    }

    /// What it takes of the routes now.
    pub fn cost(&self) -> Bitrate {
        cost(self.bitrate)
    }

    /// Call once a frame, with the `room` for sound and video together, and what a fair picture would take of it.
    pub fn update(&mut self, room: Bitrate, fair_video: Bitrate, video: &Demand) {
        // More room than is needed is not averaged, or a fall from a fast link would take seconds to show.
        let plenty = cost(self.configured) * ((1.0 + MAX_VIDEO_RATIO) * RAISE_HYSTERESIS);
        let gain = video.frame_interval.div_duration_f64(AVERAGING_TIME).min(1.0);
        let room = self.room.get_or_insert(Ewma::new(plenty)).update(room.min(plenty), gain);
        let fair_video = self.fair_video.update(fair_video.min(plenty), gain);
        let mut steps =
            std::iter::successors(self.configured, |&rate| Some(rate * 0.5).filter(|&it| it >= MIN_BITRATE));
        self.bitrate = steps.find(|&step| {
            let cost = cost(Some(step));
            let needed = cost + fair_video.clamp(cost, cost * MAX_VIDEO_RATIO).min(video.rate);
            room >= needed * if Some(step) > self.bitrate { RAISE_HYSTERESIS } else { 1.0 }
        });
    }
}

#[cfg(test)]
mod tests {
    use hopcast_routing::testing::PlanFixture;

    use super::*;

    /// The sound's kb/s after 3 s of each of these rates, beside video that wants `video_kbps` and needs
    /// `fair_kbps`.
    fn bitrates([video_kbps, fair_kbps]: [u64; 2], rooms: &[u64]) -> Vec<u64> {
        let demand = Demand { rate: Bitrate::kbps(video_kbps), ..PlanFixture::new(&[]).demand };
        let mut sound = SoundControl::new(Some(Bitrate::kbps(48)));
        let phase = |&room: &u64| {
            (0..90).for_each(|_| sound.update(Bitrate::kbps(room), Bitrate::kbps(fair_kbps), &demand));
            sound.bitrate().map_or(0, |rate| rate.as_kbps() as u64)
        };
        rooms.iter().map(phase).collect()
    }

    #[test]
    fn sound_yields_by_halves_then_pauses_and_comes_back_with_hysteresis() {
        assert_eq!(bitrates([2000, 40], &[50_000, 215, 178, 100, 178, 225, 400]), [48, 24, 12, 0, 0, 12, 48]);
    }

    #[test]
    fn sound_does_not_yield_to_video_that_has_all_that_it_wants() {
        assert_eq!(bitrates([50, 200], &[180]), [48]);
    }

    #[test]
    fn sound_yields_sooner_to_a_busy_scene_but_not_where_it_is_a_small_part() {
        assert_eq!(bitrates([2000, 150], &[400, 255, 215, 255, 400]), [48, 24, 0, 0, 48]);
        assert_eq!(bitrates([2000, 5000], &[1000]), [48]);
    }
}
