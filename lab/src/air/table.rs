//! The testbed's air: radios that hear each other take turns, and nothing collides.

use std::collections::VecDeque;
use std::iter::once;
use std::time::Duration;

use hopcast_common::radio::RadioReading;
use hopcast_common::{Bitrate, Instant, Size, micros};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::meter::{Meter, linear};
use super::{Air, Frame, Loss, RadioIndex, Site};
use crate::Seed;
use crate::agenda::Agenda;
use crate::mesh::{Mesh, NodeIndex};
use crate::seed::happens;

/// DIFS, the mean first back-off, preamble, SIFS and ACK of 802.11a.
const ATTEMPT_OVERHEAD: Duration = micros(180);
/// 802.11a's slot, and its least and greatest contention windows.
const SLOT: Duration = micros(9);
const LEAST_WINDOW: u32 = 16;
const MOST_DOUBLINGS: u8 = 6;
/// The 802.11 header, LLC and checksum round an IP packet.
const LINK_HEADERS: Size = Size::bytes(36);
const MULTICAST_RATE: Bitrate = Bitrate::mbps(6);

pub(super) struct TableAir {
    radios: Vec<Radio>,
    agenda: Agenda<Step>,
    attempts: u8,
    queue_frames: usize,
    obeys_settings: bool,
    rng: StdRng,
}

enum Step {
    EndAttempt(RadioIndex),
    EndBackoff(RadioIndex),
}

struct Radio {
    neighbours: Vec<RadioIndex>,
    /// A queue for each neighbour and one for multicast, in the order of their turns. None is empty.
    queues: VecDeque<(Option<RadioIndex>, VecDeque<Frame>)>,
    /// The frame that holds the radio until it is through or given up.
    sending: Option<Sending>,
    on_air: bool,
    /// The radio whose frame this one is to receive.
    listening_to: Option<RadioIndex>,
    /// Radios that wait for this one's attempt to end.
    waiting: Vec<RadioIndex>,
    meter: Meter,
}

struct Sending {
    to: Option<RadioIndex>,
    frame: Frame,
    attempts: u8,
}

impl Radio {
    fn take_next(&mut self) {
        self.sending = self.queues.pop_front().and_then(|(to, mut queue)| {
            let frame = queue.pop_front()?;
            if !queue.is_empty() {
                self.queues.push_back((to, queue));
            }
            Some(Sending { to, frame, attempts: 0 })
        });
    }

    fn listeners(&self) -> &[RadioIndex] {
        match &self.sending {
            Some(Sending { to: Some(to), .. }) => std::slice::from_ref(to),
            _ => &self.neighbours,
        }
    }
}

impl TableAir {
    pub fn new(mesh: &Mesh, site: &Site, obeys_settings: bool, seed: Seed) -> Self {
        let radio = |index| Radio {
            neighbours: site.ways_from(index).map(|(to, _)| to).collect(),
            queues: VecDeque::new(),
            sending: None,
            on_air: false,
            listening_to: None,
            waiting: Vec::new(),
            meter: Meter::new(Instant::ZERO - mesh.lead_in),
        };
        Self {
            radios: (0..site.radios.len()).map(radio).collect(),
            agenda: Agenda::default(),
            attempts: mesh.attempts,
            queue_frames: mesh.queue_frames,
            obeys_settings,
            rng: seed.rng("table air", 0),
        }
    }

    fn around(&self, radio: RadioIndex) -> impl Iterator<Item = RadioIndex> {
        once(radio).chain(self.radios[radio].neighbours.iter().copied())
    }

    /// A radio on the air that reaches this one or its listeners, or whose listeners this one reaches.
    fn in_the_way_of(&self, radio: RadioIndex) -> Option<RadioIndex> {
        let concerned = once(&radio).chain(self.radios[radio].listeners());
        let loud = concerned.flat_map(|one| self.around(*one)).find(|other| self.radios[*other].on_air);
        loud.or_else(|| self.around(radio).find_map(|other| self.radios[other].listening_to))
    }

    fn contend(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        let Some(Sending { to, frame, .. }) = &self.radios[radio].sending else { return };
        if let Some(other) = self.in_the_way_of(radio) {
            return self.radios[other].waiting.push(radio);
        }
        let (size, purpose) = (frame.size + LINK_HEADERS, frame.purpose());
        let bits = to.map_or(size / MULTICAST_RATE, |to| site.ways[&(radio, to)].time_to_carry(now, size));
        let lasts = ATTEMPT_OVERHEAD + bits;
        self.set_on_air(radio, true);
        self.agenda.add(now + lasts, Step::EndAttempt(radio));
        self.radios[radio].meter.busy += lasts;
        site.charge_sent(radio, purpose, lasts);
        for at in 0..self.radios[radio].neighbours.len() {
            let neighbour = self.radios[radio].neighbours[at];
            self.radios[neighbour].meter.busy += lasts;
            site.charge_heard(neighbour, purpose, lasts);
        }
    }

    fn set_on_air(&mut self, radio: RadioIndex, on_air: bool) {
        self.radios[radio].on_air = on_air;
        for at in 0..self.radios[radio].listeners().len() {
            let listener = self.radios[radio].listeners()[at];
            self.radios[listener].listening_to = on_air.then_some(radio);
        }
    }

    fn end_attempt(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        self.set_on_air(radio, false);
        let mut contenders = std::mem::take(&mut self.radios[radio].waiting);
        let Some(mut sending) = self.radios[radio].sending.take() else { return };
        sending.attempts += 1;
        if self.is_done_with(now, site, radio, &sending) {
            self.radios[radio].take_next();
            contenders.push(radio);
        } else {
            let slots = self.rng.random_range(0..LEAST_WINDOW << sending.attempts.min(MOST_DOUBLINGS));
            self.agenda.add(now + SLOT * slots, Step::EndBackoff(radio));
            self.radios[radio].sending = Some(sending);
        }
        contenders.shuffle(&mut self.rng);
        for contender in contenders {
            self.contend(now, site, contender);
        }
    }

    /// Gives the frame to those who got this attempt, and says whether it was the last.
    fn is_done_with(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, sending: &Sending) -> bool {
        let Sending { to, frame, attempts } = sending;
        let Some(to) = *to else {
            for at in 0..self.radios[radio].neighbours.len() {
                self.offer(now, site, [radio, self.radios[radio].neighbours[at]], frame, MULTICAST_RATE);
            }
            return true;
        };
        let rate = site.ways[&(radio, to)].rate();
        let through = self.offer(now, site, [radio, to], frame, rate);
        let limit = frame.settings.attempts.filter(|_| self.obeys_settings).unwrap_or(self.attempts);
        if !through && *attempts < limit {
            return false;
        }
        if !through {
            site.lose(frame, Loss::AttemptsSpent);
        }
        self.radios[radio].meter.sent(now, to, rate, *attempts, through);
        true
    }

    fn offer(
        &mut self,
        now: Instant,
        site: &mut Site,
        [from, to]: [RadioIndex; 2],
        frame: &Frame,
        rate: Bitrate,
    ) -> bool {
        let through =
            site.fits(from, to, frame) && happens(&mut self.rng, site.delivery(now, from, to, rate));
        if through {
            site.deliver(now, from, to, frame);
            self.radios[to].meter.heard(now, from, site.ways[&(from, to)].direction.signal_dbm.map(linear));
        }
        through
    }
}

impl Air for TableAir {
    fn send(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, frame: Frame) {
        let to = frame.to.and_then(|node| site.facing(radio, node));
        match to.filter(|to| site.ways.contains_key(&(radio, *to))) {
            None if frame.to.is_some() => return site.lose(&frame, Loss::AttemptsSpent),
            Some(to) if !site.fits(radio, to, &frame) => return site.lose(&frame, Loss::TooLarge),
            _ => {}
        }
        let state = &mut self.radios[radio];
        match state.queues.iter_mut().find(|(whose, _)| *whose == to) {
            Some((_, queue)) if queue.len() >= self.queue_frames => {
                return site.lose(&frame, Loss::QueueFull);
            }
            Some((_, queue)) => queue.push_back(frame),
            None => state.queues.push_back((to, VecDeque::from([frame]))),
        }
        if state.sending.is_none() {
            state.take_next();
            self.contend(now, site, radio);
        }
    }

    fn next_step(&self) -> Option<Instant> {
        self.agenda.next_at()
    }

    fn step(&mut self, now: Instant, site: &mut Site) {
        match self.agenda.pop() {
            Some(Step::EndAttempt(radio)) => self.end_attempt(now, site, radio),
            Some(Step::EndBackoff(radio)) => self.contend(now, site, radio),
            None => {}
        }
    }

    fn flush(&mut self, site: &mut Site, radio: RadioIndex) {
        for frame in self.radios[radio].queues.drain(..).flat_map(|(_, queue)| queue) {
            site.lose(&frame, Loss::AttemptsSpent);
        }
    }

    fn reading(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> RadioReading {
        let Radio { queues, sending, meter, .. } = &mut self.radios[radio];
        let queued =
            queues.iter().map(|(_, queue)| queue.len()).sum::<usize>() + usize::from(sending.is_some());
        meter.read(now, site, radio, queued)
    }

    fn neighbours(&mut self, _: Instant, site: &mut Site, radio: RadioIndex) -> Vec<(NodeIndex, f64)> {
        site.ways_from(radio).map(|(to, way)| (site.node_of(to), way.usual_delivery(way.rate()))).collect()
    }
}
