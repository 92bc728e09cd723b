//! A bulk TCP transfer, counted in whole segments: CUBIC (RFC 9438), recovery by selective
//! acknowledgements (RFC 6675), delayed acknowledgements and the retransmission timer (RFC 6298).

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::{Instant, millis, secs};

use super::cubic::Cubic;

/// Linux's: the least and greatest retransmission time-outs, the delay of a lone acknowledgement,
/// and a receive window of 3 MB.
const LEAST_TIMEOUT: Duration = millis(200);
const MOST_TIMEOUT: Duration = secs(120);
const ACK_DELAY: Duration = millis(40);
const RECEIVE_WINDOW: u64 = 2048;

/// A segment is lost once one sent this many after it has arrived.
const REORDERING: u64 = 3;

/// As many blocks as fit beside the timestamp option.
const SACK_BLOCKS: usize = 3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ack {
    next_wanted: u64,
    blocks: Vec<Range<u64>>,
    /// When the segment that this answers was sent.
    echo: Instant,
}

impl Ack {
    fn covers(&self, segment: u64) -> bool {
        segment < self.next_wanted || self.blocks.iter().any(|block| block.contains(&segment))
    }
}

struct InFlight {
    segment: u64,
    /// Its place among all transmissions.
    serial: u64,
}

pub(super) struct Source {
    window: Cubic,
    in_flight: VecDeque<InFlight>,
    lost: BTreeSet<u64>,
    next_new: u64,
    first_unacknowledged: u64,
    transmissions: u64,
    /// Losses among transmissions before this one belong to a congestion event already answered.
    recovery_point: u64,
    /// The smoothed round trip and its variation.
    round_trip: Option<(Duration, Duration)>,
    timeout: Duration,
    pub deadline: Option<Instant>,
}

impl Source {
    pub fn new() -> Self {
        Self {
            window: Cubic::new(),
            in_flight: VecDeque::new(),
            lost: BTreeSet::new(),
            next_new: 0,
            first_unacknowledged: 0,
            transmissions: 0,
            recovery_point: 0,
            round_trip: None,
            timeout: secs(1),
            deadline: None,
        }
    }

    /// The next segment that the windows allow.
    pub fn poll_segment(&mut self, now: Instant) -> Option<u64> {
        if self.in_flight.len() >= self.window.segments() {
            return None;
        }
        let segment = self.lost.pop_first().or_else(|| {
            (self.next_new < self.first_unacknowledged + RECEIVE_WINDOW).then(|| {
                self.next_new += 1;
                self.next_new - 1
            })
        })?;
        self.in_flight.push_back(InFlight { segment, serial: self.transmissions });
        self.transmissions += 1;
        self.deadline.get_or_insert(now + self.timeout);
        Some(segment)
    }

    pub fn receive(&mut self, now: Instant, ack: &Ack) {
        let (before, mut newest) = (self.in_flight.len(), None);
        self.lost.retain(|segment| !ack.covers(*segment));
        self.in_flight.retain(|sent| {
            newest = newest.max(ack.covers(sent.segment).then_some(sent.serial));
            !ack.covers(sent.segment)
        });
        let round_trip = self.time(now.since(ack.echo));
        if ack.next_wanted > self.first_unacknowledged {
            self.first_unacknowledged = ack.next_wanted;
            self.deadline = Some(now + self.timeout);
        }
        let Some(newest) = newest else { return };
        if newest >= self.recovery_point {
            self.window.grow(now, before - self.in_flight.len(), round_trip);
        }
        let overtaken = self.in_flight.partition_point(|sent| sent.serial + REORDERING <= newest);
        if self.in_flight.range(..overtaken).any(|sent| sent.serial >= self.recovery_point) {
            self.recovery_point = self.transmissions;
            self.window.shrink();
        }
        self.lost.extend(self.in_flight.drain(..overtaken).map(|sent| sent.segment));
    }

    /// Takes in a round trip, and gives the smoothed one.
    fn time(&mut self, sample: Duration) -> Duration {
        let (mean, variation) = self.round_trip.map_or((sample, sample / 2), |(mean, variation)| {
            ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4)
        });
        self.round_trip = Some((mean, variation));
        self.timeout = (mean + (variation * 4).max(LEAST_TIMEOUT)).min(MOST_TIMEOUT);
        mean
    }

    pub fn advance(&mut self, now: Instant) {
        if self.deadline.take_if(|deadline| *deadline <= now).is_some() {
            self.lost.extend(self.in_flight.drain(..).map(|sent| sent.segment));
            self.recovery_point = self.transmissions;
            self.timeout = (self.timeout * 2).min(MOST_TIMEOUT);
            self.window.collapse();
        }
    }
}

#[derive(Default)]
pub(super) struct Sink {
    next_wanted: u64,
    /// Runs of segments beyond a gap, the most recently extended first.
    blocks: Vec<Range<u64>>,
    /// When the acknowledgement now owed is due, and its echo.
    owed: Option<(Instant, Instant)>,
}

impl Sink {
    /// Says whether the segment is new.
    pub fn receive(&mut self, now: Instant, segment: u64, sent: Instant) -> bool {
        let may_wait = segment == self.next_wanted && self.blocks.is_empty() && self.owed.is_none();
        let echo = self.owed.map_or(sent, |(_, echo)| echo);
        self.owed = Some((if may_wait { now + ACK_DELAY } else { now }, echo));
        if segment < self.next_wanted || self.blocks.iter().any(|block| block.contains(&segment)) {
            return false;
        }
        let touching = self.blocks.extract_if(.., |block| block.end == segment || block.start == segment + 1);
        let run = touching
            .fold(segment..segment + 1, |run, block| run.start.min(block.start)..run.end.max(block.end));
        if run.start == self.next_wanted {
            self.next_wanted = run.end;
        } else {
            self.blocks.insert(0, run);
        }
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.owed.map(|(due, _)| due)
    }

    pub fn poll_ack(&mut self, now: Instant) -> Option<Ack> {
        let (_, echo) = self.owed.take_if(|(due, _)| *due <= now)?;
        Some(Ack {
            next_wanted: self.next_wanted,
            blocks: self.blocks.iter().take(SACK_BLOCKS).cloned().collect(),
            echo,
        })
    }
}
