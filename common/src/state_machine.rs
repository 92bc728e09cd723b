//! The interface between a node with no I/O and the driver that gives it sockets and a clock.

use std::net::IpAddr;

use bytes::Bytes;

use crate::ip::{IpNet, IpSpec};
use crate::radio::{InterfaceId, Path, RadioReading, Transmit};
use crate::telemetry::TunnelSpec;
use crate::{Instant, Wakeup};

/// A node and its applications, as a driver sees them. After any call, the driver drains both `poll` methods.
pub trait StateMachine {
    /// Handles a datagram from the network.
    fn receive(&mut self, now: Instant, from: Path, datagram: Bytes);

    /// Runs the timers that are due.
    fn advance(&mut self, now: Instant);

    /// The next datagram to send.
    fn poll_transmit(&mut self, now: Instant) -> Option<Transmit>;

    /// When [`StateMachine::advance`] is next needed.
    fn next_wakeup(&self) -> Option<Wakeup>;

    /// Sets the interfaces on which hellos are multicast.
    fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]);

    /// Takes a reading from the radio behind `interface`.
    fn observe_radio(&mut self, now: Instant, interface: InterfaceId, reading: &RadioReading);

    /// Adds a routed peer that the driver reaches through a particular interface.
    fn add_peer(&mut self, path: Path);

    /// Opens one end of a telemetry tunnel and returns its number, or `None` if there are too many.
    fn open_tunnel(&mut self, spec: TunnelSpec) -> Option<usize>;

    /// Sends a local program's datagram through a tunnel.
    fn send_telemetry(&mut self, now: Instant, tunnel: usize, datagram: Bytes);

    /// The next datagram that has left a tunnel, with that tunnel's number.
    fn poll_telemetry(&mut self) -> Option<(usize, Bytes)>;

    /// Gives the node IP addresses.
    #[doc(hidden)]
    fn open_ip(&mut self, _now: Instant, _spec: IpSpec) {}

    /// Sends one of this machine's IP packets.
    #[doc(hidden)]
    fn send_ip(&mut self, _now: Instant, _packet: Bytes) {}

    /// The next IP packet that has come for this machine.
    #[doc(hidden)]
    fn poll_ip(&mut self) -> Option<Bytes> {
        None
    }

    /// If other nodes' prefixes have changed: all of them, and the addresses at which the neighbours are reached.
    #[doc(hidden)]
    fn poll_ip_routes(&mut self) -> Option<(Vec<IpNet>, Vec<IpAddr>)> {
        None
    }
}
