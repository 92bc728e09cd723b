//! `hopcast status`: what a running node sees.

pub(super) mod fetch;
mod table;
mod text;

use std::net::SocketAddr;

use anyhow::{Context, Result};

use crate::command::output;
use crate::config::address;

#[derive(clap::Args)]
pub struct Args {
    /// The node's --http address [default: the first node found on this machine's default ports]
    #[arg(long, value_name = "ADDR", value_parser = address::http)]
    http: Option<SocketAddr>,
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let response = args.http.map_or_else(first_local_node, fetch::from)?;
    if args.json {
        return output::print(response.json);
    }
    let status = serde_json::from_str(&response.json).context("cannot read the node's status")?;
    output::print(text::render(&status))
}

fn first_local_node() -> Result<fetch::Response> {
    let mut found = fetch::from_default_ports().into_iter();
    let first = found.next().context(fetch::NO_LOCAL_NODE)?;
    for other in found {
        tracing::info!("{} runs here too: see it with --http {}", other.name, other.address);
    }
    Ok(first)
}
