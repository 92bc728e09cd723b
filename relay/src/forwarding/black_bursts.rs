//! Keeps black bursts for contention between streams of different priority.
//!
//! A burst always wins against back-off. A source that used one for every packet would starve its own relays.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::{Instant, secs};

/// A priority is in use for this long after its last packet.
const PRIORITY_TIMEOUT: Duration = secs(1);

/// When a packet last asked for a burst of each priority.
#[derive(Default)]
pub(super) struct BlackBursts(BTreeMap<u8, Instant>);

impl BlackBursts {
    /// `settings`, without their burst unless this node is also sending at a lower priority.
    pub fn filter(&mut self, now: Instant, settings: RadioSettings) -> RadioSettings {
        let black_burst = settings.black_burst.filter(|&priority| {
            self.0.insert(priority, now);
            self.0.range(..priority).any(|(_, last)| now.since(*last) < PRIORITY_TIMEOUT)
        });
        RadioSettings { black_burst, ..settings }
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;

    #[test]
    fn a_burst_is_sent_only_while_there_is_a_lower_priority_to_overtake() {
        let mut bursts = BlackBursts::default();
        let sent = [(0, 3), (10, 3), (20, 1), (30, 3), (40, 1), (1100, 3)].map(|(ms, priority)| {
            let asked = RadioSettings { black_burst: Some(priority), ..RadioSettings::default() };
            bursts.filter(Instant::ZERO + millis(ms), asked).black_burst
        });
        assert_eq!(sent, [None, None, None, Some(3), None, None]);
    }
}
