//! `hopcast relay`: a node that only forwards.

use anyhow::Result;

use crate::failure;
use crate::node::NodeFlags;
use crate::stop::Stop;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub node: NodeFlags,
}

pub fn run(args: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let _node = args.node.resolve()?.start((), |_, _| {})?;
    tracing::info!("relaying as {}; Ctrl-C stops it", args.node.name);
    stop.wait();
    Ok(())
}
