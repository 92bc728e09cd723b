//! Turns packets into coded frames, on time.
//!
//! A [`Receiver`] runs on a node as an [`hopcast_relay::Application`], takes any stream addressed to
//! that node, and says what to decode and show as [`hopcast_common::playout::Playout`] steps.

mod arbiter;
mod assembly;
mod gate;
mod receiver;
mod routes;
mod schedule;
mod sound;
mod stats;
mod stream;
mod views;
mod wish;

pub use receiver::{MAX_STREAMS, Receiver, ReceiverEvent};
pub use routes::StreamRoute;
pub use sound::SoundStats;
pub use stats::{DelayStats, KindStats, LossStats, StreamStats};
pub use views::ViewStatus;
pub use wish::Wish;
