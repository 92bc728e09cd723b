//! A bulk TCP transfer, counted in whole segments: CUBIC (RFC 9438), recovery by selective
//! acknowledgements (RFC 6675), delayed acknowledgements and the retransmission timer (RFC 6298).

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::ewma::Ewma;
use hopcast_common::{Instant, millis, secs};

use super::cubic::Cubic;

/// Linux's values: the minimum and maximum retransmission timeouts, the delayed-ACK timeout, and a receive
/// window of 3 MB.
const MIN_RTO: Duration = millis(200);
const MAX_RTO: Duration = secs(120);
const ACK_DELAY: Duration = millis(40);
const RECEIVE_WINDOW: u64 = 2048;

/// RFC 6298's alpha and beta.
const SRTT_GAIN: f64 = 1.0 / 8.0;
const RTTVAR_GAIN: f64 = 1.0 / 4.0;

/// A segment is lost once one sent this many after it has arrived.
const DUP_THRESHOLD: u64 = 3;

/// As many blocks as fit beside the timestamp option.
const SACK_BLOCKS: usize = 3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ack {
    pub(super) next_expected: u64,
    blocks: Vec<Range<u64>>,
    /// When the segment that this answers was sent.
    echo: Instant,
}

impl Ack {
    fn covers(&self, segment: u64) -> bool {
        segment < self.next_expected || self.blocks.iter().any(|block| block.contains(&segment))
    }
}

struct InFlight {
    segment: u64,
    /// Its index among all transmissions.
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
    /// SRTT and RTTVAR.
    rtt: Option<(Ewma<Duration>, Ewma<Duration>)>,
    rto: Duration,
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
            rtt: None,
            rto: secs(1),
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
        self.deadline.get_or_insert(now + self.rto);
        Some(segment)
    }

    pub fn receive(&mut self, now: Instant, ack: &Ack) {
        let (before, mut newest) = (self.in_flight.len(), None);
        self.lost.retain(|segment| !ack.covers(*segment));
        self.in_flight.retain(|sent| {
            newest = newest.max(ack.covers(sent.segment).then_some(sent.serial));
            !ack.covers(sent.segment)
        });
        let rtt = self.update_rtt(now.since(ack.echo));
        if ack.next_expected > self.first_unacknowledged {
            self.first_unacknowledged = ack.next_expected;
            self.deadline = Some(now + self.rto);
        }
        let Some(newest) = newest else { return };
        if newest >= self.recovery_point {
            self.window.on_ack(now, before - self.in_flight.len(), rtt);
        }
        let overtaken = self.in_flight.partition_point(|sent| sent.serial + DUP_THRESHOLD <= newest);
        if self.in_flight.range(..overtaken).any(|sent| sent.serial >= self.recovery_point) {
            self.recovery_point = self.transmissions;
            self.window.on_loss();
        }
        self.lost.extend(self.in_flight.drain(..overtaken).map(|sent| sent.segment));
    }

    /// Takes an RTT sample, updates the RTO, and returns the SRTT.
    fn update_rtt(&mut self, sample: Duration) -> Duration {
        if let Some((srtt, rttvar)) = &mut self.rtt {
            rttvar.update(srtt.get().abs_diff(sample), RTTVAR_GAIN);
            srtt.update(sample, SRTT_GAIN);
        }
        let (srtt, rttvar) = self.rtt.get_or_insert((Ewma::new(sample), Ewma::new(sample / 2)));
        self.rto = (srtt.get() + (rttvar.get() * 4).max(MIN_RTO)).min(MAX_RTO);
        srtt.get()
    }

    pub fn advance(&mut self, now: Instant) {
        if self.deadline.take_if(|deadline| *deadline <= now).is_some() {
            self.lost.extend(self.in_flight.drain(..).map(|sent| sent.segment));
            self.recovery_point = self.transmissions;
            self.rto = (self.rto * 2).min(MAX_RTO);
            self.window.on_timeout();
        }
    }
}

#[derive(Default)]
pub(super) struct Sink {
    next_expected: u64,
    /// Runs of segments beyond a gap, the most recently extended first.
    blocks: Vec<Range<u64>>,
    /// When the pending acknowledgement is due, and its timestamp echo.
    pending_ack: Option<(Instant, Instant)>,
}

impl Sink {
    /// Says whether the segment is new.
    pub fn receive(&mut self, now: Instant, segment: u64, sent: Instant) -> bool {
        let may_wait = segment == self.next_expected && self.blocks.is_empty() && self.pending_ack.is_none();
        let echo = self.pending_ack.map_or(sent, |(_, echo)| echo);
        self.pending_ack = Some((if may_wait { now + ACK_DELAY } else { now }, echo));
        if segment < self.next_expected || self.blocks.iter().any(|block| block.contains(&segment)) {
            return false;
        }
        let touching = self.blocks.extract_if(.., |block| block.end == segment || block.start == segment + 1);
        let run = touching
            .fold(segment..segment + 1, |run, block| run.start.min(block.start)..run.end.max(block.end));
        if run.start == self.next_expected {
            self.next_expected = run.end;
        } else {
            self.blocks.insert(0, run);
        }
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.pending_ack.map(|(due, _)| due)
    }

    pub fn poll_ack(&mut self, now: Instant) -> Option<Ack> {
        let (_, echo) = self.pending_ack.take_if(|(due, _)| *due <= now)?;
        Some(Ack {
            next_expected: self.next_expected,
            blocks: self.blocks.iter().take(SACK_BLOCKS).cloned().collect(),
            echo,
        })
    }
}
