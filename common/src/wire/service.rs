//! Messages between two nodes that belong to no stream.

use bytes::Bytes;

use super::{Malformed, Packet, Port, Reader, Wire, Writer};

/// No telemetry and no stream message begins with it, so a node that knows no services ignores them all.
const MARKER: u8 = 0;

/// What a [`ServiceMessage`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Service {
    /// An operator's command, or its answer.
    Control = 1,
    /// A stream's archived footage, or a request for it.
    Backfill = 2,
    /// The IP addresses that a node has.
    Addresses = 3,
    /// An IP packet.
    Ip = 4,
    /// Parts of other services' messages, which keep their order.
    Segment = 5,
}

impl Service {
    /// The service that has this number on the wire.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Control, Self::Backfill, Self::Addresses, Self::Ip, Self::Segment]
            .into_iter()
            .find(|&service| service as u8 == code)
    }
}

/// The payload of a packet for one of a node's services. The packet's stream names the sender.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceMessage {
    /// Who reads it.
    pub service: Service,
    /// Its contents.
    pub body: Bytes,
}

impl ServiceMessage {
    /// The longest body that fits one packet.
    pub const MAX_BODY: usize = Packet::MAX_PAYLOAD - 2;

    /// Whether `packet` carries one, even of a service that this release does not know.
    pub fn is_in(packet: &Packet) -> bool {
        matches!(packet.port, Port::Telemetry | Port::BestEffort) && packet.payload.first() == Some(&MARKER)
    }

    /// The one that `packet` carries.
    pub fn of(packet: &Packet) -> Option<Self> {
        Self::is_in(packet).then(|| Self::decode(packet.payload.clone()).ok())?
    }
}

impl Wire for ServiceMessage {
    fn write(&self, out: &mut Writer) {
        out.u8(MARKER).u8(self.service as u8).bytes(&self.body);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let [MARKER, code] = input.array("service")? else { return Err(Malformed("service")) };
        Ok(Self { service: Service::from_code(code).ok_or(Malformed("service"))?, body: input.rest() })
    }
}
