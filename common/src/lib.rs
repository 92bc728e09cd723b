//! The vocabulary of hopcast: units, time, names and wire formats. No behaviour lives here.

pub mod link;
pub mod names;
#[doc(hidden)]
pub mod params;
pub mod playout;
pub mod radio;
pub mod route;
pub mod sound;
pub mod text;
pub mod time;
pub mod units;
pub mod video;
pub mod view;
pub mod wire;

pub use names::{Name, NodeId, StreamId};
pub use route::Route;
pub use time::{Due, Instant, Wakeup, micros, millis, secs};
pub use units::{Bitrate, Size};
