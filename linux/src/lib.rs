//! Runs a hopcast node on Linux, with real sockets, timers and radios.
//!
//! The *host* is the state machine that is run: `hopcast_relay::Host`, a node with its applications.
//! A [`Driver`]'s thread sleeps until a datagram arrives or a wake-up is due. Other threads reach the
//! host through a [`Handle`]. Either way the work is one *turn* of the event loop: lock the host, let
//! it act, send its datagrams, and arm the timer for its next wake-up.

mod bound_peers;
mod driver;
mod engine;
mod error;
mod event_loop;
mod handle;
mod interfaces;
mod kernel_routes;
mod multicast;
mod network;
pub mod radio;
mod readiness;
mod recv_batch;
mod send_batch;
mod socket;
mod telemetry;
mod timer;
mod tun;

pub use driver::Driver;
pub use error::Error;
pub use handle::Handle;
pub use interfaces::Interfaces;
pub use network::{Endpoint, Network};
pub use socket::{DEFAULT_PORT, Sockets};
