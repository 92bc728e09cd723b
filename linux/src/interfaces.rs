//! The interfaces that a node can use, and notifications of changes to them.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};

use hopcast_common::radio::InterfaceId;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::libc;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};
use tokio::io::unix::AsyncFd;

use crate::error::Error;
use crate::{readiness, tun};

/// Where a node looks for neighbours.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Interfaces {
    /// Nowhere: it has only routed peers.
    #[default]
    None,
    /// On these, whenever they are up.
    Named(Vec<String>),
    /// On every interface that can multicast.
    All,
}

impl Interfaces {
    /// Refuses a name that is no interface. One that is only down may yet come up.
    pub(crate) fn check_exist(&self) -> Result<(), Error> {
        let Self::Named(names) = self else { return Ok(()) };
        let known: BTreeSet<String> =
            getifaddrs().map_err(io::Error::from)?.map(|entry| entry.interface_name).collect();
        match names.iter().find(|name| !known.contains(*name)) {
            Some(name) => Err(Error::NoSuchInterface { name: name.clone(), known: Vec::from_iter(known) }),
            None => Ok(()),
        }
    }

    /// Those that are usable now, each by its IPv6 link-local address or, failing that, an IPv4 one.
    pub(crate) fn scan(&self, supports: impl Fn(IpAddr) -> bool) -> io::Result<Vec<Interface>> {
        let mut found: Vec<Interface> = getifaddrs()?
            .filter(|entry| self.includes(entry))
            .filter_map(Interface::from_entry)
            .filter(|interface| supports(interface.address))
            .collect();
        found.sort_by_key(|interface| (interface.id, interface.address.is_ipv4()));
        found.dedup_by_key(|interface| interface.id);
        Ok(found)
    }

    fn includes(&self, entry: &InterfaceAddress) -> bool {
        let chosen = match self {
            Self::None => false,
            Self::Named(names) => names.contains(&entry.interface_name),
            Self::All => {
                let is_own_tun = entry.flags.contains(InterfaceFlags::IFF_POINTOPOINT)
                    && entry.interface_name.starts_with(tun::NAME_PREFIX);
                entry.flags.contains(InterfaceFlags::IFF_MULTICAST) && !is_own_tun
            }
        };
        chosen && entry.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING)
    }
}

/// An interface in use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// The kernel's index.
    pub id: InterfaceId,
    pub name: String,
    /// This node's address there.
    pub address: IpAddr,
    /// Of an IPv4 address; otherwise zero.
    netmask: u32,
}

impl Interface {
    fn from_entry(entry: InterfaceAddress) -> Option<Self> {
        let address = entry.address?;
        let (address, netmask) = match address.as_sockaddr_in() {
            Some(v4) => (v4.ip().into(), entry.netmask?.as_sockaddr_in()?.ip().to_bits()),
            None => {
                (Some(address.as_sockaddr_in6()?.ip()).filter(|ip| ip.is_unicast_link_local())?.into(), 0)
            }
        };
        let id = InterfaceId(if_nametoindex(entry.interface_name.as_str()).ok()?);
        Some(Self { id, name: entry.interface_name, address, netmask })
    }

    /// Whether `remote` is a direct neighbour here.
    pub fn reaches(&self, remote: SocketAddr) -> bool {
        match (self.address, remote) {
            (IpAddr::V6(_), SocketAddr::V6(remote)) => remote.scope_id() == self.id.0,
            (IpAddr::V4(own), SocketAddr::V4(remote)) => {
                (own.to_bits() ^ remote.ip().to_bits()) & self.netmask == 0
            }
            _ => false,
        }
    }
}

/// Receives rtnetlink notifications that an interface or an address has changed.
pub struct InterfaceMonitor(AsyncFd<OwnedFd>);

impl InterfaceMonitor {
    pub fn subscribe() -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket =
            socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        socket::bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups as u32))?;
        Ok(Self(readiness::watch(socket)?))
    }

    /// Waits for a change. The notifications themselves are discarded, since a fresh scan gives the whole
    /// state.
    pub async fn next(&self) -> io::Result<()> {
        let mut ready = self.0.readable().await?;
        let discard = || socket::recv(self.0.as_raw_fd(), &mut [0], MsgFlags::empty());
        while matches!(discard(), Ok(_) | Err(nix::Error::ENOBUFS)) {}
        ready.clear_ready();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_shares_the_scope_or_the_subnet() {
        let on = |address: &str, netmask| Interface {
            id: InterfaceId(3),
            name: "wlan0".into(),
            address: address.parse().unwrap(),
            netmask,
        };
        let (v6, v4) = (on("fe80::1", 0), on("10.0.0.1", 0xffff_ff00));
        for (remote, by_v6, by_v4) in [
            ("[fe80::2%3]:1", true, false),
            ("[fe80::2%4]:1", false, false),
            ("[2001:db8::2]:1", false, false),
            ("10.0.0.2:1", false, true),
            ("10.0.1.2:1", false, false),
        ] {
            let remote = remote.parse().unwrap();
            assert_eq!((v6.reaches(remote), v4.reaches(remote)), (by_v6, by_v4), "{remote}");
        }
    }
}
