//! The flags of every command that joins the mesh.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use hopcast_common::Name;
use hopcast_relay::driver::radio::Tuning;
use hopcast_relay::driver::{Interfaces, Network};

use super::telemetry::TelemetryFlags;
use super::{NodeSetup, address, key_file};
use crate::http::HttpFlags;
use crate::monitor::StatsFlags;

/// Enough to ride out ordinary collisions. At the usual 7, the last three tries of a frame to a dead
/// neighbour take most of the back-off, and the hop's own repair knows better what is worth resending.
const TUNED_RETRY_LIMIT: u8 = 4;

/// Who a node is and where it looks for neighbours.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Node")]
pub struct NodeFlags {
    /// A TOML file that says what these flags would; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// This node's name, unique in the mesh
    #[arg(long)]
    pub name: Name,
    /// The file that holds the mesh key, from `hopcast keygen`; a change to it takes effect at once
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    key_file: PathBuf,
    /// Find neighbours on this interface; repeatable [default: all, unless --listen or --peer is given]
    #[arg(long, value_name = "IF")]
    interface: Vec<String>,
    /// The UDP address on which other nodes reach this one, such as 0.0.0.0:7431
    #[arg(long, value_name = "ADDR", value_parser = address::listen)]
    listen: Option<SocketAddr>,
    /// Link to the node that listens at HOST:PORT, through one interface if @IF follows; repeatable, and paths to one node are bonded
    #[arg(long, value_name = "ADDR", value_parser = address::Peer::parse)]
    peer: Vec<address::Peer>,
    /// Set a short retry limit and bar the slowest rates on Wi-Fi interfaces, until exit (needs CAP_NET_ADMIN)
    #[arg(long)]
    tune_radio: bool,
    /// The retry limit that --tune-radio sets
    #[arg(long, value_name = "N", default_value_t = TUNED_RETRY_LIMIT, requires = "tune_radio")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..))]
    radio_retries: u8,
    /// Have --tune-radio fix the rate at this 802.11n MCS
    #[arg(long, value_name = "MCS", requires = "tune_radio", value_parser = clap::value_parser!(u8).range(..32))]
    radio_mcs: Option<u8>,
    #[command(flatten)]
    telemetry: TelemetryFlags,
    #[command(flatten)]
    http: HttpFlags,
    #[command(flatten)]
    stats: StatsFlags,
}

impl NodeFlags {
    /// Reads the key and looks up the peers.
    pub fn resolve(&self) -> Result<NodeSetup> {
        let mut setup = NodeSetup::new(self.name.clone(), key_file::read(&self.key_file)?, self.network()?);
        // A pipe can be read only once.
        setup.key_file = Some(self.key_file.clone()).filter(|path| path.is_file());
        setup.http = Some(self.http.clone());
        setup.stats = Some(self.stats.clone());
        Ok(setup)
    }

    fn network(&self) -> Result<Network> {
        let mut network = Network::default();
        network.interfaces = match (self.interface.as_slice(), self.listen, self.peer.as_slice()) {
            ([], None, []) => Interfaces::All,
            ([], ..) => Interfaces::None,
            (names, ..) => Interfaces::Named(names.to_vec()),
        };
        network.listen = self.listen;
        network.tunnels = self.telemetry.resolve(&self.name)?;
        for peer in &self.peer {
            match &peer.interface {
                Some(interface) => network.bound_peers.push((peer.resolve()?, interface.clone())),
                None => network.peers.push(peer.resolve()?),
            }
        }
        network.tuning =
            self.tune_radio.then_some(Tuning { retry_limit: self.radio_retries, mcs: self.radio_mcs });
        Ok(network)
    }
}
