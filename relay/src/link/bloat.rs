//! Measures, at a link's receiving end, the wait behind other people's traffic.
//!
//! TCP fills any first-in, first-out queue that it shares with us. Taken for a sign of a slow link, that wait
//! would starve the stream and be no shorter for it. So a wait that every datagram has, and that our own
//! datagrams cannot account for, counts as distance instead.

use std::time::Duration;

use hopcast_common::wire::Ack;
use hopcast_common::{Bitrate, Instant, Size, micros, millis};

use super::pace::MEASURABLE;

/// A wait must have stood for between one and two of these.
const PERIOD: Duration = millis(150);

/// A shorter wait is the radio's ordinary jitter.
const LEAST_WAIT: Duration = millis(15);

/// Our datagrams are charged this many times their time on the link. So once they take half of it, the
/// wait is all put down to them, and the stream yields as it does to a queue of its own.
const OWN_CHARGE: f64 = 2.0;

/// Datagrams stamped this close together are next to each other in the queue.
const TOGETHER: Duration = micros(300);

/// The weight of one such pair in the link's pace.
const PAIR_GAIN: f64 = 1.0 / 16.0;

/// The shortest crossing is taken to lengthen by this share of the time, which is more than clocks drift.
const DRIFT: f64 = 1e-3;

#[derive(Debug, Default)]
pub(super) struct Bloat {
    last: Option<Last>,
    pair: Pair,
    /// The least unexplained wait of the last whole period, and of the one that has begun.
    earlier: Duration,
    current: (Duration, Instant),
}

/// The mean of the datagrams that followed another directly.
#[derive(Debug, Default)]
struct Pair {
    bytes: f64,
    seconds_apart: f64,
}

#[derive(Clone, Copy, Debug)]
struct Last {
    at: Instant,
    offset: i64,
    /// The offset with every queue empty.
    floor: f64,
    own_wait: Duration,
}

impl Bloat {
    /// A datagram has come, `offset` microseconds after its stamp.
    pub fn arrive(&mut self, now: Instant, offset: i64, size: Size) {
        let last =
            self.last.unwrap_or(Last { at: now, offset, floor: offset as f64, own_wait: Duration::ZERO });
        let gap = now.since(last.at);
        let sent_after = micros((gap.as_micros() as i64 - (offset - last.offset)).max(0) as u64);
        let bytes = size.as_bytes() as f64;
        if sent_after < TOGETHER && size >= MEASURABLE {
            self.pair.bytes += PAIR_GAIN * (bytes - self.pair.bytes);
            self.pair.seconds_apart += PAIR_GAIN * (gap.as_secs_f64() - self.pair.seconds_apart);
        }
        let floor = (last.floor + gap.as_micros() as f64 * DRIFT).min(offset as f64);
        let wait = micros((offset as f64 - floor) as u64);
        let charge =
            Duration::try_from_secs_f64(OWN_CHARGE * bytes * self.pair.seconds_apart / self.pair.bytes);
        let own_wait = (last.own_wait.saturating_sub(sent_after) + charge.unwrap_or_default()).min(wait);
        self.last = Some(Last { at: now, offset, floor, own_wait });

        let (least, since) = self.current;
        self.current = match now.since(since) {
            age if age < PERIOD => (least.min(wait - own_wait), since),
            _ => {
                self.earlier = least;
                (wait - own_wait, now)
            }
        };
    }

    /// What we may send into a queue that others keep full, and zero if there is none.
    pub fn share(&self) -> Bitrate {
        if self.wait().is_zero() || self.pair.seconds_apart == 0.0 {
            return Bitrate::ZERO;
        }
        Bitrate::bps((8.0 * self.pair.bytes / self.pair.seconds_apart / OWN_CHARGE) as u64)
    }

    /// Zero on most links.
    pub fn wait(&self) -> Duration {
        let wait = self.earlier.min(self.current.0);
        if wait < LEAST_WAIT { Duration::ZERO } else { wait.min(Ack::MAX_BLOAT) }
    }
}
