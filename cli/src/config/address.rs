//! Network addresses as people type them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::ops::Range;
use std::str::FromStr;

use hopcast_linux::DEFAULT_PORT;

use crate::error::{Error, Result};

/// The loopback ports that nodes take in turn when given no `--http`, and where `status` looks for them.
pub const DEFAULT_HTTP_PORTS: Range<u16> = 7480..7496;

/// Reads `--listen`. A bare port means every address.
pub fn listen(text: &str) -> Result<SocketAddr, String> {
    local(text, Ipv6Addr::UNSPECIFIED.into(), DEFAULT_PORT)
}

/// Reads `--http`. A bare port means loopback.
pub fn http(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim_start_matches("http://").trim_end_matches('/');
    local(text, Ipv4Addr::LOCALHOST.into(), DEFAULT_HTTP_PORTS.start)
}

/// Reads the address in `--telemetry`. A bare port means loopback.
pub fn telemetry(text: &str) -> Result<SocketAddr, String> {
    const MAVLINK_PORT: u16 = 14550;
    local(text, Ipv4Addr::LOCALHOST.into(), MAVLINK_PORT)
}

fn local(text: &str, default_ip: IpAddr, default_port: u16) -> Result<SocketAddr, String> {
    let text = text.replace("localhost", "127.0.0.1");
    let bare_port = || Some((default_ip, text.strip_prefix(':').unwrap_or(&text).parse().ok()?).into());
    numeric(&text, default_port)
        .or_else(bare_port)
        .ok_or_else(|| format!("write an address like 127.0.0.1:{default_port} or [::1]:{default_port}"))
}

fn numeric(text: &str, default_port: u16) -> Option<SocketAddr> {
    let bare_ip = || text.trim_matches(['[', ']']).parse().map(|ip| SocketAddr::new(ip, default_port));
    text.parse().or_else(|_| bare_ip()).ok()
}

/// A node to link to: `HOST`, `HOST:PORT` or `[IPV6]:PORT`, with `@INTERFACE` after it to use only that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    host: String,
    port: u16,
    interface: Option<String>,
}

impl FromStr for Peer {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (text, interface) = match text.split_once('@') {
            Some((_, "")) => {
                return Err(Error::config("name an interface after the @, like roof.example@wwan0"));
            }
            Some((text, interface)) => (text, Some(interface.to_owned())),
            None => (text, None),
        };
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if host.ends_with(']') || !host.contains(':') => (host, port.parse().ok()),
            _ => (text, Some(DEFAULT_PORT)),
        };
        let host = host.trim_matches(['[', ']']);
        match port {
            // The resolver would take a bare number for an IPv4 address; a port was meant.
            Some(port @ 1..) if !host.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(Self { host: host.to_owned(), port, interface })
            }
            _ => Err(Error::config(format!(
                "write an address like 192.168.1.20:{DEFAULT_PORT} or roof.example:{DEFAULT_PORT}"
            ))),
        }
    }
}

impl From<SocketAddr> for Peer {
    fn from(address: SocketAddr) -> Self {
        // Cut from the whole, as only that has the scope of a link-local address.
        let text = address.to_string();
        let host = text.rsplit_once(':').map_or("", |(host, _)| host).trim_matches(['[', ']']);
        Self { host: host.to_owned(), port: address.port(), interface: None }
    }
}

impl Peer {
    pub(crate) fn interface(&self) -> Option<&str> {
        self.interface.as_deref()
    }

    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    /// Its address, if that needs no look-up.
    pub(crate) fn address(&self) -> Option<SocketAddr> {
        let localhost = self.host.eq_ignore_ascii_case("localhost").then_some(Ipv4Addr::LOCALHOST.into());
        Some(SocketAddr::new(localhost.or(self.host.parse().ok())?, self.port))
    }

    /// Asks the system's resolver, which may take many seconds. A failure gives no address.
    pub(crate) fn look_up(&self) -> Vec<SocketAddr> {
        (self.host.as_str(), self.port).to_socket_addrs().into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_half_takes_its_default() {
        assert_eq!(listen("9000").unwrap().to_string(), "[::]:9000");
        assert_eq!(listen("127.0.0.1").unwrap().to_string(), "127.0.0.1:7431");
        assert_eq!(http(":9000").unwrap().to_string(), "127.0.0.1:9000");
        assert_eq!(http("http://localhost:9000/").unwrap().to_string(), "127.0.0.1:9000");
        assert!(listen("127.0.0.1:99999").is_err());
    }

    #[test]
    fn peers_read_in_both_families() {
        for (text, address) in
            [("127.0.0.1", "127.0.0.1:7431"), ("::1", "[::1]:7431"), ("[::1]:9", "[::1]:9")]
        {
            assert_eq!(Peer::from_str(text).unwrap().address().unwrap().to_string(), address);
        }
        assert_eq!(Peer::from_str("[::1]:9@wwan0").unwrap().interface.as_deref(), Some("wwan0"));
        for bad in ["", "7431", ":7431", "roof:0", "roof:port", "roof@", "@wwan0"] {
            assert!(Peer::from_str(bad).is_err(), "{bad:?}");
        }
    }
}
