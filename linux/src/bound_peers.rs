//! Routed peers that are each reached through one interface, whatever the routing table prefers.

use std::net::SocketAddr;
use std::time::Duration;

use hopcast_common::radio::{InterfaceId, Path};
use hopcast_common::{Instant, secs};
use nix::net::if_::if_nametoindex;

/// A modem that is plugged in again has a new index, so names are looked up this often.
const REFRESH_INTERVAL: Duration = secs(1);

/// The first of the interface ids by which the node knows these peers. No kernel interface has one so high.
const FIRST_ID: u32 = 1 << 31;

pub struct BoundPeers {
    peers: Vec<BoundPeer>,
    next_id: u32,
    refreshed_at: Instant,
}

struct BoundPeer {
    path: Path,
    interface: String,
    /// `None` while there is no such interface.
    index: Option<u32>,
}

impl BoundPeers {
    pub fn new(peers: &[(SocketAddr, String)]) -> Self {
        let mut bound = Self { peers: Vec::new(), next_id: FIRST_ID, refreshed_at: Instant::LONG_AGO };
        bound.set(Instant::ZERO, peers);
        bound
    }

    /// A peer that stays keeps its path.
    pub fn set(&mut self, now: Instant, peers: &[(SocketAddr, String)]) {
        self.peers.retain(|peer| peers.contains(&(peer.path.remote, peer.interface.clone())));
        for (remote, interface) in peers {
            if self.peers.iter().all(|peer| (peer.path.remote, &peer.interface) != (*remote, interface)) {
                let path = Path { interface: Some(InterfaceId(self.next_id)), remote: *remote };
                self.peers.push(BoundPeer { path, interface: interface.clone(), index: Some(0) });
                self.next_id = self.next_id.wrapping_add(1).max(FIRST_ID);
            }
        }
        self.refreshed_at = Instant::LONG_AGO;
        self.refresh(now);
    }

    pub fn refresh(&mut self, now: Instant) {
        if now.since(self.refreshed_at) < REFRESH_INTERVAL {
            return;
        }
        self.refreshed_at = now;
        for BoundPeer { path, interface, index } in &mut self.peers {
            let before = std::mem::replace(index, if_nametoindex(interface.as_str()).ok());
            if before.is_some() && index.is_none() {
                tracing::warn!(
                    "there is no interface {interface:?} to reach {} by; waiting for it",
                    path.remote
                );
            }
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = Path> {
        self.peers.iter().map(|peer| peer.path)
    }

    /// The path of the bound peer, if any, at `remote` on the interface of this index.
    pub fn path_from(&self, remote: SocketAddr, index: Option<u32>) -> Option<Path> {
        self.peers.iter().find(|peer| peer.path.remote == remote && peer.index == index).map(|peer| peer.path)
    }

    /// `None` unless `path` is a bound peer's. Otherwise its interface's index, if that interface exists.
    pub fn interface_index(&self, path: Path) -> Option<Option<u32>> {
        self.peers.iter().find(|peer| peer.path == path).map(|peer| peer.index)
    }
}
