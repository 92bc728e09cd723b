//! Chooses the 802.11 access class of each radio's datagrams.
//!
//! The video class has so small a contention window that, among hidden nodes, all of a frame's retries
//! collide with one burst. So it is used only to get past a queue that other traffic keeps in the driver.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::{AccessClass, InterfaceId, Path};
use hopcast_common::{Instant, millis};

/// A wait that every datagram has is somebody else's queue from this length on. Collisions alone stay under it.
const STANDING_QUEUE: Duration = millis(25);

/// That queue is gone once this many best-effort echoes in a row, this far apart outside a crowd, have come back sooner.
const QUICK_ECHOES: u32 = 5;
const ECHO_INTERVAL: Duration = millis(350);

#[derive(Default)]
pub(crate) struct QueueBypass {
    radios: BTreeMap<InterfaceId, Bypass>,
}

struct Bypass {
    /// Where the queue was noticed, and where the echoes go.
    path: Path,
    echo_sent_at: Instant,
    is_answered: bool,
    quick_echoes: u32,
}

impl QueueBypass {
    /// Every recent datagram to `path` has waited this long.
    pub fn observe(&mut self, now: Instant, path: Path, standing: Duration) {
        if let Some(radio) = path.interface.filter(|_| standing >= STANDING_QUEUE) {
            let fresh = Bypass { path, echo_sent_at: now, is_answered: false, quick_echoes: 0 };
            self.radios.entry(radio).or_insert(fresh).quick_echoes = 0;
        }
    }

    /// A radio has one queue for each class, so what holds up one of its links holds up all.
    pub fn class_for(&self, path: Path) -> AccessClass {
        match path.interface.is_some_and(|radio| self.radios.contains_key(&radio)) {
            true => AccessClass::Video,
            false => AccessClass::BestEffort,
        }
    }

    /// The echoes that are due, each with the number that its answer must bear.
    pub fn poll_echoes(
        &mut self,
        now: Instant,
        crowding: f64,
        is_open: impl Fn(Path) -> bool,
    ) -> Vec<(Path, u64)> {
        self.radios.retain(|_, bypass| bypass.quick_echoes < QUICK_ECHOES && is_open(bypass.path));
        let due = self
            .radios
            .values_mut()
            .filter(|bypass| now.since(bypass.echo_sent_at) >= ECHO_INTERVAL.mul_f64(crowding));
        let send = |bypass: &mut Bypass| {
            bypass.quick_echoes *= u32::from(std::mem::take(&mut bypass.is_answered));
            bypass.echo_sent_at = now;
            (bypass.path, now.as_micros() as u64)
        };
        due.map(send).collect()
    }

    pub fn answered(&mut self, now: Instant, path: Path, number: u64) {
        let bypass = path.interface.and_then(|radio| self.radios.get_mut(&radio));
        if let Some(bypass) = bypass.filter(|bypass| bypass.echo_sent_at.as_micros() as u64 == number) {
            bypass.is_answered = now.since(bypass.echo_sent_at) < STANDING_QUEUE;
            bypass.quick_echoes += u32::from(bypass.is_answered);
        }
    }
}
