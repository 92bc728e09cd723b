//! Live control of a node's streams, from this node or from another. `docs/control.md` describes it.

mod command;
mod controller;
mod directory;
mod executor;
mod outcome;
mod permissions;
mod protocol;
#[cfg(feature = "media")]
mod recording;
#[cfg(feature = "media")]
mod registry;
#[cfg(feature = "media")]
mod settings;
#[cfg(feature = "media")]
mod stream;
#[cfg(feature = "media")]
mod streams;
#[cfg(not(feature = "media"))]
#[path = "no_streams.rs"]
mod streams;
mod text;
mod token;

pub use self::command::{Action, Command, parse_position};
pub use self::controller::{CommandQueue, ControlThread, Controller};
pub use self::outcome::{Cause, Playing, RecordingState, RecordingStatus, Refusal, Reply, StreamReport};
pub use self::permissions::Permissions;
pub use self::protocol::{ControlService, Message};
#[cfg(feature = "media")]
pub use self::recording::Recordings;
#[cfg(feature = "media")]
pub use self::registry::StreamControls;
#[cfg(feature = "media")]
pub use self::settings::{Setting, StreamSettings};
#[cfg(feature = "media")]
pub use self::stream::StreamControl;
pub use self::streams::Streams;
pub use self::token::Token;
