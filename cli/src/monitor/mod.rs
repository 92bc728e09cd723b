//! What a process knows of its nodes, gathered for the log, the HTTP server and `--stats`.

mod diagnosis;
#[cfg(feature = "media")]
mod latest_picture;
mod links;
mod margin_metrics;
#[cfg(feature = "media")]
mod pictures;
mod registry;
mod stats;
mod status;
mod stream_name;
mod streams;

pub use self::margin_metrics::margin_metrics;
pub use self::registry::{Monitor, NODE_EVENT};
pub use self::stats::{StatsFile, StatsWriter};
pub use self::status::{Notice, STATUS_VERSION, Status};
pub use self::stream_name::StreamName;
pub use self::streams::{Receiving, Sending, SendingState};
