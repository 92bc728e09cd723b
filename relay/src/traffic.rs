//! What a packet is to the queues and links that it passes.

use hopcast_common::wire::{Packet, Port, ServiceMessage};

/// A packet's port does not say all of this, since services use the ports that relays of every release know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TrafficClass {
    /// The mesh's own: reports, discovery, feedback and padding.
    Control,
    /// Video, sound and the rest of a stream.
    Stream,
    /// A telemetry tunnel's.
    Telemetry,
    /// A service's that goes ahead of video.
    Interactive,
    /// The same, and someone is waiting for it, so radio links duplicate it.
    Urgent,
    /// A service's that uses the air that video leaves.
    Bulk,
}

impl TrafficClass {
    pub fn of(packet: &Packet) -> Self {
        match (packet.port, ServiceMessage::is_in(packet)) {
            (Port::Telemetry, true) if packet.ends_burst => Self::Urgent,
            (Port::Telemetry, true) => Self::Interactive,
            (Port::BestEffort, true) => Self::Bulk,
            (Port::Telemetry, _) => Self::Telemetry,
            (Port::Audio | Port::Video | Port::BestEffort, _) => Self::Stream,
            _ => Self::Control,
        }
    }

    pub fn is_service(self) -> bool {
        matches!(self, Self::Interactive | Self::Urgent | Self::Bulk)
    }
}

/// Whether a packet is user traffic, rather than control traffic.
pub(crate) fn is_traffic(packet: &Packet) -> bool {
    TrafficClass::of(packet) != TrafficClass::Control
}
