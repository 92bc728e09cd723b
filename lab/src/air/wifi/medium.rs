//! The shared medium: carries each PPDU to every radio in range, and decides what each decodes.

use hopcast_common::Instant;

use super::context::{Context, Event};
use super::phy::{ACK, CTS};
use super::ppdu::{Ppdu, PpduKind};
use super::propagation::{Listener, PropagationModel};
use super::radio::Radio;
use super::receiver::{Overlap, ReceiverConfig, Reception, Signal};
use crate::air::{Environment, RadioIndex};
use crate::mesh::NodeIndex;
use crate::seed::bernoulli;

/// A table's losses are those of 1500-byte frames. With independent bit errors, an ACK's delivery ratio is
/// theirs to this power.
const ACK_LENGTH_RATIO: f64 = ACK.as_bytes() as f64 / 1500.0;

pub(super) struct Medium {
    pub radios: Vec<Radio>,
    /// For each radio, those that its current transmission reaches.
    listeners: Vec<Vec<Listener>>,
    pub propagation: PropagationModel,
    config: ReceiverConfig,
}

impl Medium {
    pub fn new(now: Instant, radios: usize, propagation: PropagationModel, config: ReceiverConfig) -> Self {
        Self {
            radios: (0..radios).map(|index| Radio::new(now, index)).collect(),
            listeners: vec![Vec::new(); radios],
            propagation,
            config,
        }
    }

    pub fn start_transmission(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        from: RadioIndex,
        ppdu: Ppdu,
    ) {
        self.radios[from].start_transmitting(now, cx, &self.config, ppdu);
        if env.is_on(from) {
            env.record_sent(from, ppdu.purpose, ppdu.duration);
            self.propagation.faded_listeners(now, env, from, &mut self.listeners[from]);
        }
        for listener in &self.listeners[from] {
            let radio = &mut self.radios[listener.radio];
            let listening = radio.transmitting.is_none();
            let signal = signal(from, &ppdu, listener);
            if radio.receiver.signal_starts(now, &self.config, signal, listening) == Overlap::Captured {
                radio.start_eifs(now + ppdu.duration, cx);
            }
            if listener.power_mw >= self.config.noticed_mw() {
                env.record_heard(listener.radio, ppdu.purpose, ppdu.duration);
            }
            radio.sense_carrier(now, cx, &self.config);
        }
        cx.events.schedule(now + ppdu.duration, (from, Event::EndTransmission));
    }

    pub fn end_transmission(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        from: RadioIndex,
    ) {
        let Some(ppdu) = self.radios[from].transmitting.take() else { return };
        let mut received = false;
        for listener in self.listeners[from].drain(..) {
            let Ok([sender, radio]) = self.radios.get_disjoint_mut([from, listener.radio]) else { continue };
            if let Some(reception) =
                radio.receiver.signal_ends(now, &self.config, signal(from, &ppdu, &listener))
            {
                let link_delivery = env.delivery_ratio(now, from, listener.radio, cx.phy.rates[ppdu.mode]);
                let intact = draw_intact_frames(cx, sender, &ppdu, &reception, link_delivery);
                match ppdu.kind {
                    PpduKind::BlackBurst => {}
                    _ if radio.transmitting.is_some() => {}
                    _ if intact == 0 => radio.start_eifs(now, cx),
                    PpduKind::Data { to: Some(to) }
                    | PpduKind::Ack { to }
                    | PpduKind::Rts { to }
                    | PpduKind::Cts { to }
                        if to != listener.radio =>
                    {
                        radio.mac.access.set_nav(ppdu.nav);
                    }
                    PpduKind::Data { .. } => {
                        radio.mac.counters.on_receive(now, from, Some(listener.power_mw));
                        radio.receive_mpdus(now, cx, env, sender, intact);
                        received = true;
                    }
                    PpduKind::Ack { .. } | PpduKind::Rts { .. } | PpduKind::Cts { .. } => received = true,
                    PpduKind::CfEnd => radio.mac.access.reset_nav(now),
                }
            }
            radio.sense_carrier(now, cx, &self.config);
        }
        if let PpduKind::Cts { to } = ppdu.kind
            && let Some(exchange) = self.radios[to].mac.exchange().filter(|_| cx.rules.ns2_mac)
        {
            // In ns-2 a radio that has sent a CTS waits for the whole of the data, even if none comes.
            self.radios[from].mac.access.set_nav(now + cx.phy.sifs + exchange.airtime);
        }
        self.radios[from].sense_carrier(now, cx, &self.config);
        self.advance_exchange(now, cx, env, from, ppdu, received);
    }

    /// Takes the step that follows a PPDU. `received` says whether its addressee decoded any of it.
    fn advance_exchange(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &mut Environment,
        from: RadioIndex,
        ppdu: Ppdu,
        received: bool,
    ) {
        let phy = &cx.phy;
        match ppdu.kind {
            PpduKind::Data { to: Some(to) } | PpduKind::Rts { to } => {
                let (kind, size, mode) = if let PpduKind::Rts { .. } = ppdu.kind {
                    (PpduKind::Cts { to: from }, CTS, ppdu.mode)
                } else {
                    let size = self.radios[from].mac.exchange().map_or(ACK, |exchange| exchange.ack_size());
                    (PpduKind::Ack { to: from }, size, phy.ack_mode(ppdu.mode))
                };
                let response = Ppdu { kind, mode, duration: phy.airtime(size, mode), ..ppdu };
                if received {
                    cx.events.schedule(now + phy.sifs, (to, Event::Respond(response)));
                } else {
                    cx.events.schedule(
                        now + cx.response_timeout(response.duration),
                        (from, Event::ResponseTimeout),
                    );
                }
            }
            PpduKind::Cts { to } if received => self.radios[to].mac.on_cts(now, cx),
            PpduKind::Cts { to } => self.radios[to].mac.end_exchange(now, cx, env, false),
            PpduKind::Data { to: None } => self.radios[from].mac.end_exchange(now, cx, env, false),
            PpduKind::Ack { to } => self.radios[to].mac.end_exchange(now, cx, env, received),
            PpduKind::BlackBurst => cx.events.schedule(now + phy.sifs, (from, Event::EndBurstSensing)),
            PpduKind::CfEnd => {}
        }
    }

    /// The nodes that can detect a radio, each with the delivery ratio of one full-sized frame.
    pub fn neighbours(
        &mut self,
        now: Instant,
        cx: &Context,
        env: &mut Environment,
        from: RadioIndex,
    ) -> Vec<(NodeIndex, f64)> {
        let listeners = self.propagation.listeners(now, env, from);
        let neighbour = |listener: &Listener| {
            let mode = cx.fixed_mode(env, from, listener.radio).unwrap_or(0);
            let link = env.links.get(&(from, listener.radio));
            let link_delivery = link.map_or(1.0, |link| link.mean_delivery_ratio(cx.phy.rates[mode]));
            (env.node_of(listener.radio), link_delivery * self.config.delivery_ratio(mode, listener.power_mw))
        };
        listeners.iter().filter(|it| it.power_mw >= self.config.sensitivity_mw).map(neighbour).collect()
    }
}

fn signal(from: RadioIndex, ppdu: &Ppdu, listener: &Listener) -> Signal {
    Signal {
        from,
        power_mw: listener.power_mw,
        mode: (ppdu.kind != PpduKind::BlackBurst).then_some(ppdu.mode),
        duration: ppdu.duration,
    }
}

/// One bit for each frame of `ppdu` that arrives intact. The MPDUs of an A-MPDU are taken to be of one size.
fn draw_intact_frames(
    cx: &mut Context,
    sender: &Radio,
    ppdu: &Ppdu,
    reception: &Reception,
    link_delivery: f64,
) -> u64 {
    let (frames, link_delivery) = match ppdu.kind {
        PpduKind::Data { .. } => (sender.mac.exchange().map_or(1, |exchange| exchange.frames), link_delivery),
        _ if link_delivery < 1.0 => (1, link_delivery.powf(ACK_LENGTH_RATIO)),
        _ => (1, link_delivery),
    };
    let part = |frame: usize| frame as f64 / frames as f64..(frame + 1) as f64 / frames as f64;
    (0..frames)
        .filter(|&frame| bernoulli(&mut cx.rng, reception.success_probability(part(frame)) * link_delivery))
        .fold(0, |bits, frame| bits | 1 << frame)
}
