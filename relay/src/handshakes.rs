//! Paces a node's handshakes. Each is kilobytes at a radio's slowest rate, so a crowd that boots
//! together and retries freely jams its channel for good.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::Path;
use hopcast_common::{Instant, millis};
use rand::Rng;
use rand::rngs::StdRng;

use crate::link::Link;
use crate::neighbours::Neighbours;

/// A node has this many handshakes going at most. Outside a crowd, only fresh ones count.
const AT_ONCE: usize = 2;
const FRESH: Duration = millis(300);

/// However busy a crowd's channel is, a node with no links dials at this share of its chances.
const LEAST_DARING: f64 = 0.05;

/// The wait before an unanswered flight is repeated: for each step of crowding, and at most.
const PATIENCE: Duration = millis(60);
const MOST_PATIENCE: Duration = millis(1200);

#[derive(Default)]
pub(crate) struct Handshakes {
    /// When each flight that is still unanswered was sent.
    unanswered: BTreeMap<Path, Instant>,
    patience: Duration,
}

impl Handshakes {
    /// Takes stock, and says how many more handshakes may start now.
    pub fn review(
        &mut self,
        now: Instant,
        links: &[Link],
        neighbours: &Neighbours,
        rng: &mut StdRng,
    ) -> usize {
        self.patience = PATIENCE.mul_f64(neighbours.crowding() - 1.0).min(MOST_PATIENCE);
        self.unanswered.retain(|_, sent| now.since(*sent) < self.patience);
        let shaking = links.iter().filter(|link| !link.tunnel().is_talking());
        if !neighbours.is_crowd() {
            return AT_ONCE.saturating_sub(shaking.filter(|link| now.since(link.opened) < FRESH).count());
        }
        // Those with the fewest links go first.
        let daring = (1.0 - neighbours.busy())
            .powi(2 + links.len() as i32)
            .max(LEAST_DARING / (1 + links.len()) as f64);
        usize::from(shaking.count() < AT_ONCE && rng.random::<f64>() < daring)
    }

    /// Whether a link's next datagram may go. One that may not is lost, and QUIC will make another.
    pub fn admits(&mut self, now: Instant, link: &Link) -> bool {
        if link.tunnel().is_talking() || self.patience.is_zero() {
            return true;
        }
        let sent = self.unanswered.entry(link.path).or_insert(now);
        if now.since(*sent) >= self.patience {
            *sent = now;
        }
        *sent == now
    }

    pub fn answered(&mut self, path: Path) {
        self.unanswered.remove(&path);
    }
}
