//! `hopcast relay`: a node that only forwards.

use anyhow::Result;

use super::failure;
use crate::stop::Stop;
use crate::{Mesh, NodeConfig};

pub fn run(config: &NodeConfig) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let mesh = Mesh::join(config)?;
    announce(&mesh);
    stop.wait();
    Ok(())
}

pub fn announce(mesh: &Mesh) {
    tracing::info!("relaying as {}; Ctrl-C stops it", mesh.name());
}
