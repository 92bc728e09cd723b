//! The one source of chance in the lab.

use rand::SeedableRng;
use rand::rngs::StdRng;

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
