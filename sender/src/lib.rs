//! Turns coded frames into tagged packets, and steers their rate, routes and protection.
//!
//! A [`Sender`] runs on a node as an [`hopcast_relay::Application`]. For each source frame, ask it
//! for an [`order`](Sender::order), encode to that, and hand back the result.

mod allowance;
mod audience;
mod config;
mod cut;
mod delay_control;
mod fresh_start;
mod gop;
mod history;
mod limit;
mod params;
mod parity;
mod rate;
mod sender;
mod standing;
mod stats;

pub use config::SenderConfig;
pub use limit::Limit;
pub use params::RateParams;
pub use sender::{FrameTooLarge, Sender};
pub use stats::{RouteShare, SenderEvent, SenderStats, ViewerStats};
