//! Channel access: a radio's transmit queues, their back-offs, and the NAV.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Instant, micros};
use rand::Rng;
use rand::rngs::StdRng;

use super::phy::Phy;
use crate::air::{Frame, RadioIndex};

/// How a queue contends for the channel. Of those whose back-offs end together, the greatest transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum AccessMethod {
    Dcf,
    Edca(AccessClass),
    /// Jam for a time that grows with priority, and send if nobody jams for longer.
    BlackBurst,
    /// Send to this neighbour, only in the time reserved for it.
    Reserved(RadioIndex),
    /// Send to this neighbour in the TDMA slot of the link to it, after any replies.
    Slot(RadioIndex),
    /// Reply to this neighbour in the slot of the link from it.
    ReverseSlot(RadioIndex),
}

impl AccessMethod {
    /// The link in whose reserved time `radio` sends by this method, if it does not contend.
    pub fn reserved_link(self, radio: RadioIndex) -> Option<(RadioIndex, RadioIndex)> {
        match self {
            Self::Reserved(to) | Self::Slot(to) => Some((radio, to)),
            Self::ReverseSlot(from) => Some((from, radio)),
            Self::Dcf | Self::Edca(_) | Self::BlackBurst => None,
        }
    }

    pub fn is_reserved(self) -> bool {
        matches!(self, Self::Reserved(_) | Self::Slot(_) | Self::ReverseSlot(_))
    }
}

pub(super) struct Mpdu {
    pub frame: Frame,
    /// `None` for multicast.
    pub to: Option<RadioIndex>,
    /// Its sequence number among its queue's MPDUs for that station.
    pub sequence: u64,
    pub enqueued_at: Instant,
    pub attempts: u8,
    /// An attempt was received, though its ACK may not have been.
    pub delivered: bool,
}

pub(super) struct TxQueue {
    pub method: AccessMethod,
    /// Each station's frames are in order. Those of the station being served are in front.
    pub mpdus: VecDeque<Mpdu>,
    /// Consecutive attempts with no acknowledgement.
    pub failures: u8,
    /// Consecutive RTS frames with no CTS.
    pub rts_failures: u8,
    sequences: BTreeMap<Option<RadioIndex>, u64>,
    /// How long the queue may hold the channel once it has won it.
    pub txop_limit: Duration,
    /// The DIFS or AIFS: the idle time before the back-off counts down.
    ifs: Duration,
    cw_range: [u32; 2],
    cw: u32,
    slots_left: u32,
    not_before: Instant,
}

impl TxQueue {
    /// With the default parameters of IEEE 802.11.
    fn new(now: Instant, phy: &Phy, method: AccessMethod) -> Self {
        let (cw_min, cw_max) = (phy.cw_min, Phy::CW_MAX);
        let txop = |dsss, ofdm, high_throughput| match phy.high_throughput {
            Some(_) => high_throughput,
            None if phy.is_dsss() => dsss,
            None => ofdm,
        };
        let (slots, cw_range, txop_micros) = match method {
            AccessMethod::Dcf => (2, [cw_min, cw_max], 0),
            AccessMethod::Edca(AccessClass::Background) => (7, [cw_min, cw_max], 0),
            AccessMethod::Edca(AccessClass::BestEffort) => (3, [cw_min, cw_max], 0),
            AccessMethod::Edca(AccessClass::Video) => (2, [cw_min / 2, cw_min], txop(6016, 3008, 4096)),
            AccessMethod::Edca(AccessClass::Voice) => (2, [cw_min / 4, cw_min / 2], txop(3264, 1504, 2080)),
            // Bursts of one priority end together, so after a failure they do back off.
            AccessMethod::BlackBurst => (1, [0, cw_max], 0),
            AccessMethod::Reserved(_) | AccessMethod::ReverseSlot(_) => (0, [0, 0], 0),
            AccessMethod::Slot(_) => (1, [0, 0], 0),
        };
        Self {
            method,
            mpdus: VecDeque::new(),
            failures: 0,
            rts_failures: 0,
            sequences: BTreeMap::new(),
            txop_limit: micros(txop_micros),
            ifs: phy.ifs(slots),
            cw_range,
            cw: cw_range[0],
            slots_left: 0,
            not_before: now,
        }
    }

    pub fn next_sequence(&mut self, to: Option<RadioIndex>) -> u64 {
        let next = self.sequences.entry(to).or_default();
        std::mem::replace(next, *next + 1)
    }

    /// Moves all of the first station's MPDUs to the front, for one A-MPDU.
    pub fn gather_first_station(&mut self) {
        let first = self.mpdus.front().map(|mpdu| mpdu.to);
        self.mpdus.make_contiguous().sort_by_key(|mpdu| Some(mpdu.to) != first);
    }

    /// Moves this station's MPDUs behind the others', for round-robin service.
    pub fn yield_station(&mut self, to: Option<RadioIndex>) {
        self.mpdus.make_contiguous().sort_by_key(|mpdu| mpdu.to == to);
    }

    /// Starts a back-off: from a doubled window if a frame is to be tried again.
    pub fn back_off(&mut self, rng: &mut StdRng, retrying: bool) {
        self.cw = if retrying { (2 * self.cw + 1).min(self.cw_range[1]) } else { self.cw_range[0] };
        self.draw_backoff(rng);
    }

    /// Waits for `until`, and then contends with a new back-off.
    pub fn defer(&mut self, rng: &mut StdRng, until: Instant) {
        self.not_before = until;
        self.draw_backoff(rng);
    }

    fn draw_backoff(&mut self, rng: &mut StdRng) {
        self.slots_left = rng.random_range(0..=self.cw);
    }

    fn counts_from(&self, idle_from: Instant) -> Instant {
        self.not_before.max(idle_from + self.ifs)
    }

    fn backoff_end(&self, phy: &Phy, idle_from: Instant) -> Instant {
        self.counts_from(idle_from) + phy.slot * self.slots_left
    }
}

pub(super) struct ChannelAccess {
    /// Each is created for its first frame.
    pub queues: Vec<TxQueue>,
    /// The end of the last signal, EIFS or exchange of its own.
    last_busy_end: Instant,
    /// The end of the last exchange that an overheard frame announced.
    nav: Instant,
    counting: bool,
}

impl ChannelAccess {
    pub fn new(now: Instant) -> Self {
        Self { queues: Vec::new(), last_busy_end: now, nav: now, counting: true }
    }

    pub fn queue_for(&mut self, now: Instant, phy: &Phy, method: AccessMethod) -> usize {
        self.queues.iter().position(|queue| queue.method == method).unwrap_or_else(|| {
            self.queues.push(TxQueue::new(now, phy, method));
            self.queues.len() - 1
        })
    }

    /// Prepares an empty queue for a frame. With no back-off left, the frame goes after the interframe space
    /// if the channel is idle, and backs off if not. In ns-2 it always backs off.
    pub fn on_first_frame(&mut self, now: Instant, phy: &Phy, queue: usize, is_ns2: bool, rng: &mut StdRng) {
        let (idle_from, queue) = (self.idle_from(), &mut self.queues[queue]);
        if queue.slots_left > 0 && !(self.counting && queue.backoff_end(phy, idle_from) <= now) {
            return;
        }
        queue.slots_left = 0;
        queue.not_before = now + queue.ifs;
        if !self.counting || now < self.nav || is_ns2 {
            queue.draw_backoff(rng);
        }
    }

    pub fn is_counting(&self) -> bool {
        self.counting
    }

    /// The channel is busy: each back-off keeps its remaining slots.
    pub fn freeze(&mut self, now: Instant, phy: &Phy) {
        self.counting = false;
        let idle_from = self.idle_from();
        for queue in self.queues.iter_mut().filter(|queue| queue.slots_left > 0) {
            let from = queue.counts_from(idle_from);
            // EDCA counts at the start of each slot, DCF at its end.
            let begun = u64::from(matches!(queue.method, AccessMethod::Edca(_)) && from <= now);
            let slots = now.since(from).as_nanos() as u64 / phy.slot.as_nanos() as u64 + begun;
            queue.slots_left -= slots.min(queue.slots_left.into()) as u32;
        }
    }

    pub fn resume(&mut self, now: Instant) {
        self.counting = true;
        self.defer_until(now);
    }

    /// Treats the channel as busy until then.
    pub fn defer_until(&mut self, until: Instant) {
        self.last_busy_end = self.last_busy_end.max(until);
    }

    pub fn set_nav(&mut self, until: Instant) {
        self.nav = self.nav.max(until);
    }

    pub fn is_nav_set(&self, now: Instant) -> bool {
        now < self.nav
    }

    pub fn reset_nav(&mut self, now: Instant) {
        self.nav = self.nav.min(now);
    }

    fn idle_from(&self) -> Instant {
        self.last_busy_end.max(self.nav)
    }

    /// The queues that hold frames, with when each may transmit if the channel stays idle.
    pub fn backoff_ends(&self, phy: &Phy) -> impl Iterator<Item = (usize, Instant)> {
        let waiting = self.queues.iter().enumerate().filter(|(_, queue)| !queue.mpdus.is_empty());
        waiting.map(move |(index, queue)| (index, queue.backoff_end(phy, self.idle_from())))
    }
}
