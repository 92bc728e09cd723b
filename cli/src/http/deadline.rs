//! The time limit on a connection, so that a stalled client frees its slot.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hopcast_common::secs;
use tokio::time::{Instant, sleep_until};

/// For a request and its response, or for each piece of a response that has no end.
const TIMEOUT: Duration = secs(10);

#[derive(Clone)]
pub struct Deadline(Arc<Mutex<Instant>>);

impl Deadline {
    pub fn start() -> Self {
        Self(Arc::new(Mutex::new(Instant::now() + TIMEOUT)))
    }

    /// The client has taken more.
    pub fn renew(&self) {
        *self.at() = Instant::now() + TIMEOUT;
    }

    pub async fn passed(&self) {
        loop {
            let at = *self.at();
            if at <= Instant::now() {
                return;
            }
            sleep_until(at).await;
        }
    }

    fn at(&self) -> MutexGuard<'_, Instant> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
