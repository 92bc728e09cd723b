//! The vocabulary of hopcast: units, time, names and wire formats. Protocols live elsewhere.

#[doc(hidden)]
pub mod coding;
mod compat;
#[doc(hidden)]
pub mod ewma;
#[doc(hidden)]
pub mod ip;
#[doc(hidden)]
pub mod key_frames;
pub mod link;
pub mod names;
#[doc(hidden)]
pub mod params;
pub mod playout;
pub mod radio;
pub mod route;
pub mod sound;
#[doc(hidden)]
pub mod state_machine;
pub mod telemetry;
pub mod text;
pub mod time;
#[doc(hidden)]
pub mod token_bucket;
pub mod units;
pub mod video;
pub mod view;
pub mod wire;

pub use names::{Name, NodeId, StreamId};
pub use route::Route;
pub use time::{Due, Instant, Wakeup, micros, millis, secs};
pub use units::{Bitrate, Size};
