//! The 802.11 air. `docs/radio-model.md` gives its rules and compares it with ns-3.
//!
//! This file queues frames and reads radios; [`exchange`] takes a frame from winning the air to its
//! ACK, and [`medium`] takes each signal to those who hear it.

mod access;
mod ear;
mod exchange;
mod medium;
mod minstrel_ht;
mod phy;
mod rate_control;
mod reach;
mod reorder;
mod timetable;

use std::collections::BTreeMap;

use hopcast_common::radio::{Purpose, RadioReading};
use hopcast_common::{Bitrate, Instant};
use rand::rngs::StdRng;

use self::access::{Access, Discipline, Queued};
use self::ear::{Ear, Hearing};
use self::exchange::Exchange;
use self::medium::Emission;
use self::minstrel_ht::MinstrelHt;
use self::phy::Mode;
use self::rate_control::RateControl;
use self::reach::{Hearer, Reach};
use self::reorder::ReorderBuffer;
use self::timetable::Timetable;
use super::meter::Meter;
use super::{Air, Frame, Loss, RadioIndex, Site};
use crate::Seed;
use crate::agenda::Agenda;
use crate::mesh::{BadMesh, Hardware, Mesh, NodeIndex, Wifi};
use crate::network::node_at;

pub(super) struct WifiAir {
    settings: Wifi,
    attempts: u8,
    queue_frames: usize,
    hearing: Hearing,
    reach: Reach,
    timetable: Option<Timetable>,
    radios: Vec<Radio>,
    agenda: Agenda<(RadioIndex, Step)>,
    rng: StdRng,
}

enum Step {
    /// A back-off has run out, unless the radio's alarm has been moved since.
    Alarm,
    /// The listening that follows a black burst is over.
    EndListening,
    /// The next frame of a transmission opportunity is due.
    SendNext,
    SendAck(Emission),
    EndEmission,
    AckTimeout,
    /// The radio gives back what is left of its transmission opportunity.
    SendCfEnd,
    ReorderTimeout,
}

struct Radio {
    ear: Ear,
    access: Access,
    /// When its next lane comes due.
    alarm: Option<Instant>,
    exchange: Option<Exchange>,
    emission: Option<Emission>,
    /// What its last emission was for, which a CF-End is charged to.
    last_purpose: Option<Purpose>,
    /// Those whom the emission reaches.
    audience: Vec<Hearer>,
    /// Since when it has been sending or sensing a carrier.
    busy_since: Option<Instant>,
    rate_controls: BTreeMap<RadioIndex, RateControl>,
    minstrels: BTreeMap<RadioIndex, MinstrelHt>,
    /// By sender, and its lane.
    reorder_buffers: BTreeMap<(RadioIndex, usize), ReorderBuffer>,
    meter: Meter,
}

impl WifiAir {
    pub fn new(
        mesh: &Mesh,
        wifi: &Wifi,
        hardware: &Hardware,
        site: &mut Site,
        seed: Seed,
    ) -> Result<Self, BadMesh> {
        let now = Instant::ZERO - mesh.lead_in;
        let mut reach = Reach::new(now, wifi, site, seed);
        let timetable = wifi.hcca.as_ref().map(|hcca| Timetable::new(now, mesh, hcca, site, &mut reach));
        let radio = |_| Radio {
            ear: Ear::default(),
            access: Access::new(now),
            alarm: None,
            exchange: None,
            emission: None,
            last_purpose: None,
            audience: Vec::new(),
            busy_since: None,
            rate_controls: BTreeMap::new(),
            minstrels: BTreeMap::new(),
            reorder_buffers: BTreeMap::new(),
            meter: Meter::new(now),
        };
        Ok(Self {
            settings: wifi.clone(),
            attempts: mesh.attempts,
            queue_frames: mesh.queue_frames,
            hearing: Hearing::new(wifi, hardware.high_throughput),
            reach,
            timetable: timetable.transpose()?,
            radios: site.radios.iter().map(radio).collect(),
            agenda: Agenda::default(),
            rng: seed.rng("802.11 air", 0),
        })
    }

    fn discipline(&self, radio: RadioIndex, to: Option<RadioIndex>, frame: &Frame) -> Discipline {
        let is_video = matches!(frame.purpose(), Some(Purpose::Data | Purpose::Repair));
        match (&self.timetable, to) {
            (Some(timetable), Some(to)) if is_video && timetable.reservation(radio, to).is_some() => {
                Discipline::Reserved(to)
            }
            _ if frame.settings.black_burst.is_some() => Discipline::BlackBurst,
            _ if self.settings.edca => Discipline::Edca(frame.settings.access),
            _ => Discipline::Dcf,
        }
    }

    /// The mode that the link or the whole air fixes for unicast frames, if either does.
    fn fixed_mode(&self, site: &Site, from: RadioIndex, to: RadioIndex) -> Option<Mode> {
        let of_link = site.ways.get(&(from, to)).and_then(|way| way.direction.rate);
        of_link.or(self.fixed_rate()).map(|rate| self.hearing.phy.mode_for(rate))
    }

    fn fixed_rate(&self) -> Option<Bitrate> {
        let phy = &self.hearing.phy;
        phy.high_throughput.map_or(self.settings.rate, |it| Some(phy.rates[phy.data_modes.start + it.mcs?]))
    }
}

impl Air for WifiAir {
    fn send(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, frame: Frame) {
        let to = frame.to.and_then(|node| site.facing(radio, node));
        match to {
            None if frame.to.is_some() => return site.lose(&frame, Loss::AttemptsSpent),
            Some(to) if !site.fits(radio, to, &frame) => return site.lose(&frame, Loss::TooLarge),
            _ => {}
        }
        let discipline = self.discipline(radio, to, &frame);
        let Radio { access, exchange, .. } = &mut self.radios[radio];
        let lane = access.lane(now, &self.hearing.phy, discipline);
        let by_station = self.hearing.phy.high_throughput.is_some();
        let queue = &access.lanes[lane].queue;
        if queue.is_empty() {
            access.wake(now, &self.hearing.phy, lane, &mut self.rng);
        } else if queue.len() >= self.queue_frames
            && (!by_station || queue.iter().filter(|queued| queued.to == to).count() >= self.queue_frames)
        {
            return site.lose(&frame, Loss::QueueFull);
        }
        // A longer burst overtakes shorter ones, but not the frames in hand.
        let sequence = access.lanes[lane].next_sequence(to);
        let queue = &mut access.lanes[lane].queue;
        let in_hand = exchange.filter(|exchange| exchange.lane == lane).map_or(0, |exchange| exchange.frames);
        let place =
            queue.partition_point(|queued| queued.frame.settings.black_burst >= frame.settings.black_burst);
        queue.insert(
            place.max(in_hand).min(queue.len()),
            Queued { frame, to, sequence, since: now, attempts: 0, delivered: false },
        );
        self.set_alarm(now, radio);
    }

    fn next_step(&self) -> Option<Instant> {
        self.agenda.next_at()
    }

    fn step(&mut self, now: Instant, site: &mut Site) {
        let Some((radio, step)) = self.agenda.pop() else { return };
        match step {
            Step::Alarm => self.ring(now, site, radio),
            Step::EndListening => self.end_listening(now, site, radio),
            Step::SendNext => self.send_frame(now, site, radio),
            Step::SendAck(ack) => self.send_ack(now, site, radio, ack),
            Step::EndEmission => self.end_emission(now, site, radio),
            Step::AckTimeout => self.conclude(now, site, radio, false),
            Step::SendCfEnd => self.send_cf_end(now, site, radio),
            Step::ReorderTimeout => {
                for (&(from, _), buffer) in &mut self.radios[radio].reorder_buffers {
                    buffer.time_out(now);
                    std::iter::from_fn(|| buffer.pop())
                        .for_each(|frame| site.deliver(now, from, radio, &frame));
                }
            }
        }
    }

    fn flush(&mut self, site: &mut Site, radio: RadioIndex) {
        let in_hand = self.radios[radio].exchange.map_or(1, |exchange| exchange.frames);
        for lane in &mut self.radios[radio].access.lanes {
            // The first of each may be on the air or due, so they are left to fail.
            for queued in lane.queue.drain(lane.queue.len().min(in_hand)..) {
                site.lose(&queued.frame, Loss::AttemptsSpent);
            }
        }
    }

    fn reading(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> RadioReading {
        let Radio { access, busy_since, meter, .. } = &mut self.radios[radio];
        if let Some(since) = busy_since {
            meter.busy += now.since(std::mem::replace(since, now));
        }
        let mut reading =
            meter.read(now, site, radio, access.lanes.iter().map(|lane| lane.queue.len()).sum());
        let phy = &self.hearing.phy;
        reading.rates =
            self.fixed_rate().map_or_else(|| phy.rates[phy.data_modes.clone()].to_vec(), |fixed| vec![fixed]);
        reading.black_burst = true;
        if let Some(timetable) = &self.timetable {
            for station in &mut reading.stations {
                let to = node_at(station.address).and_then(|node| site.facing(radio, node));
                station.reservation = to.and_then(|to| timetable.reservation(radio, to));
            }
        }
        reading
    }

    fn neighbours(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> Vec<(NodeIndex, f64)> {
        let hearers = self.reach.hearers(now, site, radio).to_vec();
        let Hearing { phy, sensitivity_mw, noise_mw, .. } = &self.hearing;
        let neighbour = |hearer: Hearer| {
            let mode = self.fixed_mode(site, radio, hearer.radio).unwrap_or(0);
            let listed =
                site.ways.get(&(radio, hearer.radio)).map_or(1.0, |way| way.usual_delivery(phy.rates[mode]));
            (site.node_of(hearer.radio), listed * phy.survival(mode, hearer.power_mw / noise_mw))
        };
        hearers.into_iter().filter(|hearer| hearer.power_mw >= *sensitivity_mw).map(neighbour).collect()
    }
}
