//! Where nodes are.

use std::time::Duration;

use hopcast_common::radio::Position;

/// Where a node is over time. It sets off at time zero.
#[derive(Clone, Debug, PartialEq)]
pub enum Movement {
    /// It stays here.
    Still(Position),
    /// It is at each place at its time, goes straight between them, and stays at the last.
    Waypoints(Vec<(Duration, Position)>),
    /// It wanders.
    Random(RandomWaypoint),
}

/// Going straight to one random place after another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RandomWaypoint {
    /// Where it sets off.
    pub start: Position,
    /// Opposite corners of the area.
    pub area: [Position; 2],
    /// The least and greatest speed, in metres a second.
    pub speed: [f64; 2],
    /// How long it stays at each place.
    pub pause: Duration,
}
