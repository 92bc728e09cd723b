//! The vocabulary of hopcast: units, time, names and wire formats. No behaviour lives here.

pub mod names;
pub mod playout;
pub mod radio;
pub mod time;
pub mod units;
pub mod video;

pub use names::{Name, NodeId, StreamId};
pub use time::{Due, Instant, Wakeup, micros, millis, secs};
pub use units::{Bitrate, Size};
