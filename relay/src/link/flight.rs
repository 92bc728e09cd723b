//! The sending half of hop repair: what is on its way, and what its acknowledgements say.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::link::{DATAGRAM_OVERHEAD, FULL_DATAGRAM};
use hopcast_common::wire::{Ack, Numbering, Port, widen};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};

use super::inbound::{ACK_REACH, FIRST_NUMBER};
use super::least::Least;
use super::queue::Job;

/// An acknowledgement is asked for after this many full packets, or half a window if that is more.
pub(super) const BATCH: f64 = 3.0;

/// The same beside telemetry, which waits for whatever the driver holds.
pub(super) const SHORT_BATCH: f64 = 2.0;

/// The window is one batch more than the bandwidth-delay product. Any more would only queue in the
/// driver, out of our reach; and when a link fails, each packet there holds the radio for 10 to 20 ms.
const SPARE_TIME: Duration = millis(1);

/// An acknowledgement reaches back 128 numbers; asking well within that survives the loss of a few.
const MAX_UNREQUESTED: Size = Size::bytes(32 * 1024);

/// The most that can be unacknowledged, well within what 16-bit numbers tell apart.
pub(super) const MAX_IN_FLIGHT: usize = 4096;

/// Until a round trip has been measured.
const ASSUMED_ROUND_TRIP: Duration = millis(100);

const MAX_REORDER_WAIT: Duration = millis(100);
const REORDER_HALF_LIFE: Duration = secs(20);
const LOSSES_REMEMBERED: usize = 32;

/// The weight of one packet in the loss average.
const LOSS_GAIN: f64 = 1.0 / 128.0;

pub(super) struct Flight {
    next: u64,
    newest_acked: u64,
    sent: VecDeque<Sent>,
    size: Size,
    unrequested: Size,
    /// When the radio should have sent it all.
    clear_at: Instant,
    round_trip: Least<Duration>,
    /// How long an overtaken packet gets to turn up, and when that was last lengthened. It starts at
    /// nothing and grows when a packet taken for lost arrives after all.
    reorder_wait: (Duration, Instant),
    taken_for_lost: VecDeque<(u64, Instant)>,
    outage_before: u64,
    pub bloat: Waits,
    pub batch: f64,
    pub capacity: Bitrate,
    pub loss: f64,
}

/// The waits behind other people's traffic, each way.
#[derive(Default)]
pub(super) struct Waits {
    pub out: Duration,
    pub back: Duration,
}

struct Sent {
    number: u64,
    at: Instant,
    size: Size,
    overtaken_at: Option<Instant>,
    /// None for a ping, and for a packet that has since gone another way. Either still occupies the driver.
    job: Option<Job>,
}

impl Flight {
    pub fn new(now: Instant) -> Self {
        Self {
            next: FIRST_NUMBER,
            newest_acked: FIRST_NUMBER - 1,
            sent: VecDeque::new(),
            size: Size::ZERO,
            unrequested: Size::ZERO,
            clear_at: now,
            round_trip: Least::default(),
            reorder_wait: (Duration::ZERO, now),
            taken_for_lost: VecDeque::new(),
            outage_before: 0,
            bloat: Waits::default(),
            batch: BATCH,
            capacity: Bitrate::ZERO,
            loss: 0.0,
        }
    }

    /// The time that a datagram takes one way, with every queue empty.
    pub fn distance(&self) -> Duration {
        self.round_trip.get().unwrap_or(ASSUMED_ROUND_TRIP) / 2
    }

    pub fn round_trip(&self) -> Duration {
        2 * self.distance() + self.bloat.out + self.bloat.back
    }

    fn window(&self) -> Size {
        self.capacity * (self.round_trip() + SPARE_TIME) + FULL_DATAGRAM * self.batch
    }

    /// Telemetry may overfill the window by a packet, rather than wait for an acknowledgement.
    pub fn has_room(&self, port: Port) -> bool {
        let margin = if port == Port::Telemetry { FULL_DATAGRAM } else { Size::ZERO };
        self.size + FULL_DATAGRAM * 0.5 < self.window() + margin && self.sent.len() < MAX_IN_FLIGHT
    }

    /// Whether the newest packet is still unacknowledged.
    pub fn is_awaiting_ack(&self) -> bool {
        self.newest_acked + 1 < self.next
    }

    /// Whether the newest packet asked to be acknowledged at once.
    pub fn has_requested_ack(&self) -> bool {
        self.unrequested == Size::ZERO
    }

    /// What has been handed to the radio and has yet to leave it, if the link is keeping its pace.
    pub fn backlog(&self, now: Instant) -> Size {
        (self.capacity * self.clear_at.since(now)).min(self.size)
    }

    /// All that is unacknowledged.
    pub fn size(&self) -> Size {
        self.size
    }

    pub fn send(&mut self, now: Instant, mut job: Job, continues: bool) -> Numbering {
        let (number, size) = (self.next, job.packet.size());
        let first_try = *job.first_try.get_or_insert(number);
        job.tries_used += 1;
        self.unrequested += size;
        let enough =
            (self.window() * 0.5).clamp(FULL_DATAGRAM * self.batch, MAX_UNREQUESTED) - FULL_DATAGRAM * 0.75;
        let ack_now = job.packet.ends_burst || first_try != number || self.unrequested >= enough;
        if ack_now {
            self.unrequested = Size::ZERO;
        }
        self.track(now, size, Some(job));
        Numbering { number: number as u16, first_try: first_try as u16, ack_now, continues }
    }

    /// Numbers a ping. Past the limit, it repeats the newest number instead.
    pub fn ping(&mut self, now: Instant) -> u16 {
        if self.sent.len() < 2 * MAX_IN_FLIGHT {
            self.track(now, DATAGRAM_OVERHEAD, None);
        }
        self.unrequested = Size::ZERO;
        (self.next - 1) as u16
    }

    fn track(&mut self, now: Instant, size: Size, job: Option<Job>) {
        self.sent.push_back(Sent { number: self.next, at: now, size, overtaken_at: None, job });
        self.size += size;
        self.clear_at = self.clear_at.max(now) + size / self.capacity;
        self.next += 1;
    }

    /// Takes in an acknowledgement. If it covers anything sent since the last, returns the newest's round trip.
    pub fn acknowledge(&mut self, now: Instant, ack: &Ack) -> Option<Duration> {
        let newest = widen(ack.newest, self.newest_acked);
        if newest >= self.next {
            return None;
        }
        let arrived = |number: u64| {
            newest.checked_sub(number).is_some_and(|back| back < ACK_REACH && ack.missing >> back & 1 == 0)
        };
        self.learn_reordering(now, arrived);

        let covered = self.sent.iter().take_while(|sent| sent.number <= newest).count();
        let (mut overtaken, mut round_trip) = (Vec::new(), None);
        for mut sent in self.sent.drain(..covered) {
            if sent.overtaken_at.is_none() {
                self.size -= sent.size;
            }
            if !arrived(sent.number) {
                sent.overtaken_at.get_or_insert(now);
                overtaken.push(sent);
                continue;
            }
            self.loss -= self.loss * LOSS_GAIN;
            if sent.number == newest {
                round_trip = Some(now.since(sent.at).saturating_sub(ack.held));
            }
        }
        overtaken.into_iter().rev().for_each(|sent| self.sent.push_front(sent));

        if newest >= self.newest_acked {
            (self.newest_acked, self.bloat.out) = (newest, ack.bloat);
            if ack.capacity > Bitrate::ZERO {
                self.capacity = ack.capacity;
            }
        }
        self.round_trip.add(now, round_trip?.saturating_sub(self.bloat.out + self.bloat.back));
        let left_radio = now - ack.held - self.round_trip();
        let behind = self.sent.iter().filter(|sent| sent.number > newest);
        self.clear_at = behind.fold(left_radio, |clear, sent| clear.max(sent.at) + sent.size / self.capacity);
        round_trip
    }

    fn learn_reordering(&mut self, now: Instant, arrived: impl Fn(u64) -> bool) {
        let (wait, since) = &mut self.reorder_wait;
        if now.since(*since) > REORDER_HALF_LIFE {
            (*wait, *since) = (*wait / 2, now);
        }
        self.taken_for_lost.retain(|&(number, overtaken_at)| {
            if arrived(number) {
                (*wait, *since) = (now.since(overtaken_at).mul_f64(1.25).clamp(*wait, MAX_REORDER_WAIT), now);
            }
            !arrived(number)
        });
    }

    /// What is unacknowledged now was caught in an outage, which says nothing of the link's usual loss.
    /// The newest still counts, or a link that loses packets only by chance could never show it.
    pub fn note_outage(&mut self) {
        self.outage_before = self.next - 1;
    }

    /// When the oldest overtaken packet is to be taken for lost.
    pub fn next_loss(&self) -> Option<Instant> {
        Some(self.sent.front()?.overtaken_at? + self.reorder_wait.0)
    }

    /// The next packet known to be lost.
    pub fn poll_lost(&mut self, now: Instant) -> Option<Job> {
        while self.next_loss()? <= now {
            let sent = self.sent.pop_front()?;
            if sent.number >= self.outage_before {
                self.loss += (1.0 - self.loss) * LOSS_GAIN;
            }
            if self.taken_for_lost.len() == LOSSES_REMEMBERED {
                self.taken_for_lost.pop_front();
            }
            self.taken_for_lost.push_back((sent.number, sent.overtaken_at?));
            if sent.job.is_some() {
                return sent.job;
            }
        }
        None
    }

    /// Gives up the unacknowledged packets that `wanted` picks, so that they can go another way.
    pub fn extract(&mut self, mut wanted: impl FnMut(&Job) -> bool) -> impl Iterator<Item = Job> {
        self.sent.iter_mut().filter_map(move |sent| sent.job.take_if(|job| wanted(job)))
    }
}
