//! The 802.11 air. `docs/radio-model.md` gives its rules and compares it with ns-3.
//!
//! Each [`radio`] has a [`mac`] that decides what to transmit and when, and a PHY [`receiver`]. The [`medium`]
//! carries each PPDU between them. This file dispatches their timers.

mod access;
mod colouring;
mod context;
mod exchange;
mod hcca;
mod mac;
mod medium;
mod minstrel;
mod minstrel_ht;
mod phy;
mod ppdu;
mod propagation;
mod radio;
mod rate_control;
mod receiver;
mod reorder;
mod tdma;

use hopcast_common::Instant;
use hopcast_common::radio::{Purpose, RadioReading};

use self::context::{Context, Event};
use self::hcca::HccaSchedule;
use self::medium::Medium;
use self::phy::Phy;
use self::propagation::PropagationModel;
use self::receiver::ReceiverConfig;
use self::tdma::TdmaScheduler;
use super::{Air, Environment, Frame, RadioIndex};
use crate::Seed;
use crate::address::node_at;
use crate::event_queue::EventQueue;
use crate::mesh::{BadMesh, Hardware, Mesh, NodeIndex, Wifi};

pub(super) struct WifiAir {
    context: Context,
    medium: Medium,
    tdma: Option<TdmaScheduler>,
}

impl WifiAir {
    pub fn new(
        mesh: &Mesh,
        wifi: &Wifi,
        hardware: &Hardware,
        env: &mut Environment,
        seed: Seed,
    ) -> Result<Self, BadMesh> {
        let (now, phy) = (Instant::ZERO - mesh.lead_in, Phy::new(wifi.standard, hardware.high_throughput));
        let (rules, phy) = (hardware.radio, phy.with_basic_rate(hardware.radio.basic_rate));
        let mut propagation = PropagationModel::new(now, wifi, &rules, env, seed);
        let receivers = ReceiverConfig::new(wifi, &rules, propagation.carrier_sense_dbm, phy.clone());
        let hcca = wifi.hcca.as_ref().map(|hcca| HccaSchedule::new(now, mesh, hcca, env, &mut propagation));
        let context = Context {
            settings: wifi.clone(),
            rules,
            phy,
            max_attempts: mesh.attempts,
            queue_frames: mesh.queue_frames,
            hcca: hcca.transpose()?,
            events: EventQueue::default(),
            rng: seed.rng("802.11 air", 0),
        };
        let tdma =
            rules.tdma.map(|tdma| TdmaScheduler::new(now, tdma, &context.phy, context.slowest_mode(env)));
        let medium = Medium::new(now, env.radios.len(), propagation, receivers);
        Ok(Self { tdma: tdma.transpose()?, medium, context })
    }
}

impl Air for WifiAir {
    fn send(&mut self, now: Instant, env: &mut Environment, radio: RadioIndex, frame: Frame) {
        if let Some(tdma) = &mut self.tdma {
            let to = frame.to.filter(|_| frame.purpose() == Some(Purpose::Data));
            if tdma.on_frame(now, to.and_then(|node| Some([radio, env.co_channel_radio(radio, node)?]))) {
                self.context.hcca = Some(tdma.schedule(now, env, &mut self.medium.propagation));
            }
        }
        self.medium.radios[radio].mac.enqueue(now, &mut self.context, env, frame);
    }

    fn next_event_at(&self) -> Option<Instant> {
        self.context.events.next_at()
    }

    fn handle_event(&mut self, now: Instant, env: &mut Environment) {
        let Some((index, event)) = self.context.events.pop() else { return };
        let (cx, radio) = (&mut self.context, &mut self.medium.radios[index]);
        let ppdu = match event {
            Event::BackoffExpired => radio.mac.on_backoff_expired(now, cx, env),
            Event::EndBurstSensing => radio.mac.end_burst_sensing(now, cx),
            Event::SendData => radio.mac.send_data(now, cx),
            Event::Respond(response) => radio.respond(now, cx, response),
            Event::SendCfEnd => radio.cf_end(now, cx),
            Event::EndTransmission => return self.medium.end_transmission(now, cx, env, index),
            Event::ResponseTimeout => return radio.mac.end_exchange(now, cx, env, false),
            Event::ReorderTimeout => return radio.on_reorder_timeout(now, env),
        };
        if let Some(ppdu) = ppdu {
            self.medium.start_transmission(now, cx, env, index, ppdu);
        }
    }

    fn flush(&mut self, env: &mut Environment, radio: RadioIndex) {
        self.medium.radios[radio].mac.flush(env);
    }

    fn reading(&mut self, now: Instant, env: &mut Environment, radio: RadioIndex) -> RadioReading {
        let (cx, mut reading) = (&self.context, self.medium.radios[radio].mac.read_counters(now, env));
        reading.rates = cx
            .fixed_rate()
            .map_or_else(|| cx.phy.rates[cx.phy.data_modes.clone()].to_vec(), |fixed| vec![fixed]);
        reading.black_burst = true;
        if let Some(hcca) = &cx.hcca {
            for station in &mut reading.stations {
                let to = node_at(station.address).and_then(|node| env.co_channel_radio(radio, node));
                station.reservation = to.and_then(|to| hcca.reservation(radio, to));
            }
        }
        reading
    }

    fn neighbours(
        &mut self,
        now: Instant,
        env: &mut Environment,
        radio: RadioIndex,
    ) -> Vec<(NodeIndex, f64)> {
        self.medium.neighbours(now, &self.context, env, radio)
    }
}
