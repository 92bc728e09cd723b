//! Start-up errors.

use std::io;
use std::net::SocketAddr;

use hopcast_common::telemetry::MAX_TUNNELS;

/// Why a node cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("UDP address {0} is in use: stop the program that has it, or choose another with --listen")]
    AddressInUse(SocketAddr),
    #[error("cannot listen on {0}: {1}; give --listen an address of this machine, with a port above 1023")]
    CannotListen(SocketAddr, io::Error),
    #[error("there is no interface {name:?}: this machine has {}", known.join(", "))]
    NoSuchInterface { name: String, known: Vec<String> },
    #[error("the peer {peer} cannot be reached from {local}: use one IP version, or --listen [::]:PORT")]
    WrongFamily { peer: SocketAddr, local: SocketAddr },
    #[error("cannot take telemetry on {0}: {1}; give udpin a free address of this machine, or use udpout")]
    CannotTakeTelemetry(SocketAddr, io::Error),
    #[error("a node has at most {MAX_TUNNELS} telemetry tunnels")]
    TooManyTunnels,
    #[error("--ip needs {0}")]
    TunDenied(String),
    #[error("cannot make the interface for --ip: {0}; the kernel needs its TUN driver (`modprobe tun`)")]
    NoTun(io::Error),
    #[error(
        "IPv6 is off on this machine: leave out the IPv6 --ip, or sysctl net.ipv6.conf.default.disable_ipv6=0"
    )]
    NoIpv6,
    #[error("the system refused what a node needs: {0}")]
    System(#[from] io::Error),
}
