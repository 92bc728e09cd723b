//! Keeps the kernel's routes to other nodes' subnets.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use hopcast_common::ip::IpNet;
use route_manager::{Route, RouteManager};

/// Higher than any that DHCP clients and network managers give, so that a network that is joined later wins.
const METRIC: u32 = 30_000;

/// The kernel removes them with the interface.
pub struct KernelRoutes {
    manager: RouteManager,
    interface: u32,
    /// The interface's own prefixes, which need no more routes.
    connected: Vec<IpNet>,
    installed: BTreeSet<IpNet>,
    refused: BTreeSet<IpNet>,
}

impl KernelRoutes {
    pub fn new(interface: u32, connected: Vec<IpNet>) -> io::Result<Self> {
        let (installed, refused) = Default::default();
        Ok(Self { manager: RouteManager::new()?, interface, connected, installed, refused })
    }

    /// Routes these prefixes into the mesh, and no others. One that would take traffic from another interface is left
    /// out, as is one that holds any of `neighbours`, by whose addresses the mesh itself runs.
    pub fn set(&mut self, prefixes: &[IpNet], neighbours: &[IpAddr]) {
        let is_needed = |prefix: &IpNet| !self.connected.iter().any(|own| own.contains(prefix));
        let wanted: BTreeSet<_> = prefixes.iter().copied().filter(is_needed).collect();
        self.refused.retain(|prefix| wanted.contains(prefix));
        for prefix in Vec::from_iter(self.installed.extract_if(.., |prefix| !wanted.contains(prefix))) {
            // Someone may have deleted it already.
            let _ = self.manager.delete(&self.route(prefix));
        }
        for prefix in &wanted - &self.installed {
            match self.install(prefix, neighbours) {
                Ok(()) => self.installed.extend([prefix]),
                Err(reason) if self.refused.insert(prefix) => {
                    tracing::warn!("another node offers {prefix}, which is not routed from here: {reason}");
                }
                Err(_) => {}
            }
        }
    }

    fn install(&mut self, prefix: IpNet, neighbours: &[IpAddr]) -> io::Result<()> {
        let is_default = |prefix: IpNet| prefix.prefix_len() == 0;
        let others =
            self.manager.list()?.into_iter().filter(|route| route.if_index() != Some(self.interface));
        let mut others = others.filter_map(|route| IpNet::new(route.destination(), route.prefix()).ok());
        if is_default(prefix) {
            Err(io::Error::other("it is the whole Internet"))
        } else if let Some(own) =
            others.find(|other| !is_default(*other) && (other.contains(&prefix) || prefix.contains(other)))
        {
            Err(io::Error::other(format!(
                "this machine has {own} on another interface; renumber one of them"
            )))
        } else if let Some(neighbour) = neighbours.iter().find(|&address| prefix.contains(address)) {
            Err(io::Error::other(format!("it holds the address of the neighbour at {neighbour}")))
        } else {
            self.manager.add(&self.route(prefix))
        }
    }

    fn route(&self, prefix: IpNet) -> Route {
        Route::new(prefix.network(), prefix.prefix_len()).with_if_index(self.interface).with_metric(METRIC)
    }
}
