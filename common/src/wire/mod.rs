//! The wire format, one file for each message. `docs/wire.md` describes the bytes.
//!
//! A UDP datagram is either an authenticated [`Hello`] or QUIC. Each QUIC datagram is a [`HopDatagram`],
//! which carries [`Packet`]s; a packet's payload is [`Report`]s or a [`StreamMessage`].

mod addresses;
mod cursor;
mod demand;
mod discovery;
mod hello;
mod hop;
mod link_state;
mod packet;
mod report;
mod segment;
mod service;
mod stream;
mod telemetry;

#[doc(hidden)]
pub use addresses::Addresses;
pub use cursor::{Malformed, Reader, Wire, Writer};
pub use demand::{DemandTag, Weight};
pub use discovery::{DiscoveryMessage, LinkObservation, RouteReply, RouteRequest};
pub use hello::{Hello, NeighbourEntry, PeriodicHello};
pub use hop::{Ack, HopDatagram, HopFrame, LinkUpdate, Numbering};
pub use link_state::PackedLink;
pub use packet::{Importance, Packet, Port};
pub use report::Report;
#[doc(hidden)]
pub use segment::{Chunk, Segment};
#[doc(hidden)]
pub use service::{Service, ServiceMessage};
pub use stream::{
    Announcement, Feedback, Fragment, FrameHeader, NackRange, PayloadUnit, RouteInUse, SentCounts, Skipped,
    StreamMessage, SubscribeRequest,
};
#[doc(hidden)]
pub use stream::{ExtendedFeedback, ExtendedMessage, FrameAck, HopMargin, MarginVerdict, SenderState};
pub use telemetry::Telemetry;

#[allow(deprecated)]
pub use crate::compat::{Beat, Claim, Missing, Piece, Request, Sighting, Tally, Wanted, Worth};

/// The version of the protocol. Hellos state it, and links are opened only between equals.
pub const VERSION: u8 = 1;

/// The full number nearest to `near` whose low 16 bits are `low`.
pub fn widen(low: u16, near: u64) -> u64 {
    let ahead = low.wrapping_sub(near as u16) as i16;
    near.checked_add_signed(ahead.into()).unwrap_or(low.into())
}

#[cfg(test)]
mod tests;
