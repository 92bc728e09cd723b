//! `hopcast run`: one node that sends and receives all that a config file says.

#[cfg(feature = "media")]
mod parts;

use anyhow::Result;

use crate::config::Config;
use crate::relay;

pub fn run(args: relay::Args, config: Option<Config>) -> Result<()> {
    match config {
        Some(config) if !config.send.is_empty() || !config.receive.is_empty() => {
            parts::run(&args.node, &config)
        }
        _ => relay::run(args),
    }
}

#[cfg(not(feature = "media"))]
mod parts {
    use super::{Config, Result};

    pub fn run(_: &crate::node::NodeFlags, config: &Config) -> Result<()> {
        let line = config.send.iter().chain(&config.receive).map(|table| table.line).min().unwrap_or(1);
        Err(config
            .node
            .mistake(line, "this build of hopcast only relays: remove the table, or install the full one"))
    }
}
