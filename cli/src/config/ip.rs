//! `--ip`: an interface that carries IP over the mesh.

use std::net::IpAddr;

use hopcast_common::Bitrate;
use hopcast_common::ip::{IpNet, IpSpec};
use hopcast_common::wire::Addresses;

use crate::error::{Error, Result};

/// Beside two addresses.
const MAX_SUBNETS: usize = Addresses::MAX_PREFIXES - 2;

#[derive(Clone, Debug, clap::Args)]
pub struct IpConfig {
    /// Carry IP over the mesh on an interface, hopcast0, such as 10.99.0.1/24; once for IPv4 and once for IPv6 (needs CAP_NET_ADMIN)
    #[arg(long, value_name = "ADDRESS/PREFIX", value_parser = parse_address)]
    ip: Vec<IpNet>,
    /// Offer the other nodes a network behind this one, such as 192.168.8.0/24; repeatable
    #[arg(long, value_name = "NETWORK/PREFIX", requires = "ip", value_parser = parse_subnet)]
    ip_subnet: Vec<IpNet>,
    /// The most that small IP flows send ahead of video; the rest waits behind it
    #[arg(long, value_name = "RATE", default_value = "256k", value_parser = super::telemetry::parse_rate)]
    ip_interactive_rate: Bitrate,
}

fn parse_prefix(text: &str) -> Result<IpNet, String> {
    let prefix = text.trim().parse::<IpNet>().map_err(|_| match text.trim().parse() {
        Ok(IpAddr::V4(address)) => format!("add the length of the prefix, as in {address}/24"),
        Ok(IpAddr::V6(address)) => format!("add the length of the prefix, as in {address}/64"),
        Err(_) => "write it like 10.99.0.1/24 or fd99::1/64".into(),
    })?;
    let address = prefix.addr();
    let is_link_local = matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
    if prefix.prefix_len() == 0 {
        return Err("a prefix of length 0 is the whole Internet: use a longer one".into());
    }
    if address.is_unspecified() || address.is_loopback() || address.is_multicast() || is_link_local {
        return Err(format!(
            "{address} cannot be routed: use a private range, such as 10.99.0.0/24 or fd99::/64"
        ));
    }
    Ok(prefix)
}

fn parse_address(text: &str) -> Result<IpNet, String> {
    let prefix = parse_prefix(text)?;
    let is_reserved =
        prefix.addr() == prefix.network() || (prefix.addr().is_ipv4() && prefix.addr() == prefix.broadcast());
    if is_reserved && prefix.prefix_len() + 1 < prefix.max_prefix_len() {
        return Err(format!(
            "{} stands for the whole network: give this node an address in it",
            prefix.addr()
        ));
    }
    Ok(prefix)
}

fn parse_subnet(text: &str) -> Result<IpNet, String> {
    parse_prefix(text).map(|prefix| prefix.trunc())
}

impl IpConfig {
    pub fn resolve(&self) -> Result<Option<IpSpec>> {
        let in_family = |prefix: &IpNet| {
            self.ip.iter().filter(|it| it.addr().is_ipv4() == prefix.addr().is_ipv4()).count()
        };
        if self.ip.iter().any(|address| in_family(address) > 1) {
            return Err(Error::config("--ip takes one IPv4 address and one IPv6 address at most"));
        }
        if let Some(subnet) = self.ip_subnet.iter().find(|subnet| in_family(subnet) == 0) {
            return Err(Error::config(format!("--ip-subnet {subnet} needs an --ip of the same IP version")));
        }
        if self.ip_subnet.len() > MAX_SUBNETS {
            return Err(Error::config(format!("a node takes --ip-subnet at most {MAX_SUBNETS} times")));
        }
        Ok((!self.ip.is_empty()).then(|| IpSpec {
            addresses: self.ip.clone(),
            subnets: self.ip_subnet.clone(),
            interactive_rate: self.ip_interactive_rate,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_address_is_refused_with_what_to_write() {
        for (text, advice) in [
            ("10.99.0.1", "as in 10.99.0.1/24"),
            ("fd99::1", "as in fd99::1/64"),
            ("10.99.0.1/33", "write it like"),
            ("10.99.0.0/24", "the whole network"),
            ("10.99.0.255/24", "the whole network"),
            ("10.99.0.1/0", "the whole Internet"),
            ("127.0.0.2/8", "private range"),
            ("fe80::1/64", "private range"),
        ] {
            assert!(parse_address(text).is_err_and(|reason| reason.contains(advice)), "{text}");
        }
        assert!(
            ["10.99.0.0/31", "10.99.0.7/32", " fd99::1/64"].iter().all(|text| parse_address(text).is_ok())
        );
        assert_eq!(parse_subnet("192.168.8.1/24"), Ok("192.168.8.0/24".parse().unwrap()));
    }
}
