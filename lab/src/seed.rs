//! The one source of chance in the lab.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

/// Decides everything random in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed(pub u64);

impl Seed {
    /// A generator for one use. Each `topic` and `index` has its own, so a link fades at the same
    /// moments whatever is sent over it.
    pub fn rng(self, topic: &str, index: u64) -> StdRng {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&self.0.to_le_bytes());
        key[8..16].copy_from_slice(&index.to_le_bytes());
        for (at, byte) in topic.bytes().enumerate() {
            key[16 + at % 16] ^= byte;
        }
        StdRng::from_seed(key)
    }
}

/// A span from the exponential distribution of this mean.
pub(crate) fn exponential(rng: &mut StdRng, mean: Duration) -> Duration {
    let draw = -(1.0 - rng.random::<f64>()).ln();
    Duration::try_from_secs_f64(mean.as_secs_f64() * draw).unwrap_or(Duration::MAX)
}

/// Whether something of this chance happens. Certainties cost no draw.
pub(crate) fn happens(rng: &mut StdRng, chance: f64) -> bool {
    chance > 0.0 && (chance >= 1.0 || rng.random::<f64>() < chance)
}
