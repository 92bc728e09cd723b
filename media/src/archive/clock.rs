//! The machine's uptime: the one clock that outlives a process and never steps.

use std::fs;
use std::time::{Duration, Instant};

pub(super) struct BootClock {
    /// Differs from one boot to the next.
    pub boot: u64,
    /// A moment, and the uptime then.
    anchor: (Instant, Duration),
}

impl BootClock {
    /// Without `/proc`, each process counts as a boot of its own, which is called `fallback`.
    pub fn new(fallback: u64) -> Self {
        let read = || {
            let id = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.replace('-', "");
            let uptime = fs::read_to_string("/proc/uptime").ok()?.split(' ').next()?.parse().ok()?;
            Some((u64::from_str_radix(id.get(..16)?, 16).ok()?, Duration::try_from_secs_f64(uptime).ok()?))
        };
        let (boot, uptime) = read().unwrap_or((fallback, Duration::ZERO));
        Self { boot, anchor: (Instant::now(), uptime) }
    }

    pub fn uptime(&self, at: Instant) -> Duration {
        self.anchor.1 + at.saturating_duration_since(self.anchor.0)
    }
}
