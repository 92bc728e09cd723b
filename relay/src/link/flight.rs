//! The sending half of hop repair: what is unacknowledged, and which of it is lost.
//!
//! A packet is lost once a later one has been acknowledged and a reordering window has passed, as in RACK (RFC 8985).

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::link::DATAGRAM_OVERHEAD;
use hopcast_common::wire::{Ack, Numbering, widen};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};

use super::black_hole::BlackHoleDetector;
use super::inbound::{ACK_REACH, FIRST_NUMBER};
use super::queue::Job;
use super::rtt::RttSample;

/// The most that can be unacknowledged, well within what 16-bit numbers tell apart.
pub(super) const MAX_IN_FLIGHT: usize = 4096;

const MAX_REORDER_WINDOW: Duration = millis(250);
const REORDER_HALF_LIFE: Duration = secs(20);
const LOSSES_REMEMBERED: usize = 32;

/// The weight of one packet in the loss average.
const LOSS_GAIN: f64 = 1.0 / 128.0;

pub(super) struct Flight {
    next: u64,
    newest_acked: u64,
    sent: VecDeque<Sent>,
    size: Size,
    /// What has been sent since an acknowledgement was last asked for.
    unrequested: Size,
    /// How long an overtaken packet gets to turn up, and when that was last lengthened. It starts at
    /// nothing and grows when a packet taken for lost arrives after all.
    reorder_window: (Duration, Instant),
    taken_for_lost: VecDeque<(u64, Instant)>,
    outage_before: u64,
    pub loss: f64,
    pub black_hole: BlackHoleDetector,
}

struct Sent {
    number: u64,
    at: Instant,
    queued: Duration,
    size: Size,
    asks_ack: bool,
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
            reorder_window: (Duration::ZERO, now),
            taken_for_lost: VecDeque::new(),
            outage_before: 0,
            loss: 0.0,
            black_hole: BlackHoleDetector::default(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.sent.len() >= MAX_IN_FLIGHT
    }

    /// Whether the newest packet is still unacknowledged.
    pub fn is_awaiting_ack(&self) -> bool {
        self.newest_acked + 1 < self.next
    }

    /// Whether the newest packet asked to be acknowledged at once.
    pub fn has_requested_ack(&self) -> bool {
        self.unrequested == Size::ZERO
    }

    /// All that is unacknowledged.
    pub fn size(&self) -> Size {
        self.size
    }

    /// When all of it should have left a bottleneck of this capacity, which the newest to be acknowledged `left`.
    pub fn clear_at(&self, left: Instant, capacity: Bitrate) -> Instant {
        let behind = self.sent.iter().filter(|sent| sent.overtaken_at.is_none());
        behind.fold(left, |clear, sent| clear.max(sent.at) + sent.size / capacity)
    }

    /// Numbers a packet. It asks for an acknowledgement if it ends a burst, or `ack_every` has gone without.
    pub fn send(
        &mut self,
        now: Instant,
        mut job: Job,
        continues: bool,
        ends_burst: bool,
        ack_every: Size,
    ) -> Numbering {
        let (number, size) = (self.next, job.packet.size());
        let first_try = *job.first_try.get_or_insert(number);
        job.tries_used += 1;
        self.unrequested += size;
        let ack_now = ends_burst || self.unrequested >= ack_every;
        self.track(now, size, ack_now, Some(job));
        Numbering { number: number as u16, first_try: first_try as u16, ack_now, continues }
    }

    /// Numbers a ping. Past the limit, it repeats the newest number instead.
    pub fn ping(&mut self, now: Instant) -> u16 {
        if self.sent.len() < 2 * MAX_IN_FLIGHT {
            self.track(now, DATAGRAM_OVERHEAD, true, None);
        }
        (self.next - 1) as u16
    }

    fn track(&mut self, now: Instant, size: Size, asks_ack: bool, job: Option<Job>) {
        let queued = job.as_ref().map_or(Duration::ZERO, |job| now.since(job.queued_at));
        self.sent.push_back(Sent {
            number: self.next,
            at: now,
            queued,
            size,
            asks_ack,
            overtaken_at: None,
            job,
        });
        self.size += size;
        self.next += 1;
        if asks_ack {
            self.unrequested = Size::ZERO;
        }
    }

    /// Whether `ack` is of numbers that have been sent, and no older than the last.
    pub fn is_current(&self, ack: &Ack) -> bool {
        (self.newest_acked..self.next).contains(&widen(ack.newest, self.newest_acked))
    }

    /// Takes in an acknowledgement that waited `wait_back` on its way. Times it, if its newest number is new.
    pub fn acknowledge(&mut self, now: Instant, ack: &Ack, wait_back: Duration) -> Option<RttSample> {
        let newest = widen(ack.newest, self.newest_acked);
        if newest >= self.next {
            return None;
        }
        let arrived = |number: u64| {
            newest.checked_sub(number).is_some_and(|back| back < ACK_REACH && ack.missing >> back & 1 == 0)
        };
        self.learn_reordering(now, arrived);
        self.newest_acked = self.newest_acked.max(newest);

        let covered = self.sent.iter().take_while(|sent| sent.number <= newest).count();
        let (mut overtaken, mut asked_at, mut sample) = (Vec::new(), None, None);
        for mut sent in self.sent.drain(..covered) {
            if sent.overtaken_at.is_none() {
                self.size -= sent.size;
                asked_at = asked_at.or((sent.asks_ack && arrived(sent.number)).then_some(sent.at));
            }
            if !arrived(sent.number) {
                sent.overtaken_at.get_or_insert(now);
                overtaken.push(sent);
                continue;
            }
            self.loss -= self.loss * LOSS_GAIN;
            self.black_hole.delivered(sent.size);
            sample = (sent.number == newest).then(|| RttSample {
                round_trip: now.since(sent.at).saturating_sub(ack.held),
                wait_back,
                standing_out: ack.bloat,
                queued: sent.queued,
                response_time: now.since(asked_at.unwrap_or(sent.at)),
            });
        }
        overtaken.into_iter().rev().for_each(|sent| self.sent.push_front(sent));
        sample
    }

    fn learn_reordering(&mut self, now: Instant, arrived: impl Fn(u64) -> bool) {
        let (window, since) = &mut self.reorder_window;
        if now.since(*since) > REORDER_HALF_LIFE {
            (*window, *since) = (*window / 2, now);
        }
        self.taken_for_lost.retain(|&(number, overtaken_at)| {
            if arrived(number) {
                (*window, *since) =
                    (now.since(overtaken_at).mul_f64(1.25).clamp(*window, MAX_REORDER_WINDOW), now);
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
        Some(self.sent.front()?.overtaken_at? + self.reorder_window.0)
    }

    /// The next packet known to be lost.
    pub fn poll_lost(&mut self, now: Instant) -> Option<Job> {
        while self.next_loss()? <= now {
            let sent = self.sent.pop_front()?;
            if sent.number >= self.outage_before {
                self.loss += (1.0 - self.loss) * LOSS_GAIN;
            }
            self.black_hole.lost(sent.size);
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
