//! The settings of a node, which every command that joins the mesh takes.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use hopcast_common::time::parse_duration;
use hopcast_common::{Name, millis};
use hopcast_linux::radio::Tuning;
use hopcast_linux::{Interfaces, Network};

use super::address::{self, Peer};
use super::ip::IpConfig;
use super::schema::defaults;
use super::telemetry::TelemetryConfig;
use crate::error::Result;

/// Enough to ride out ordinary collisions. At the usual 7, the last three tries of a frame to a dead
/// neighbour take most of the back-off, and the hop's own ARQ knows better what is worth resending.
const TUNED_RETRY_LIMIT: u8 = 4;

/// Each line of statistics holds up forwarding for a moment.
const MIN_STATS_INTERVAL: Duration = millis(100);

/// Who a node is and where it looks for neighbours. The settings that are not fields here come from a file.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Node")]
#[non_exhaustive]
pub struct NodeConfig {
    /// This node's name, unique in the mesh
    #[arg(long)]
    pub name: Name,
    /// The file that holds the mesh key, from `hopcast keygen`; a change to it takes effect at once
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    pub key_file: PathBuf,
    /// Find neighbours on this interface; repeatable [default: all, unless --listen or --peer is given]
    #[arg(long = "interface", value_name = "IF")]
    pub interfaces: Vec<String>,
    /// The UDP address on which other nodes reach this one, such as 0.0.0.0:7431
    #[arg(long, value_name = "ADDR", value_parser = address::listen)]
    pub listen: Option<SocketAddr>,
    /// Link to the node that listens at HOST:PORT, through one interface if @IF follows; repeatable, and paths to one node are bonded
    #[arg(long = "peer", value_name = "ADDR")]
    pub peers: Vec<Peer>,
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
    telemetry: TelemetryConfig,
    #[command(flatten)]
    ip: IpConfig,
    /// Serve the dashboard, status and metrics here [default: 127.0.0.1:7480, or the next free port]
    #[arg(long, value_name = "ADDR", value_parser = address::http)]
    pub http: Option<SocketAddr>,
    /// A DNS name by which the server may be asked, besides `localhost` and its addresses; repeatable
    #[arg(long = "http-host", value_name = "NAME")]
    pub(crate) http_hosts: Vec<String>,
    /// Serve nothing over HTTP
    #[arg(long, conflicts_with_all = ["http", "http_hosts"])]
    pub(crate) no_http: bool,
    /// Admit HTTP clients from beyond loopback to control, if they give the token in this file
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    pub(crate) control_token_file: Option<PathBuf>,
    /// Refuse the commands of other nodes
    #[arg(long)]
    pub(crate) no_remote_control: bool,
    /// The only folder in which `hopcast ctl record` may make files [default: none, so it is refused]
    #[arg(long, value_name = "FOLDER")]
    pub(crate) record_folder: Option<PathBuf>,
    /// Append the status to this file as one line of JSON, periodically and at exit
    #[arg(long, value_name = "FILE")]
    pub(crate) stats: Option<PathBuf>,
    /// The time between two lines of --stats
    #[arg(long, value_name = "TIME", default_value = "1s", requires = "stats", value_parser = parse_stats_interval)]
    pub(crate) stats_interval: Duration,
}

impl NodeConfig {
    /// A node that looks for neighbours on every interface. It serves no dashboard unless `http` is set.
    pub fn new(name: Name, key_file: impl Into<PathBuf>) -> Self {
        Self { name, key_file: key_file.into(), ..defaults(["--name=-", "--key-file=-", "--no-http"]) }
    }

    /// Whether it looks for neighbours on every interface, as nothing says where else to.
    pub(crate) fn uses_every_interface(&self) -> bool {
        self.interfaces.is_empty() && self.listen.is_none() && self.peers.is_empty()
    }

    /// It has only those peers whose addresses need no look-up.
    pub(crate) fn network(&self) -> Result<Network> {
        let mut network = Network::default();
        network.interfaces = match self.interfaces.as_slice() {
            _ if self.uses_every_interface() => Interfaces::All,
            [] => Interfaces::None,
            names => Interfaces::Named(names.to_vec()),
        };
        network.listen = self.listen;
        network.tunnels = self.telemetry.resolve(&self.name)?;
        network.ip = self.ip.resolve()?;
        for peer in &self.peers {
            match (peer.address(), peer.interface()) {
                (Some(address), Some(interface)) => network.bound_peers.push((address, interface.to_owned())),
                (Some(address), None) => network.peers.push(address),
                (None, _) => network.has_unresolved_peers = true,
            }
        }
        network.tuning =
            self.tune_radio.then_some(Tuning { retry_limit: self.radio_retries, mcs: self.radio_mcs });
        Ok(network)
    }
}

fn parse_stats_interval(text: &str) -> Result<Duration, String> {
    let interval = parse_duration(text).map_err(|error| error.to_string())?;
    (interval >= MIN_STATS_INTERVAL).then_some(interval).ok_or_else(|| "use 100ms or more".into())
}
