//! How messages are divided into flows.

use hopcast_common::wire::Service;

/// IP flows are hashed to the numbers below this. Each other service has the one that lies its code above it.
const IP_FLOWS: u8 = 240;

/// A sequence of messages that keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FlowId(pub u8);

impl FlowId {
    pub fn of_ip(hash: u32) -> Self {
        Self((hash % u32::from(IP_FLOWS)) as u8)
    }

    pub fn of_service(service: Service) -> Self {
        Self(IP_FLOWS + service as u8)
    }

    pub fn is_ip(self) -> bool {
        self.0 < IP_FLOWS
    }

    /// `None` for a service of a later release.
    pub fn service(self) -> Option<Service> {
        self.0.checked_sub(IP_FLOWS).map_or(Some(Service::Ip), Service::from_code)
    }
}
