//! Backfill: a viewer fetches a stream's archive, segment by segment, with the air that live video leaves.
//!
//! Segments are opaque bytes here. The drivers of a [`Server`] and a [`Fetcher`] read, check and store them.
//! `docs/backfill.md` describes the messages.

mod download;
mod fetcher;
mod gaps;
mod message;
mod server;
mod status;
mod upload;

pub use self::fetcher::{Fetcher, Holdings};
pub use self::message::{Catalogue, Envelope, LiveSpan, Message};
pub use self::server::{Awaited, Server};
pub use self::status::{ArchiveStatus, BackfillState, BackfillStatus};
