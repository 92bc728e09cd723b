//! Giving up on a backlog, by a key frame that supersedes it.

use std::time::Duration;

use hopcast_common::{Instant, millis};
use hopcast_routing::Outlook;

/// After a sharp fall in capacity, the frames already on their way can take many frames' time to clear.
/// If they would make the next later than this, a coarse key frame that overtakes them costs less.
const LONGEST_FREEZE: Duration = millis(60);

/// Packets expire behind a link that is silent for much longer, and leave the rest undecodable.
/// Renewing the backlog keeps it ready to be shown when the link returns.
const LONGEST_STALL: Duration = millis(700);

pub(crate) struct FreshStart {
    pending: bool,
    made_at: Instant,
    /// When some route was last answering.
    moving_at: Instant,
}

impl FreshStart {
    pub fn new() -> Self {
        Self { pending: false, made_at: Instant::LONG_AGO, moving_at: Instant::LONG_AGO }
    }

    /// Says whether to make one now, given how late a packet would be on these routes.
    pub fn begins<'a>(
        &mut self,
        now: Instant,
        lateness: Duration,
        routes: impl Iterator<Item = &'a Outlook> + Clone,
    ) -> bool {
        let mut stalls = routes.map(|route| route.suspect);
        if stalls.clone().any(|stalled| !stalled) {
            self.moving_at = now;
        }
        let is_needed = if stalls.any(|stalled| stalled) {
            now.since(self.moving_at) > LONGEST_STALL
        } else {
            lateness > LONGEST_FREEZE
        };
        let begins = is_needed && !self.pending && now.since(self.made_at) > LONGEST_STALL;
        self.pending |= begins;
        begins
    }

    /// Whether the next frame is to be its key frame.
    pub fn is_pending(&self) -> bool {
        self.pending
    }

    /// A key frame is going. Says whether it is that of a fresh start.
    pub fn completes(&mut self, now: Instant) -> bool {
        if self.pending {
            self.made_at = now;
        }
        std::mem::take(&mut self.pending)
    }
}
