//! The flags of every command that joins the mesh.

use std::net::SocketAddr;
use std::path::PathBuf;

use hopcast_common::Name;

use super::address;

/// Who a node is and where it looks for neighbours.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Node")]
pub struct NodeFlags {
    /// This node's name, unique in the mesh
    #[arg(long)]
    pub name: Name,
    /// The file that holds the mesh key, from `hopcast keygen`
    #[arg(long, value_name = "FILE")]
    pub key_file: PathBuf,
    /// Find neighbours on this interface; repeatable [default: all, unless --listen or --peer is given]
    #[arg(long, value_name = "IF")]
    pub interface: Vec<String>,
    /// The UDP address on which other nodes reach this one, such as 0.0.0.0:7431
    #[arg(long, value_name = "ADDR", value_parser = address::listen)]
    pub listen: Option<SocketAddr>,
    /// Link to the node that listens at HOST:PORT; repeatable
    #[arg(long, value_name = "ADDR", value_parser = address::Peer::parse)]
    pub peer: Vec<address::Peer>,
    /// Serve the status, dashboard and metrics here [default: 127.0.0.1:7480, or the next free port]
    #[arg(long, value_name = "ADDR", value_parser = address::http)]
    pub http: Option<SocketAddr>,
}
