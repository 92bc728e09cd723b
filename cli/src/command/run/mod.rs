//! `hopcast run`: one node that sends and receives all that a config file says, and reads it again on SIGHUP.

#[cfg(feature = "media")]
mod clashes;
#[cfg(feature = "media")]
mod job;
#[cfg(feature = "media")]
mod tables;
#[cfg(not(feature = "media"))]
#[path = "no_tables.rs"]
mod tables;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Result, bail};
use hopcast_common::millis;

use self::tables::Tables;
use super::{failure, relay};
use crate::config::file::{ConfigFile, normal_key};
use crate::control::Permissions;
use crate::stop::Stop;
use crate::{Config, Error, NodeConfig};

/// How often the main thread looks for a SIGHUP, and for tables that have ended.
const POLL_INTERVAL: Duration = millis(100);

/// The command as it was given, with what its config file says.
pub struct Invocation {
    /// The top of the file, with the command line's changes.
    pub node: NodeConfig,
    pub file: Option<ConfigFile>,
    /// The command line, with the top of the file added to it as flags.
    pub arguments: Vec<OsString>,
}

/// `read_again` parses the command line and the file anew.
pub fn run(first: Invocation, read_again: impl Fn() -> Result<Invocation>) -> Result<()> {
    let Some(file) = &first.file else { return relay::run(&first.node) };
    let config = Config::with_tables(first.node.clone(), file)?;
    failure::exit_on_panic();
    let (stop, hang_ups) = Stop::on_signal_except_hang_up()?;
    let mut tables = Tables::start(config, file)?;
    if tables.is_empty() {
        relay::announce(tables.mesh());
    }
    while !stop.wait_for(POLL_INTERVAL) && !tables.have_all_ended() {
        if hang_ups.try_recv().is_ok()
            && let Err(error) = reload(&first, &read_again, &mut tables)
        {
            tables.mesh().warn(format!("{}; the node runs on as it was", Error::flatten(error)));
        }
    }
    tables.finish()
}

/// Changes nothing unless the whole file is good.
fn reload(
    first: &Invocation,
    read_again: impl Fn() -> Result<Invocation>,
    tables: &mut Tables,
) -> Result<()> {
    let path = &first.file.as_ref().expect("there is a file to reload").node.file;
    if path.exists() && !path.is_file() {
        bail!("{} is not a file, and cannot be read again", path.display());
    }
    let Invocation { node, file: Some(file), arguments } = read_again()? else { unreachable!("it is named") };
    let config = Config::with_tables(node.clone(), &file)?;
    node.network()?;
    let permissions = Permissions::read(&node, &tables.mesh().controller().permissions())?;
    tables.reload(config, &file)?;

    let mesh = tables.mesh();
    mesh.controller().set_permissions(permissions);
    let mut stale = changed_keys(&first.arguments, &arguments);
    stale.retain(|key| !Permissions::KEYS.contains(&key.as_str()));
    // With the first peer a node stops looking on every interface, and its socket may be bound to loopback.
    let reaches_all = mesh.set_peers(&node.peers)?;
    if reaches_all && node.uses_every_interface() == first.node.uses_every_interface() {
        stale.remove("peer");
    }
    for key in stale {
        let line = file.node.entry(&key).map(|entry| format!(", line {}", entry.line)).unwrap_or_default();
        mesh.warn(format!("{}{line}: the change to `{key}` needs a restart of the node", path.display()));
    }
    mesh.tell(format!("reloaded {}", path.display()));
    Ok(())
}

/// The flags that only one of two command lines has, or that have other values there.
fn changed_keys(before: &[OsString], after: &[OsString]) -> BTreeSet<String> {
    let (before, after) = (BTreeSet::from_iter(before), BTreeSet::from_iter(after));
    let key = |word: &&OsString| normal_key(word.to_string_lossy().split('=').next().unwrap_or_default());
    before.symmetric_difference(&after).map(key).collect()
}
