//! When a radio may send: its queues, their back-offs, and the idle time that counts them down.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Instant, micros};
use rand::Rng;
use rand::rngs::StdRng;

use super::phy::Phy;
use crate::air::{Frame, RadioIndex};

/// How a queue gets the air. Of those that come due together, the greatest goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Discipline {
    Dcf,
    Edca(AccessClass),
    /// Jam for a time that grows with priority, and send if nobody jams for longer.
    BlackBurst,
    /// Send to this neighbour, only in the time reserved for it.
    Reserved(RadioIndex),
}

pub(super) struct Queued {
    pub frame: Frame,
    /// `None` for multicast.
    pub to: Option<RadioIndex>,
    /// Its number among its lane's frames for that station.
    pub sequence: u64,
    pub since: Instant,
    pub attempts: u8,
    /// An attempt got through, though its ACK may not have.
    pub delivered: bool,
}

pub(super) struct Lane {
    pub discipline: Discipline,
    /// Each station's frames are in order. Those of the station being served are in front.
    pub queue: VecDeque<Queued>,
    /// The transmissions in a row that nothing has answered.
    pub failures: u8,
    sequences: BTreeMap<Option<RadioIndex>, u64>,
    /// How long the lane may keep the air once it has won it.
    pub txop_limit: Duration,
    /// The idle time that comes before any counting down.
    space: Duration,
    windows: [u32; 2],
    window: u32,
    slots_left: u32,
    not_before: Instant,
}

impl Lane {
    /// With the default parameters of IEEE 802.11.
    fn new(now: Instant, phy: &Phy, discipline: Discipline) -> Self {
        let (least, most) = (phy.cw_min, Phy::CW_MAX);
        let txop = |dsss, ofdm, high_throughput| match phy.high_throughput {
            Some(_) => high_throughput,
            None if phy.is_dsss() => dsss,
            None => ofdm,
        };
        let (slots, windows, txop_micros) = match discipline {
            Discipline::Dcf => (2, [least, most], 0),
            Discipline::Edca(AccessClass::Background) => (7, [least, most], 0),
            Discipline::Edca(AccessClass::BestEffort) => (3, [least, most], 0),
            Discipline::Edca(AccessClass::Video) => (2, [least / 2, least], txop(6016, 3008, 4096)),
            Discipline::Edca(AccessClass::Voice) => (2, [least / 4, least / 2], txop(3264, 1504, 2080)),
            // Bursts of one priority end together, so after a failure they do back off.
            Discipline::BlackBurst => (1, [0, most], 0),
            Discipline::Reserved(_) => (0, [0, 0], 0),
        };
        Self {
            discipline,
            queue: VecDeque::new(),
            failures: 0,
            sequences: BTreeMap::new(),
            txop_limit: micros(txop_micros),
            space: phy.space(slots),
            windows,
            window: windows[0],
            slots_left: 0,
            not_before: now,
        }
    }

    pub fn next_sequence(&mut self, to: Option<RadioIndex>) -> u64 {
        let next = self.sequences.entry(to).or_default();
        std::mem::replace(next, *next + 1)
    }

    /// Brings all of the first station's frames to the front, for one aggregate.
    pub fn gather_first_station(&mut self) {
        let first = self.queue.front().map(|queued| queued.to);
        self.queue.make_contiguous().sort_by_key(|queued| Some(queued.to) != first);
    }

    /// Gives the other stations their turns before this one's next.
    pub fn yield_station(&mut self, to: Option<RadioIndex>) {
        self.queue.make_contiguous().sort_by_key(|queued| queued.to == to);
    }

    /// Starts a back-off: from a doubled window if a frame is to be tried again.
    pub fn back_off(&mut self, rng: &mut StdRng, retrying: bool) {
        self.window = if retrying { (2 * self.window + 1).min(self.windows[1]) } else { self.windows[0] };
        self.draw(rng);
    }

    /// Waits for `until`, and contends afresh then.
    pub fn defer(&mut self, rng: &mut StdRng, until: Instant) {
        self.not_before = until;
        self.draw(rng);
    }

    fn draw(&mut self, rng: &mut StdRng) {
        self.slots_left = rng.random_range(0..=self.window);
    }

    fn counts_from(&self, quiet_from: Instant) -> Instant {
        self.not_before.max(quiet_from + self.space)
    }

    fn due(&self, phy: &Phy, quiet_from: Instant) -> Instant {
        self.counts_from(quiet_from) + phy.slot * self.slots_left
    }
}

pub(super) struct Access {
    /// Each is made when its first frame comes.
    pub lanes: Vec<Lane>,
    /// The end of the last signal, EIFS or exchange of its own.
    quiet_from: Instant,
    /// The end of the last exchange that an overheard frame announced.
    nav: Instant,
    counting: bool,
}

impl Access {
    pub fn new(now: Instant) -> Self {
        Self { lanes: Vec::new(), quiet_from: now, nav: now, counting: true }
    }

    pub fn lane(&mut self, now: Instant, phy: &Phy, discipline: Discipline) -> usize {
        self.lanes.iter().position(|lane| lane.discipline == discipline).unwrap_or_else(|| {
            self.lanes.push(Lane::new(now, phy, discipline));
            self.lanes.len() - 1
        })
    }

    /// Readies an empty lane for a frame. With no back-off left to run, it goes after the
    /// interframe space if the air is free, and backs off if not.
    pub fn wake(&mut self, now: Instant, phy: &Phy, lane: usize, rng: &mut StdRng) {
        let (idle_from, lane) = (self.idle_from(), &mut self.lanes[lane]);
        if lane.slots_left > 0 && !(self.counting && lane.due(phy, idle_from) <= now) {
            return;
        }
        lane.slots_left = 0;
        lane.not_before = now + lane.space;
        if !self.counting || now < self.nav {
            lane.draw(rng);
        }
    }

    pub fn is_counting(&self) -> bool {
        self.counting
    }

    /// The air is taken: back-offs keep what is left of them.
    pub fn freeze(&mut self, now: Instant, phy: &Phy) {
        self.counting = false;
        let idle_from = self.idle_from();
        for lane in self.lanes.iter_mut().filter(|lane| lane.slots_left > 0) {
            let from = lane.counts_from(idle_from);
            // EDCA counts at the start of each slot, DCF at its end.
            let begun = u64::from(matches!(lane.discipline, Discipline::Edca(_)) && from <= now);
            let slots = now.since(from).as_nanos() as u64 / phy.slot.as_nanos() as u64 + begun;
            lane.slots_left -= slots.min(lane.slots_left.into()) as u32;
        }
    }

    pub fn resume(&mut self, now: Instant) {
        self.counting = true;
        self.keep_quiet(now);
    }

    pub fn keep_quiet(&mut self, until: Instant) {
        self.quiet_from = self.quiet_from.max(until);
    }

    pub fn set_nav(&mut self, until: Instant) {
        self.nav = self.nav.max(until);
    }

    pub fn reset_nav(&mut self, now: Instant) {
        self.nav = self.nav.min(now);
    }

    fn idle_from(&self) -> Instant {
        self.quiet_from.max(self.nav)
    }

    /// The lanes that hold frames, with when each may send if the air stays free.
    pub fn turns(&self, phy: &Phy) -> impl Iterator<Item = (usize, Instant)> {
        let waiting = self.lanes.iter().enumerate().filter(|(_, lane)| !lane.queue.is_empty());
        waiting.map(move |(index, lane)| (index, lane.due(phy, self.idle_from())))
    }
}
