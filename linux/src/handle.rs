//! Access to a running host from any thread.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use hopcast_common::Instant;
use hopcast_common::radio::Path;
use hopcast_common::state_machine::StateMachine;

use crate::engine::Engine;
use crate::timer::Clock;

/// Lets any thread act on a running host. Once the [`Driver`](crate::Driver) is gone, nothing more is sent.
pub struct Handle<H> {
    engine: Arc<Mutex<Engine<H>>>,
    clock: Clock,
}

impl<H> Handle<H> {
    pub(crate) fn close(&self) {
        if let Ok(mut engine) = self.engine.lock() {
            engine.close();
        }
    }
}

impl<H> Clone for Handle<H> {
    fn clone(&self) -> Self {
        Self { engine: self.engine.clone(), clock: self.clock }
    }
}

impl<H: StateMachine> Handle<H> {
    /// Runs `act` here and now, then sends whatever it queued. Forwarding waits for it: keep it short.
    pub fn with<T>(&self, act: impl FnOnce(&mut H, Instant) -> T) -> T {
        self.turn(|engine, now| act(&mut engine.host, now))
    }

    /// Replaces the routed peers, each with the interface that it is bound to. `tell` gives the host their paths.
    #[doc(hidden)]
    pub fn set_peers(
        &self,
        peers: &[(SocketAddr, Option<&str>)],
        tell: impl FnOnce(&mut H, Instant, Vec<Path>),
    ) {
        self.turn(|engine, now| {
            let paths = engine.set_peers(now, peers);
            tell(&mut engine.host, now, paths);
        });
    }

    /// The time on the host's clock.
    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    pub(crate) fn new(engine: Engine<H>, clock: Clock) -> Self {
        Self { engine: Arc::new(Mutex::new(engine)), clock }
    }

    /// Whether a turn has panicked, after which [`Handle::with`] does too.
    #[doc(hidden)]
    pub fn is_poisoned(&self) -> bool {
        self.engine.is_poisoned()
    }

    pub(crate) fn turn<T>(&self, act: impl FnOnce(&mut Engine<H>, Instant) -> T) -> T {
        let mut engine = self.engine.lock().expect("an earlier turn of the node panicked");
        // Read under the lock, so that the host never sees time run backwards.
        let now = self.clock.now();
        let outcome = act(&mut engine, now);
        engine.finish_turn(now);
        outcome
    }
}
