//! Measures a link's capacity from the traffic on it, at its receiving end.
//!
//! Each datagram is stamped as it is handed to the radio. Its *service time* runs from when it could
//! first have arrived, or from the arrival before it if that is later, to when it did. Bytes over
//! service time is the rate that the link achieves while busy, whatever else is on the air, and it
//! takes no probing and no full queue to find.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::link::DATAGRAM_OVERHEAD;

use hopcast_common::{Bitrate, Instant, Size, micros, millis};

use super::bloat::Bloat;
use super::least::Least;

/// Smaller datagrams take too little time to measure against the scheduler's jitter.
pub(super) const MEASURABLE: Size = Size::bytes(300);

const SLIGHT: Size = Size::bytes(120);
const SLIGHT_JITTER: Duration = micros(300);

const WINDOW: Duration = millis(400);
const MIN_SAMPLES: usize = 3;
const MAX_SAMPLES: usize = 256;

/// A run of samples this many times slower or faster than those before means that the link has changed.
const STEP: f64 = 2.5;

/// How many slow samples in a row show a fall, and how much slower they must be: a deep fall shows sooner.
const SLOW_RUNS: [(usize, f64); 2] = [(2, 2.0 * STEP), (3, STEP)];

/// A few retries on the air can make a fast link look several times slower, but not this slow.
const SLOW: Duration = millis(8);

/// Links that deliver in bursts show short fast runs all the time, so a rise must outlast a frame.
const FAST_RUN: Duration = millis(60);

/// A sample this many times the mean is a stall.
const STALL: u32 = 6;

const FASTEST: Bitrate = Bitrate::mbps(10_000);

#[derive(Debug, Default)]
pub(super) struct Pace {
    /// Arrival less stamp, in microseconds and unwrapped, of the last datagram.
    offset: Option<i64>,
    quickest: Least<Record>,
    pub bloat: Bloat,
    last_arrival: Option<Instant>,
    samples: VecDeque<Sample>,
    total: (Size, Duration),
    fast_since: Option<(Instant, Bitrate)>,
    /// When the capacity last stepped down, and from what.
    fell: Option<(Instant, Bitrate)>,
}

/// A datagram's claim to be the quickest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Record {
    offset: i64,
    size: Size,
    /// The smallest that it is known to be as quick as: itself, or one whose record it broke.
    slightest: Size,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    at: Instant,
    size: Size,
    took: Duration,
}

/// One datagram's arrival.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    /// How much longer it took than the quickest, apart from its wait behind other traffic.
    pub held_up: Duration,
    size: Size,
    quickest: Record,
}

impl Pace {
    pub fn arrive(&mut self, now: Instant, stamp: u32, len: usize) -> Arrival {
        let wrapped = (now.as_micros() as u32).wrapping_sub(stamp);
        let unwrap = |last: i64| last + i64::from(wrapped.wrapping_sub(last as u32) as i32);
        let offset = *self.offset.insert(self.offset.map_or(wrapped.into(), unwrap));
        let size = Size::bytes(len) + DATAGRAM_OVERHEAD;
        self.bloat.arrive(now, offset, size);
        let offset = offset - self.bloat.wait().as_micros() as i64;
        let broken = self.quickest.get().filter(|record| offset < record.offset);
        let slightest = broken.map_or(size, |record| record.slightest.min(size));
        let quickest = self.quickest.add(now, Record { offset, size, slightest });
        Arrival { held_up: micros((offset - quickest.offset) as u64), size, quickest }
    }

    /// Takes an arrival as a sample, and says whether the capacity has just stepped up or down.
    /// `continues` if the sender has had it waiting since the one before.
    pub fn measure(&mut self, now: Instant, arrival: Arrival, continues: bool) -> bool {
        let Arrival { held_up, size, quickest } = arrival;
        // On a link thought slow, a stream shrinks until it sends nothing measurable. Or the link speeds up, and
        // a large datagram becomes the quickest. Those that come much too quickly must then show the mistake.
        let bound = Sample { at: now, size: size - quickest.slightest, took: held_up + SLIGHT_JITTER };
        let belied = || {
            let capacity = self.capacity();
            capacity > Bitrate::ZERO && bound.size / capacity > bound.took.mul_f64(STEP)
        };
        if size - quickest.size < MEASURABLE && bound.size >= SLIGHT && belied() {
            return self.add(bound);
        }
        if size < MEASURABLE {
            return false;
        }
        let sample = match self.last_arrival.replace(now).map(|last| now.since(last)) {
            Some(gap) if gap < held_up || continues => Sample { at: now, size, took: gap },
            // It found the link idle, so it is measured against the quickest, which also took some time.
            _ => Sample { at: now, size: size - quickest.size, took: held_up },
        };
        sample.size >= MEASURABLE && self.add(sample)
    }

    /// Zero until there is a sample.
    pub fn capacity(&self) -> Bitrate {
        let (size, took) = self.total;
        // One stall, such as a fade, is not the link's pace.
        let is_stall = |sample: &&Sample| sample.took * self.samples.len() as u32 > took * STALL;
        let stall = self.samples.iter().max_by_key(|sample| sample.took).filter(is_stall);
        let (size, took) = stall.map_or((size, took), |stall| (size - stall.size, took - stall.took));
        (size / took).max(self.bloat.share()).min(FASTEST)
    }

    fn add(&mut self, sample: Sample) -> bool {
        if self.samples.back().is_some_and(|last| sample.at.since(last.at) > 2 * WINDOW) {
            self.keep_newest(0);
        }
        self.samples.push_back(sample);
        self.total = (self.total.0 + sample.size, self.total.1 + sample.took);
        let stale = self.samples.iter().take_while(|old| sample.at.since(old.at) > WINDOW).count();
        self.keep_newest((self.samples.len() - stale).clamp(MIN_SAMPLES, MAX_SAMPLES));
        let fall = self.slow_run();
        if let Some((_, from)) = fall {
            self.fell = Some((sample.at, from));
        }
        let run =
            fall.map(|(run, _)| run).or_else(|| self.rebound(sample.at)).or_else(|| self.fast_run(sample));
        run.inspect(|&run| self.keep_newest(run)).is_some()
    }

    fn newest(&self, count: usize) -> Option<impl Iterator<Item = &Sample> + Clone> {
        Some(self.samples.range(self.samples.len().checked_sub(count + MIN_SAMPLES)? + MIN_SAMPLES..))
    }

    /// The length of a run that is much slower than what came before, and the rate before it.
    fn slow_run(&self) -> Option<(usize, Bitrate)> {
        SLOW_RUNS.into_iter().find_map(|(length, step)| {
            let mut run = self.newest(length)?;
            let (size, took) =
                run.clone().fold(self.total, |(size, took), new| (size - new.size, took - new.took));
            run.all(|new| new.took > SLOW && new.size / new.took * step < size / took)
                .then_some((length, size / took))
        })
    }

    /// A fall that is undone at once was a passing hindrance, and the old rate needs no long proof.
    fn rebound(&mut self, now: Instant) -> Option<usize> {
        let (_, from) = self.fell.filter(|&(at, _)| now.since(at) < WINDOW)?;
        let is_back = self.newest(MIN_SAMPLES)?.all(|new| new.size / new.took * STEP > from);
        self.fell.take_if(|_| is_back).map(|_| MIN_SAMPLES)
    }

    fn fast_run(&mut self, sample: Sample) -> Option<usize> {
        let (since, before) = *self.fast_since.get_or_insert((sample.at, self.total.0 / self.total.1));
        if sample.size / sample.took < before * STEP {
            self.fast_since = None;
            return None;
        }
        let run = self.samples.iter().rev().take_while(|new| new.at >= since).count();
        (sample.at.since(since) >= FAST_RUN && run >= MIN_SAMPLES).then(|| {
            self.fast_since = None;
            run
        })
    }

    fn keep_newest(&mut self, count: usize) {
        for old in self.samples.drain(..self.samples.len().saturating_sub(count)) {
            self.total = (self.total.0 - old.size, self.total.1 - old.took);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A first-in, first-out link whose clock is about to wrap.
    struct Pipe {
        pace: Pace,
        now: Instant,
        free_at: Instant,
    }

    impl Pipe {
        fn new() -> Self {
            let mut pipe = Self { pace: Pace::default(), now: Instant::ZERO, free_at: Instant::ZERO };
            pipe.frame(Bitrate::mbps(10), &[10]);
            pipe
        }

        fn frame(&mut self, rate: Bitrate, lengths: &[usize]) {
            self.now += millis(33);
            for &len in lengths {
                self.free_at = self.free_at.max(self.now) + (Size::bytes(len) + DATAGRAM_OVERHEAD) / rate;
                let (at, stamp) =
                    (self.free_at + millis(5), (self.now.as_micros() as u32).wrapping_sub(200_000));
                let arrival = self.pace.arrive(at, stamp, len);
                self.pace.measure(at, arrival, false);
            }
        }

        fn error(&self, truth: Bitrate) -> f64 {
            (self.pace.capacity() / truth - 1.0).abs()
        }
    }

    #[test]
    fn lone_packets_show_the_capacity_of_a_nearly_idle_link() {
        let mut pipe = Pipe::new();
        (0..20).for_each(|_| pipe.frame(Bitrate::mbps(10), &[1000]));
        assert!(pipe.error(Bitrate::mbps(10)) < 0.02, "{}", pipe.pace.capacity());
    }

    #[test]
    fn a_step_down_shows_within_a_frame_and_a_step_up_within_four() {
        let mut pipe = Pipe::new();
        (0..20).for_each(|_| pipe.frame(Bitrate::mbps(10), &[1000; 8]));
        pipe.frame(Bitrate::mbps(1), &[1000; 2]);
        assert!(pipe.error(Bitrate::mbps(1)) < 0.1, "{}", pipe.pace.capacity());
        (0..4).for_each(|_| pipe.frame(Bitrate::mbps(10), &[1000; 2]));
        assert!(pipe.error(Bitrate::mbps(10)) < 0.05, "{}", pipe.pace.capacity());
    }

    #[test]
    fn a_step_up_shows_though_a_large_packet_becomes_the_quickest() {
        let mut pipe = Pipe::new();
        pipe.pace = Pace::default();
        pipe.frame(Bitrate::mbps(1), &[10]);
        (0..20).for_each(|_| pipe.frame(Bitrate::mbps(1), &[1000]));
        (0..4).for_each(|_| pipe.frame(Bitrate::mbps(24), &[1000]));
        assert!(pipe.pace.capacity() > Bitrate::mbps(10), "{}", pipe.pace.capacity());
    }

    #[test]
    fn a_wait_behind_others_is_told_apart_and_leaves_us_half_the_link() {
        let mut pipe = Pipe::new();
        for _ in 0..400 {
            pipe.free_at = pipe.now + millis(33 + 100);
            pipe.frame(Bitrate::mbps(10), &[1000; 2]);
        }
        assert!((millis(80)..=millis(100)).contains(&pipe.pace.bloat.wait()), "{:?}", pipe.pace.bloat);
        assert!(pipe.pace.capacity() > Bitrate::mbps(5) * 0.99, "{}", pipe.pace.capacity());
        pipe.free_at = pipe.now;
        pipe.now += millis(100);
        pipe.frame(Bitrate::mbps(10), &[1000; 2]);
        assert_eq!(pipe.pace.bloat.wait(), Duration::ZERO);
    }

    #[test]
    fn a_queue_of_our_own_is_not_taken_for_others() {
        let mut pipe = Pipe::new();
        for _ in 0..60 {
            pipe.frame(Bitrate::mbps(1), &[1000; 4]);
            assert_eq!(pipe.pace.bloat.wait(), Duration::ZERO);
        }
        assert!(pipe.free_at.since(pipe.now) > millis(150) && pipe.error(Bitrate::mbps(1)) < 0.02);
    }

    #[test]
    fn one_stall_does_not_move_it() {
        let mut pipe = Pipe::new();
        (0..20).for_each(|_| pipe.frame(Bitrate::mbps(10), &[1000; 8]));
        pipe.free_at += millis(100);
        pipe.frame(Bitrate::mbps(10), &[1000; 8]);
        assert!(pipe.error(Bitrate::mbps(10)) < 0.02, "{}", pipe.pace.capacity());
    }
}
