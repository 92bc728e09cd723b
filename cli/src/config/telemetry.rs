//! `--telemetry`: tunnels for other programs' datagrams.

use hopcast_common::{Bitrate, Name};
use hopcast_linux::Endpoint;
use hopcast_relay::{MAX_TUNNELS, TunnelSpec};

use super::address;
use crate::error::{Error, Result};

const DEFAULT_CHANNEL: &str = "main";
const MIN_RATE: Bitrate = Bitrate::kbps(1);

#[derive(Clone, Debug, clap::Args)]
pub struct TelemetryConfig {
    /// Tunnel UDP, such as MAVLink, to and from a node that names this one likewise; repeatable
    ///
    /// NODE=udpin:ADDR listens at ADDR and answers whoever sent last. NODE=udpout:ADDR sends to ADDR and takes
    /// its answers. A port alone means loopback. NODE/CHANNEL tells several tunnels to one node apart.
    #[arg(long, value_name = "NODE=udpin:ADDR|udpout:ADDR", value_parser = Tunnel::parse)]
    telemetry: Vec<Tunnel>,
    /// The most that each tunnel sends, ahead of video
    #[arg(long, value_name = "RATE", default_value = "256k", value_parser = parse_rate)]
    telemetry_rate: Bitrate,
}

#[derive(Clone, Debug)]
struct Tunnel {
    peer: Name,
    channel: Name,
    endpoint: Endpoint,
}

impl Tunnel {
    fn parse(text: &str) -> Result<Self, String> {
        let advice = "write it like base=udpin:127.0.0.1:14550 or drone=udpout:127.0.0.1:14550";
        let (far_end, local) = text.rsplit_once('=').ok_or(advice)?;
        let (peer, channel) = far_end.rsplit_once('/').unwrap_or((far_end, DEFAULT_CHANNEL));
        let (direction, local) = local.split_once(':').ok_or(advice)?;
        let endpoint = match (direction, address::telemetry(local.trim_start_matches("//"))?) {
            (_, local) if local.port() == 0 => return Err("give a port from 1 to 65535".into()),
            ("udpin", local) => Endpoint::Listen(local),
            ("udpout", local) if local.ip().is_unspecified() || local.ip().is_multicast() => {
                return Err("udpout needs the address of one machine, such as 127.0.0.1".into());
            }
            ("udpout", local) => Endpoint::Call(local),
            _ => return Err(advice.into()),
        };
        let name = |text: &str| text.parse::<Name>().map_err(|error| error.to_string());
        Ok(Self { peer: name(peer)?, channel: name(channel)?, endpoint })
    }
}

pub(super) fn parse_rate(text: &str) -> Result<Bitrate, String> {
    let rate = text.parse::<Bitrate>().map_err(|error| error.to_string())?;
    Some(rate).filter(|&rate| rate >= MIN_RATE).ok_or_else(|| "use 1k or more".into())
}

impl TelemetryConfig {
    /// The tunnels of the node called `name`.
    pub fn resolve(&self, name: &Name) -> Result<Vec<(TunnelSpec, Endpoint)>> {
        if self.telemetry.len() > MAX_TUNNELS {
            return Err(Error::config(format!("a node takes --telemetry at most {MAX_TUNNELS} times")));
        }
        let mut tunnels = Vec::<(TunnelSpec, _)>::new();
        for Tunnel { peer, channel, endpoint } in self.telemetry.iter().cloned() {
            if peer == *name {
                return Err(Error::config(format!(
                    "--telemetry names this node, {name}: name the one at the other end"
                )));
            }
            let spec = TunnelSpec { peer, channel, rate: self.telemetry_rate };
            if tunnels.iter().any(|(other, _)| *other == spec) {
                let peer = spec.peer;
                return Err(Error::config(format!(
                    "--telemetry names {peer} twice: tell them apart as {peer}/CHANNEL"
                )));
            }
            tunnels.push((spec, endpoint));
        }
        Ok(tunnels)
    }
}
