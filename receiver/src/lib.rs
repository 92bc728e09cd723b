//! Turns packets into coded frames, on time.
//!
//! A [`Receiver`] runs on a node as an [`hopcast_relay::Application`], takes any stream addressed to
//! that node, and says what to decode and show as [`hopcast_common::playout::Playout`] steps.

mod acks;
mod allocator;
mod assembly;
mod compat;
mod event;
mod health;
mod intact;
mod jitter_buffer;
mod limits;
mod receiver;
mod routes;
mod schedule;
mod sound;
mod stats;
mod stream;
mod subscription;
mod views;

#[allow(deprecated)]
pub use compat::Wish;
pub use event::ReceiverEvent;
pub use health::{StreamHealth, StreamState};
pub use limits::MAX_STREAMS;
pub use receiver::Receiver;
pub use routes::StreamRoute;
pub use sound::SoundStats;
pub use stats::{DelayStats, KindStats, LossStats, StreamStats};
pub use subscription::Subscription;
pub use views::ViewStatus;
