//! The sockets at which other programs reach a node's telemetry tunnels.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use bytes::Bytes;

use super::socket::{bind, canonical};
use super::{Error, Handle};
use crate::{Application, MAX_TUNNELLED};

/// Where a tunnel's datagrams enter and leave the mesh. Nothing that a peer sends can change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// Take datagrams at this address, and answer whoever sent the last.
    Listen(SocketAddr),
    /// Send to this address, and take only its answers.
    Call(SocketAddr),
}

pub struct Portal {
    socket: UdpSocket,
    endpoint: Endpoint,
    /// The program on this side, once it is known.
    program: Option<SocketAddr>,
}

impl Portal {
    pub fn open(endpoint: Endpoint) -> Result<Self, Error> {
        let (local, program) = match endpoint {
            Endpoint::Listen(local) => (local, None),
            Endpoint::Call(program) => ((facing(program.ip()), 0).into(), Some(program)),
        };
        let socket = bind(local).map_err(|error| Error::CannotTakeTelemetry(local, error))?;
        Ok(Self { socket, endpoint, program })
    }

    /// A second handle on its socket, to wait on.
    pub fn reader(&self) -> io::Result<tokio::net::UdpSocket> {
        tokio::net::UdpSocket::from_std(self.socket.try_clone()?)
    }

    /// Says whether a datagram from `sender` is for the tunnel.
    pub fn admit(&mut self, sender: SocketAddr) -> bool {
        match self.endpoint {
            Endpoint::Listen(_) => {
                self.program = Some(sender);
                true
            }
            Endpoint::Call(program) => canonical(program) == canonical(sender),
        }
    }

    /// Hands the program a datagram. As on any network, one that it has no room for is lost.
    pub fn send(&self, datagram: &[u8]) {
        if let Some(Err(error)) = self.program.map(|program| self.socket.send_to(datagram, program)) {
            tracing::debug!("cannot pass telemetry on: {error}");
        }
    }
}

/// The narrowest local address from which `remote` can be reached.
fn facing(remote: IpAddr) -> IpAddr {
    match (remote.is_ipv4(), remote.is_loopback()) {
        (true, true) => Ipv4Addr::LOCALHOST.into(),
        (true, false) => Ipv4Addr::UNSPECIFIED.into(),
        (false, true) => Ipv6Addr::LOCALHOST.into(),
        (false, false) => Ipv6Addr::UNSPECIFIED.into(),
    }
}

/// Feeds a tunnel from its socket.
pub async fn feed<A: Application>(handle: Handle<A>, socket: tokio::net::UdpSocket, tunnel: usize) {
    // One byte more than the limit shows a datagram that was cut short.
    let mut space = vec![0; MAX_TUNNELLED + 1];
    loop {
        if let Ok((length, sender)) = socket.recv_from(&mut space).await {
            let datagram = Bytes::copy_from_slice(&space[..length]);
            handle.turn(|engine, now| engine.receive_telemetry(now, tunnel, sender, datagram));
        }
    }
}
