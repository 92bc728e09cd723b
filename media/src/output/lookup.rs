//! Follows the address of an output's host. GStreamer looks a name up only once, and for UDP hides a failure.

use std::net::{IpAddr, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use hopcast_common::secs;

use super::address::{Address, Protocol};
use crate::Result;
use crate::error::ResultExt;

/// The time between look-ups: once the name has been found, and until then.
const REFRESH_INTERVAL: Duration = secs(15);
const RETRY_INTERVAL: Duration = secs(2);

/// A thread that looks one name up until this is dropped.
pub(super) struct Lookup {
    ip: Arc<Mutex<Option<IpAddr>>>,
    _stop: Sender<()>,
}

impl Lookup {
    /// `None` if there is no name to follow. RTMP looks its own up at each connection.
    pub fn start(address: &Address) -> Result<Option<Self>> {
        let host = address.host.clone();
        let is_name = !host.is_empty() && !host.contains(':') && host.parse::<IpAddr>().is_err();
        if !is_name || host == "localhost" || matches!(address.protocol(), Protocol::Rtsp | Protocol::Rtmp) {
            return Ok(None);
        }
        let (ip, (stop, stopped)) = (Arc::<Mutex<_>>::default(), mpsc::channel());
        let (lookup, address) = (Self { ip: ip.clone(), _stop: stop }, address.clone());
        let follow = move || {
            let (mut current, mut has_failed) = (None, false);
            loop {
                let found = (host.as_str(), 0).to_socket_addrs().into_iter().flatten().map(|it| it.ip());
                let chosen = choose(found, current);
                match (chosen, std::mem::replace(&mut has_failed, chosen.is_none())) {
                    (None, false) => tracing::warn!("cannot find the host of {address}: trying again"),
                    (Some(new), had_failed) if had_failed || current.is_some_and(|old| old != new) => {
                        tracing::info!("the host of {address} is now at {new}")
                    }
                    _ => {}
                }
                current = chosen.or(current);
                *ip.lock().unwrap_or_else(PoisonError::into_inner) = current;
                let interval = if current.is_some() { REFRESH_INTERVAL } else { RETRY_INTERVAL };
                if stopped.recv_timeout(interval) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        };
        thread::Builder::new().name("look-up".into()).spawn(follow).or_cannot("start a thread")?;
        Ok(Some(lookup))
    }

    /// The last address that was found.
    pub fn ip(&self) -> Option<IpAddr> {
        *self.ip.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The address in use, if the name still has it, or else the resolver's first.
fn choose(found: impl Iterator<Item = IpAddr>, current: Option<IpAddr>) -> Option<IpAddr> {
    found.min_by_key(|ip| Some(*ip) != current)
}
