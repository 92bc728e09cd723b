//! Turns coded frames into tagged packets, and controls their rate, routes and protection.
//!
//! A [`Sender`] runs on a node as an [`hopcast_relay::Application`]. For each source frame, ask it for an
//! [`encoder_target`](Sender::encoder_target), encode to that, and pass the result to
//! [`send_frame`](Sender::send_frame).

mod admission;
mod announcer;
mod budget;
mod compat;
mod config;
mod delay_control;
mod dispatch;
mod encoder_control;
mod event;
mod fec;
mod flush;
mod gop;
mod itinerary;
mod layer;
mod limit;
mod packetiser;
mod params;
mod pause;
mod payload;
mod references;
mod reports;
mod retransmit;
mod room;
mod sender;
mod shaper;
mod shortage;
mod simulcast;
mod sound;
mod stats;
mod temporal_layers;
mod viewer;
mod viewer_set;
mod weight;

pub use config::SenderConfig;
pub use event::SenderEvent;
pub use layer::Layer;
pub use limit::Limit;
pub use params::RateParams;
pub use payload::FrameTooLarge;
#[doc(hidden)]
pub use room::Room;
pub use sender::Sender;
pub use stats::{RouteShare, SenderStats, ViewerStats};
