//! The peers that a node dials. Those given by name are looked up in the background, again and again.

use std::net::{Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use hopcast_common::secs;

use crate::config::Peer;
use crate::stop::Stop;

/// The time between two look-ups of a name. While it has no address, that doubles up to this from the second.
const REFRESH_INTERVAL: Duration = secs(15);
const FIRST_RETRY_SHARE: u32 = 15;

/// What the peers are to a node.
pub trait Dialler: Send + Sync + 'static {
    /// The addresses of a peer that has a name. It may take any time.
    fn look_up(&self, peer: &Peer) -> Vec<SocketAddr>;

    /// Replaces all the addresses that are dialled, each with the interface that it is bound to.
    fn dial(&self, addresses: &[(SocketAddr, Option<&str>)]);

    fn tell(&self, text: String, is_warning: bool);
}

/// The look-ups stop when it is dropped.
pub struct Peers(Arc<Shared>);

struct Shared {
    dialler: Box<dyn Dialler>,
    local: SocketAddr,
    refresh_interval: Duration,
    entries: Mutex<Vec<Entry>>,
}

struct Entry {
    peer: Peer,
    address: Option<SocketAddr>,
    /// Ends its look-ups.
    stop: Stop,
}

impl Peers {
    /// For a node whose socket is at `local`.
    pub fn new(dialler: impl Dialler, local: SocketAddr) -> Self {
        Self::refreshed_every(REFRESH_INTERVAL, Box::new(dialler), local)
    }

    fn refreshed_every(refresh_interval: Duration, dialler: Box<dyn Dialler>, local: SocketAddr) -> Self {
        Self(Arc::new(Shared { dialler, local, refresh_interval, entries: Mutex::default() }))
    }

    /// Dials these from now on. One that was dialled already is not disturbed.
    pub fn set(&self, peers: &[Peer]) -> io::Result<()> {
        let mut entries = self.0.entries();
        entries.extract_if(.., |entry| !peers.contains(&entry.peer)).for_each(|entry| entry.stop.request());
        for peer in peers {
            if entries.iter().any(|entry| entry.peer == *peer) {
                continue;
            }
            let (address, stop) = (peer.address(), Stop::default());
            entries.push(Entry { peer: peer.clone(), address, stop: stop.clone() });
            if address.is_none() {
                // A thread for each, so that a look-up that hangs delays no other.
                let (shared, peer) = (self.0.clone(), peer.clone());
                thread::Builder::new().name("look-up".into()).spawn(move || shared.follow(&peer, &stop))?;
            }
        }
        self.0.dial(&entries);
        Ok(())
    }

    /// Whether the node's socket can send to this address.
    pub fn can_reach(&self, address: SocketAddr) -> bool {
        self.0.can_reach(address)
    }
}

impl Drop for Peers {
    fn drop(&mut self) {
        self.0.entries().iter().for_each(|entry| entry.stop.request());
    }
}

impl Shared {
    fn follow(&self, peer: &Peer, stop: &Stop) {
        let (mut current, mut has_failed) = (None, false);
        let mut interval = self.refresh_interval / FIRST_RETRY_SHARE;
        loop {
            let found = self.dialler.look_up(peer);
            // A name with several addresses keeps the one in use. IPv4 is preferred, since every node can reach it.
            let usable = found.iter().copied().filter(|address| self.can_reach(*address));
            let best = usable.min_by_key(|address| (Some(*address) != current, address.is_ipv6()));
            let mut entries = self.entries();
            if stop.is_requested() {
                return;
            }
            match (best, std::mem::replace(&mut has_failed, best.is_none())) {
                (Some(address), had_failed) if best != current || had_failed => {
                    if had_failed || current.is_some() {
                        self.dialler.tell(format!("the peer {} is now at {address}", peer.host()), false);
                    }
                    current = best;
                    entries.iter_mut().filter(|it| it.peer == *peer).for_each(|it| it.address = best);
                    self.dial(&entries);
                }
                (None, false) => self.dialler.tell(self.failure(peer, found.first(), current), true),
                _ => {}
            }
            drop(entries);
            if stop.wait_for(if current.is_some() { self.refresh_interval } else { interval }) {
                return;
            }
            interval = (interval * 2).min(self.refresh_interval);
        }
    }

    fn failure(&self, peer: &Peer, unreachable: Option<&SocketAddr>, current: Option<SocketAddr>) -> String {
        let problem = match unreachable {
            Some(address) => {
                format!("the peer {} at {address} cannot be reached from {}", peer.host(), self.local)
            }
            None => format!("cannot find the peer {}", peer.host()),
        };
        match current {
            Some(address) => format!("{problem}: keeping to {address}, and trying again"),
            None => format!("{problem}: trying again until it is found"),
        }
    }

    fn can_reach(&self, address: SocketAddr) -> bool {
        let (local, remote) = (self.local.ip(), address.ip());
        (local.is_ipv4() == remote.is_ipv4() || local == Ipv6Addr::UNSPECIFIED)
            && (remote.is_loopback() || !local.is_loopback())
    }

    fn dial(&self, entries: &[Entry]) {
        let known = entries.iter().filter_map(|entry| Some((entry.address?, entry.peer.interface())));
        self.dialler.dial(&Vec::from_iter(known));
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};

    use super::*;

    /// Answers look-ups from a script, and writes down what it is told.
    struct Scripted {
        answers: Mutex<Receiver<Vec<SocketAddr>>>,
        record: Sender<String>,
    }

    impl Dialler for Scripted {
        fn look_up(&self, _: &Peer) -> Vec<SocketAddr> {
            self.answers.lock().unwrap().recv().unwrap_or_default()
        }

        fn dial(&self, addresses: &[(SocketAddr, Option<&str>)]) {
            let ips = Vec::from_iter(addresses.iter().map(|(address, _)| address.ip()));
            self.record.send(format!("{ips:?}")).unwrap();
        }

        fn tell(&self, text: String, _: bool) {
            self.record.send(text).unwrap();
        }
    }

    #[test]
    fn a_name_is_followed_through_failures_and_moves_and_holds_up_no_other_peer() {
        let ((answer, answers), (record, recorded)) = (mpsc::channel(), mpsc::channel());
        let dialler = Box::new(Scripted { answers: answers.into(), record });
        let peers = Peers::refreshed_every(Duration::from_millis(1), dialler, "0.0.0.0:1".parse().unwrap());
        let both = ["192.0.2.9", "base.invalid"].map(|peer| peer.parse().unwrap());
        let expect = |lines: &[&str]| {
            lines.iter().for_each(|line| assert_eq!(recorded.recv_timeout(secs(60)).unwrap(), *line))
        };
        let find = |ips: &[&str]| {
            answer.send(ips.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), 7431)).collect()).unwrap()
        };
        peers.set(&both).unwrap();
        expect(&["[192.0.2.9]"]);
        for ips in
            [&[][..], &[], &["2001:db8::1", "192.0.2.1"], &["192.0.2.2", "192.0.2.1"], &[], &["192.0.2.2"]]
        {
            find(ips);
        }
        expect(&[
            "cannot find the peer base.invalid: trying again until it is found",
            "the peer base.invalid is now at 192.0.2.1:7431",
            "[192.0.2.9, 192.0.2.1]",
            "cannot find the peer base.invalid: keeping to 192.0.2.1:7431, and trying again",
            "the peer base.invalid is now at 192.0.2.2:7431",
            "[192.0.2.9, 192.0.2.2]",
        ]);
        peers.set(&both[1..]).unwrap();
        expect(&["[192.0.2.2]"]);
    }
}
