//! A node's position as time goes on.

use std::time::Duration;

use hopcast_common::radio::Position;
use hopcast_common::{Instant, millis};
use rand::Rng;
use rand::rngs::StdRng;

use crate::mesh::{Movement, RandomWaypoint};

pub(super) fn distance(a: Position, b: Position) -> f64 {
    f64::from(a.x - b.x).hypot(f64::from(a.y - b.y))
}

pub(super) struct Track {
    /// The stops still ahead, after the last one passed; the latest first.
    stops: Vec<(Instant, Position)>,
    wandering: Option<Box<(RandomWaypoint, StdRng)>>,
}

impl Track {
    pub fn new(movement: &Movement, rng: StdRng) -> Self {
        let (stops, wandering) = match movement {
            Movement::Still(place) => (vec![(Instant::ZERO, *place)], None),
            Movement::Waypoints(stops) => {
                (stops.iter().rev().map(|(at, place)| (Instant::ZERO + *at, *place)).collect(), None)
            }
            Movement::Random(walk) => (vec![(Instant::ZERO, walk.start)], Some(Box::new((*walk, rng)))),
        };
        Self { stops, wandering }
    }

    pub fn moves(&self) -> bool {
        self.stops.len() > 1 || self.wandering.is_some()
    }

    /// Time may not go back between calls.
    pub fn position(&mut self, now: Instant) -> Position {
        loop {
            match self.stops[..] {
                [.., (arrives, _), _] if arrives <= now => _ = self.stops.pop(),
                [.., (arrives, to), (leaves, from)] => {
                    let done = now
                        .since(leaves)
                        .div_duration_f32(arrives.since(leaves).max(Duration::from_nanos(1)));
                    return Position {
                        x: from.x + (to.x - from.x) * done,
                        y: from.y + (to.y - from.y) * done,
                    };
                }
                _ if self.wandering.is_some() => self.wander(),
                _ => return self.stops[0].1,
            }
        }
    }

    fn wander(&mut self) {
        let Some((walk, rng)) = self.wandering.as_deref_mut() else { return };
        let (leaves, from) = self.stops[0];
        let mut between = |a: f32, b: f32| a + (b - a) * rng.random::<f32>();
        let [a, b] = walk.area;
        let to = Position { x: between(a.x, b.x), y: between(a.y, b.y) };
        let seconds = distance(from, to) / rng.random_range(walk.speed[0]..=walk.speed[1]);
        // Even a leg of no length takes time, or an area of no size would never let the clock on.
        let arrives = leaves + Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX).max(millis(1));
        self.stops = vec![(arrives + walk.pause, to), (arrives, to), (leaves, from)];
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::secs;

    use super::*;
    use crate::Seed;

    #[test]
    fn a_wanderer_keeps_to_its_area_and_speed() {
        let area = [Position::default(), Position { x: 100.0, y: 50.0 }];
        let walk = RandomWaypoint { start: area[0], area, speed: [1.0, 5.0], pause: secs(2) };
        let mut track = Track::new(&Movement::Random(walk), Seed(1).rng("track", 0));
        let places: Vec<_> = (0..600).map(|second| track.position(Instant::ZERO + secs(second))).collect();
        let steps: Vec<_> = places.windows(2).map(|pair| distance(pair[0], pair[1])).collect();
        assert!(
            places.iter().all(|place| (0.0..=100.0).contains(&place.x) && (0.0..=50.0).contains(&place.y))
        );
        assert!(steps.iter().all(|step| *step < 5.01) && steps.contains(&0.0));
        assert!(steps.iter().sum::<f64>() > 600.0);
    }
}
