//! A node's sockets: one that sends everything, and one for each interface that receives multicast.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};

use quinn_udp::UdpSocketState;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use crate::error::Error;
use crate::interfaces::{Interface, Interfaces};
use crate::network::Network;

/// The UDP port of a node that uses interfaces and has no other configured, if it is free.
pub const DEFAULT_PORT: u16 = 7431;

const GROUP_PORT: u16 = 7430;
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x7430);
/// In the range for local use (RFC 2365). The default time to live, 1, keeps it on the link.
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(239, 255, 74, 30);

/// Asked for in each direction; the kernel grants what its limits allow. Datagrams for a neighbour
/// that has stopped answering ARP count against the send buffer, and can fill one of the default size.
const BUFFER_BYTES: usize = 4 << 20;

/// A node's unicast socket and configuration. It is bound before the node starts, so that mistakes show at
/// once.
pub struct Sockets {
    pub(crate) unicast: UdpSocket,
    pub(crate) state: UdpSocketState,
    pub(crate) network: Network,
    local: SocketAddr,
}

impl Sockets {
    /// Binds the node's port.
    pub fn open(network: Network) -> Result<Self, Error> {
        network.interfaces.check_exist()?;
        let unicast = bind_unicast(&network)?;
        let state = UdpSocketState::new((&unicast).into())?;
        let sockets = Self { local: unicast.local_addr()?, unicast, state, network };
        let Network { peers, bound_peers, .. } = &sockets.network;
        match peers
            .iter()
            .chain(bound_peers.iter().map(|(peer, _)| peer))
            .find(|peer| !sockets.supports(peer.ip()))
        {
            Some(&peer) => Err(Error::WrongFamily { peer, local: sockets.local }),
            None => Ok(sockets),
        }
    }

    /// The address of the unicast socket.
    pub fn local_address(&self) -> SocketAddr {
        self.local
    }

    /// Whether the unicast socket can use this version of IP.
    pub(crate) fn supports(&self, ip: IpAddr) -> bool {
        self.local.is_ipv4() == ip.is_ipv4() || self.local.ip() == Ipv6Addr::UNSPECIFIED
    }

    /// `remote` in the unicast socket's address family.
    pub(crate) fn to_native(&self, remote: SocketAddr) -> SocketAddr {
        match remote {
            SocketAddr::V4(v4) if self.local.is_ipv6() => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
            _ => remote,
        }
    }
}

/// `remote` in the form that the node uses: IPv4 unmapped, and with no flow label.
pub fn canonical(remote: SocketAddr) -> SocketAddr {
    match (remote, remote.ip().to_canonical()) {
        (SocketAddr::V6(v6), IpAddr::V6(ip)) => SocketAddrV6::new(ip, v6.port(), 0, v6.scope_id()).into(),
        (_, ip) => SocketAddr::new(ip, remote.port()),
    }
}

fn bind_unicast(network: &Network) -> Result<UdpSocket, Error> {
    let multicasts = network.interfaces != Interfaces::None;
    let Some(listen) = network.listen else {
        let bound = match network.peers.as_slice() {
            _ if multicasts => bind_everywhere(DEFAULT_PORT).or_else(|_| bind_everywhere(0)),
            [first, rest @ ..]
                if first.ip().is_loopback()
                    && network.bound_peers.is_empty()
                    && !network.has_unresolved_peers
                    && rest.iter().all(|peer| peer.ip() == first.ip()) =>
            {
                bind(SocketAddr::new(first.ip(), 0))
            }
            _ => bind_everywhere(0),
        };
        return Ok(bound?);
    };
    let bound = match listen.ip() {
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => bind_everywhere(listen.port()),
        // The interfaces' own addresses must work too. The engine restricts routed peers to the one named.
        ip if multicasts && !ip.is_unspecified() => {
            bind(listen).map(drop).and_then(|()| bind_everywhere(listen.port()))
        }
        _ => bind(listen),
    };
    bound.map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => Error::AddressInUse(listen),
        _ => Error::CannotListen(listen, error),
    })
}

/// Binds both versions of IP, or IPv4 on a kernel without IPv6.
fn bind_everywhere(port: u16) -> io::Result<UdpSocket> {
    match bind((Ipv6Addr::UNSPECIFIED, port).into()) {
        Err(error) if error.raw_os_error() == Some(nix::libc::EAFNOSUPPORT) => {
            bind((Ipv4Addr::UNSPECIFIED, port).into())
        }
        bound => bound,
    }
}

/// A socket that never blocks, and has room for bursts.
pub fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// Where every node on an interface listens.
pub fn group_of(interface: &Interface) -> SocketAddr {
    match interface.address {
        IpAddr::V4(_) => (GROUP_V4, GROUP_PORT).into(),
        IpAddr::V6(_) => SocketAddrV6::new(GROUP_V6, GROUP_PORT, 0, interface.id.0).into(),
    }
}

/// A socket that receives the group on this interface alone. Every node on the machine can have one.
pub fn join_group(interface: &Interface) -> io::Result<UdpSocket> {
    let group = group_of(interface);
    let socket = Socket::new(Domain::for_address(group), Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&group.into())?;
    if group.is_ipv4() {
        socket.set_multicast_all_v4(false)?;
        socket.join_multicast_v4_n(&GROUP_V4, &InterfaceIndexOrAddress::Index(interface.id.0))?;
    } else {
        socket.join_multicast_v6(&GROUP_V6, interface.id.0)?;
    }
    Ok(socket.into())
}
