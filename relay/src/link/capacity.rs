//! Estimates what a byte costs on a link, at its receiving end, from the dispersion of packet trains.
//!
//! If a packet was already waiting when the one before it arrived, the gap between them is its service
//! time, whatever else is using the air. The gaps of a burst add up to the time from its first arrival to
//! its last, so jitter, batching and reordering cancel in the sum.

use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Size, micros, millis};

use super::jitter::Jitter;

/// Smaller datagrams take too little time to measure.
const MEASURABLE: Size = Size::bytes(300);

/// How many recent packets are kept to pair with, which bounds the reordering that is understood.
const HISTORY: usize = 64;

/// Packets sent within this of each other are of one burst.
const BURST: Duration = millis(5);

/// The shortest and longest A-MPDU. A driver may hand over all its packets at once, within [`TOGETHER`] of each other.
const LEAST_AGGREGATE: Duration = micros(200);
const LONGEST_AGGREGATE: Duration = micros(5484);
const TOGETHER: Duration = micros(40);

/// A longer wait for the air is an outage, and not the link's pace.
const LONGEST_ACCESS: Duration = millis(20);

/// With no pair for this long, packets that arrive sooner than the estimate allows raise it.
const PAIRLESS: Duration = millis(250);

/// Such a packet may only have been lucky to find shared air free. Unless it was the first of these times as
/// quick as expected, it counts as the second.
const PLAIN_RISE: f64 = 5.0;
const CAUTIOUS_RISE: f64 = 1.15;

/// How far a wait may be understated, since the quickest crossing is taken to drift.
const WAIT_ERROR: Duration = micros(1500);

/// The link has changed when this many samples in a row are off by this factor, and by more than jitter explains.
const RUN: u32 = 3;
const STEP: f64 = 2.0;

/// Upwards it takes more: a few packets are three times as quick whenever the next hops leave them the air.
const STEP_UP: f64 = 3.5;

/// A rise is averaged over this many times as long as a fall, while traffic is steady.
const LONGER_MEMORY: f64 = 3.0;

/// However old, the estimate counts for this many packets, so that one unlucky gap does not replace it.
const LEAST_HISTORY: f64 = 3.0;

/// How many times the mean jitter a delay may reach by chance.
const JITTER_BOUND: f64 = 3.0;

/// The part of the jitter that may spread a burst though no wait stands, and the most of a gap that it explains.
const ALWAYS_ALLOWED: f64 = 0.3;
const MOST_EXCUSED: f64 = 0.5;

const FASTEST: Bitrate = Bitrate::mbps(10_000);

/// A numbered packet's arrival.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub number: u16,
    pub at: Instant,
    pub size: Size,
    /// How much longer it took than the quickest datagram, and how much of that every recent one did.
    pub wait: Duration,
    pub standing: Duration,
    /// Its sender had it queued when the packet before was sent.
    pub continues: bool,
    /// It came straight from a neighbour's radio.
    pub by_radio: bool,
    /// It is padding, sent to measure a link that is not in use.
    pub is_probe: bool,
}

impl Arrival {
    fn own_wait(&self) -> Duration {
        self.wait.saturating_sub(self.standing)
    }
}

/// Bytes, and the seconds that they took. Reordering makes some times negative.
#[derive(Clone, Copy, Debug, Default)]
struct Service {
    bytes: f64,
    seconds: f64,
}

impl Service {
    fn rate(self) -> Bitrate {
        Bitrate::bps((8.0 * self.bytes / self.seconds.max(1e-9)) as u64).min(FASTEST)
    }

    /// Keeps this share of what it has, and adds a sample.
    fn add(&mut self, kept: f64, bytes: f64, seconds: f64) {
        *self = Self { bytes: self.bytes * kept + bytes, seconds: self.seconds * kept + seconds };
    }
}

/// Samples in a row that are all much slower than expected, or all much faster.
#[derive(Debug, Default)]
struct Run {
    slow: bool,
    samples: u32,
    service: Service,
    surprise: f64,
}

#[derive(Debug)]
pub(super) struct CapacityEstimator {
    recent: Box<[Option<Arrival>; HISTORY]>,
    /// The samples' sum, the older the less, with the usual memory and with a longer one. The estimate is the
    /// lower of the two, so that it falls sooner than it rises.
    service: [Service; 2],
    sampled_at: Instant,
    paired_at: Instant,
    run: Run,
    /// The shortest gap of the last probe's train, and when that came.
    quickest: Option<(Instant, Duration)>,
    /// Of the waits of bursts' first packets.
    jitter: Jitter,
    /// What the last such wait leaves to be charged to packets that came with it.
    access: Duration,
    /// How much more of this burst's spread may be put down to jitter. Where jitter keeps packets in order it
    /// spreads every burst, so that a path would look as slow as whatever is sent over it.
    jitter_allowance: Duration,
}

impl Default for CapacityEstimator {
    fn default() -> Self {
        Self {
            recent: Box::new([None; HISTORY]),
            service: Default::default(),
            sampled_at: Instant::LONG_AGO,
            paired_at: Instant::LONG_AGO,
            run: Run::default(),
            quickest: None,
            jitter: Jitter::default(),
            access: Duration::ZERO,
            jitter_allowance: Duration::ZERO,
        }
    }
}

impl CapacityEstimator {
    /// Zero until there is a sample.
    pub fn capacity(&self) -> Bitrate {
        self.service[0].rate().min(self.service[1].rate())
    }

    /// Takes in an arrival, and says whether the link has just changed.
    pub fn arrive(&mut self, arrival: Arrival, memory: Duration) -> bool {
        let find = |number: u16| self.recent[usize::from(number) % HISTORY].filter(|it| it.number == number);
        let (before, after) = (find(arrival.number.wrapping_sub(1)), find(arrival.number.wrapping_add(1)));
        self.recent[usize::from(arrival.number) % HISTORY] = Some(arrival);

        if !before.is_some_and(|before| is_one_burst(&before, &arrival)) {
            self.jitter.add(arrival.wait);
            self.jitter_allowance = if arrival.by_radio {
                Duration::ZERO
            } else {
                self.jitter.get().min(arrival.standing + self.jitter.get().mul_f64(ALWAYS_ALLOWED))
            };
        }
        let overtaker = after.and_then(|after| self.pair(&arrival, &after, memory));
        let paired = before.and_then(|before| self.pair(&before, &arrival, memory));
        let has_changed = paired.unwrap_or_else(|| {
            self.charge_access(&arrival);
            self.bound(&arrival, before, memory)
        });
        has_changed || overtaker == Some(true)
    }

    /// Samples the gap between two packets, if the second was waiting behind the first throughout.
    fn pair(&mut self, first: &Arrival, second: &Arrival, memory: Duration) -> Option<bool> {
        let gap = second.at.since(first.at);
        let margin = if is_one_burst(first, second) { Duration::ZERO } else { self.by_chance() };
        if second.size < MEASURABLE || second.own_wait() + TOGETHER < gap + margin {
            return None;
        }
        if second.is_probe && first.is_probe && second.by_radio && gap >= TOGETHER {
            self.take_quickest(second, gap);
            return Some(false);
        }
        let access = std::mem::take(&mut self.access);
        self.paired_at = first.at.max(second.at);
        let excused =
            self.jitter_allowance.min(gap.mul_f64(MOST_EXCUSED)).min(gap.saturating_sub(LONGEST_AGGREGATE));
        self.jitter_allowance -= excused;
        let took = if gap < TOGETHER { gap.max(access) } else { gap - excused };
        let seconds = took.as_secs_f64() - first.at.since(second.at).as_secs_f64();
        Some(self.add(self.paired_at, second.size, seconds, memory))
    }

    /// An idle link is rated by its train's shortest gap. What others took of the air between its few packets
    /// is chance, and would be believed until the next train.
    fn take_quickest(&mut self, second: &Arrival, gap: Duration) {
        let earlier = self.quickest.filter(|&(at, _)| second.at.since(at) < PAIRLESS);
        let quickest = earlier.map_or(gap, |(_, earlier)| earlier.min(gap));
        let (bytes, seconds) = (second.size.as_bytes() as f64, quickest.as_secs_f64());
        self.service = [Service { bytes: bytes * LEAST_HISTORY, seconds: seconds * LEAST_HISTORY }; 2];
        (self.quickest, self.sampled_at, self.paired_at) =
            (Some((second.at, quickest)), second.at, second.at);
    }

    /// Accounts for the wait of a packet that began a burst. On a radio that is contention and retries, which
    /// cost airtime. Anywhere, it may be the airtime of a whole aggregate that is handed over at once.
    fn charge_access(&mut self, head: &Arrival) {
        let excess = head.own_wait().saturating_sub(head.size / self.capacity());
        if head.by_radio && head.size >= MEASURABLE && !excess.is_zero() {
            self.service
                .iter_mut()
                .for_each(|sum| sum.add(1.0, 0.0, excess.min(LONGEST_ACCESS).as_secs_f64()));
            self.access = LEAST_AGGREGATE;
        } else {
            self.access =
                head.own_wait().saturating_sub(self.jitter.get()).clamp(LEAST_AGGREGATE, LONGEST_AGGREGATE);
        }
    }

    /// A packet that found the link idle took no longer than its wait, nor than the time since the one
    /// before. That frees a thin or evenly spaced stream from a low estimate.
    fn bound(&mut self, arrival: &Arrival, before: Option<Arrival>, memory: Duration) -> bool {
        let gap = before.map_or(Duration::MAX, |before| arrival.at.since(before.at).max(LEAST_AGGREGATE));
        let at_most = (arrival.wait + WAIT_ERROR).min(gap);
        let expected = arrival.size / self.capacity();
        let is_telling = arrival.size >= MEASURABLE && at_most < expected;
        let is_plain = at_most.mul_f64(PLAIN_RISE) < expected;
        let at_most = if is_plain { at_most } else { at_most.max(expected.div_f64(CAUTIOUS_RISE)) };
        let is_needed = self.capacity() > Bitrate::ZERO && arrival.at.since(self.paired_at) > PAIRLESS;
        is_telling && is_needed && self.add(arrival.at, arrival.size, at_most.as_secs_f64(), memory)
    }

    fn by_chance(&self) -> Duration {
        self.jitter.get().mul_f64(JITTER_BOUND)
    }

    fn add(&mut self, now: Instant, size: Size, seconds: f64, memory: Duration) -> bool {
        let bytes = size.as_bytes() as f64;
        let expected =
            if self.capacity() > Bitrate::ZERO { (size / self.capacity()).as_secs_f64() } else { seconds };
        let by_chance = (self.by_chance() + LONGEST_AGGREGATE).as_secs_f64();
        // One stall, such as a fade, is not the link's pace.
        let bounded = seconds.min(2.0 * STEP * expected + by_chance);
        let since = now.since(std::mem::replace(&mut self.sampled_at, now));
        let kept = (-since.div_duration_f64(memory)).exp();
        let longer = if since > PAIRLESS { kept } else { kept.powf(LONGER_MEMORY.recip()) };
        for (sum, kept) in self.service.iter_mut().zip([kept, longer]) {
            sum.add(kept.max(LEAST_HISTORY * bytes / sum.bytes.max(1.0)).min(1.0), bytes, bounded);
        }

        // Packets that are handed over together say nothing one by one.
        if seconds.abs() < TOGETHER.as_secs_f64() {
            return false;
        }
        let (slow, fast) = (seconds > expected * STEP, seconds < expected / STEP_UP);
        if slow != self.run.slow || !(slow || fast) {
            self.run = Run { slow, ..Run::default() };
        }
        if slow || fast {
            let Run { samples, service, surprise, .. } = &mut self.run;
            service.add(1.0, bytes, seconds);
            (*samples, *surprise) = (*samples + 1, *surprise + (bounded.max(0.0) - expected).abs());
        }
        let has_changed = self.run.samples >= RUN && self.run.surprise > 2.0 * by_chance;
        if has_changed {
            self.service = [std::mem::take(&mut self.run).service; 2];
        }
        has_changed
    }
}

fn is_one_burst(first: &Arrival, second: &Arrival) -> bool {
    second.continues || (second.at - second.wait).since(first.at - first.wait) < BURST
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    const PACKET: Size = Size::bytes(1250);

    /// A first-in, first-out bottleneck, and the estimator behind it.
    #[derive(Default)]
    struct Pipe {
        estimator: CapacityEstimator,
        now: Instant,
        free_at: Instant,
        number: u16,
    }

    impl Pipe {
        /// Sends `frames` of `packets`, 30 a second. `hand_over` turns the time at which a packet leaves the
        /// bottleneck into that at which it arrives. Returns the estimate in Mb/s.
        fn carry(
            &mut self,
            mbps: u64,
            frames: u32,
            packets: u32,
            mut hand_over: impl FnMut(Instant) -> Instant,
        ) -> f64 {
            let mut arrivals = Vec::new();
            for _ in 0..frames {
                self.now += millis(33);
                for _ in 0..packets {
                    self.free_at = self.free_at.max(self.now) + PACKET / Bitrate::mbps(mbps);
                    self.number += 1;
                    let (number, at, standing) = (self.number, hand_over(self.free_at), Duration::ZERO);
                    let wait = at.since(self.now);
                    arrivals.push(Arrival {
                        number,
                        at,
                        size: PACKET,
                        wait,
                        standing,
                        continues: false,
                        by_radio: false,
                        is_probe: false,
                    });
                }
            }
            arrivals.sort_by_key(|arrival| arrival.at);
            arrivals.into_iter().for_each(|arrival| _ = self.estimator.arrive(arrival, millis(1000)));
            self.estimator.capacity().as_mbps()
        }
    }

    #[test]
    fn a_step_down_shows_within_a_frame_and_a_step_up_within_three() {
        let mut pipe = Pipe::default();
        assert_eq!(pipe.carry(10, 30, 8, |at| at).round(), 10.0);
        assert_eq!(pipe.carry(1, 1, 5, |at| at).round(), 1.0);
        assert_eq!(pipe.carry(10, 3, 3, |at| at).round(), 10.0);
    }

    #[test]
    fn one_stall_moves_it_little() {
        let mut pipe = Pipe::default();
        pipe.carry(10, 60, 8, |at| at);
        let mut count = 0;
        let stalling = |at| {
            count += 1;
            at + millis(if count > 4 { 100 } else { 0 })
        };
        assert!(pipe.carry(10, 1, 8, stalling) > 9.0);
    }

    #[test]
    fn delivery_in_batches_and_reordering_do_not_make_a_link_look_slow() {
        let in_batches = |at: Instant| at + micros(80_000 - at.as_micros() as u64 % 80_000);
        let batched = Pipe::default().carry(2, 300, 4, in_batches);
        assert!((1.4..3.0).contains(&batched), "{batched}");

        let mut rng = StdRng::seed_from_u64(1);
        let shuffled = Pipe::default().carry(10, 300, 8, |at| at + micros(rng.random_range(0..40_000)));
        assert!(shuffled > 6.0, "{shuffled}");
    }

    #[test]
    fn lone_packets_free_a_link_from_a_low_estimate() {
        let mut pipe = Pipe::default();
        pipe.carry(1, 30, 2, |at| at);
        assert!(pipe.carry(100, 30, 1, |at| at) > 4.0);
    }
}
