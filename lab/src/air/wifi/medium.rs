//! A signal's way to every radio that hears it, and what each does about it.

use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::radio::Purpose;

use super::ear::{DETECTION_TIME, Reception, Signal};
use super::phy::{ACK, Mode};
use super::reach::Hearer;
use super::reorder::REORDER_TIMEOUT;
use super::{Step, WifiAir};
use crate::air::{RadioIndex, Site};
use crate::seed::happens;

/// A table's losses are those of 1500-byte frames. With errors spread evenly, an ACK runs this share of the risk.
const ACK_EXPOSURE: f64 = ACK.as_bytes() as f64 / 1500.0;

/// What a radio is putting on the air.
#[derive(Clone, Copy)]
pub(super) struct Emission {
    pub content: Content,
    pub mode: Mode,
    pub lasts: Duration,
    /// Those who overhear it keep quiet until then.
    pub nav: Instant,
    pub purpose: Option<Purpose>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// The frames in hand, for one radio or for all.
    Frame {
        to: Option<RadioIndex>,
    },
    Ack {
        to: RadioIndex,
    },
    Burst,
    /// Cancels the NAV of those who hear it.
    CfEnd,
}

impl Emission {
    fn signal(&self, from: RadioIndex, hearer: &Hearer) -> Signal {
        Signal {
            from,
            power_mw: hearer.power_mw,
            mode: (self.content != Content::Burst).then_some(self.mode),
        }
    }
}

impl WifiAir {
    pub(super) fn emit(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, emission: Emission) {
        let state = &mut self.radios[radio];
        let mut audience = std::mem::take(&mut state.audience);
        (state.emission, state.last_purpose) = (Some(emission), emission.purpose);
        state.alarm = None;
        state.ear.stop_listening();
        self.follow_carrier(now, radio);
        if site.is_on(radio) {
            site.charge_sent(radio, emission.purpose, emission.lasts);
            self.reach.gather(now, site, radio, &mut audience);
        }
        for hearer in &audience {
            let other = &mut self.radios[hearer.radio];
            other.ear.signal_starts(
                now,
                &self.hearing,
                emission.signal(radio, hearer),
                other.emission.is_none(),
            );
            if hearer.power_mw >= self.hearing.sensitivity_mw {
                site.charge_heard(hearer.radio, emission.purpose, emission.lasts);
            }
            self.notice_carrier(now, hearer.radio);
        }
        self.radios[radio].audience = audience;
        self.agenda.add(now + emission.lasts, (radio, Step::EndEmission));
    }

    pub(super) fn end_emission(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        let Some(emission) = self.radios[radio].emission.take() else { return };
        let mut audience = std::mem::take(&mut self.radios[radio].audience);
        let mut reached_addressee = false;
        for hearer in audience.drain(..) {
            let signal = emission.signal(radio, &hearer);
            if let Some(reception) = self.radios[hearer.radio].ear.signal_ends(now, &self.hearing, signal) {
                reached_addressee |= self.decode(now, site, radio, hearer, emission, &reception);
            }
            self.notice_carrier(now, hearer.radio);
        }
        self.radios[radio].audience = audience;
        self.follow_carrier(now, radio);
        let phy = &self.hearing.phy;
        match emission.content {
            Content::Frame { to: Some(to) } if reached_addressee => {
                let mode = phy.ack_mode(emission.mode);
                let size = self.radios[radio].exchange.map_or(ACK, |exchange| exchange.ack_size());
                let ack = Emission {
                    content: Content::Ack { to: radio },
                    mode,
                    lasts: phy.airtime(size, mode),
                    ..emission
                };
                self.agenda.add(now + phy.sifs, (to, Step::SendAck(ack)));
            }
            Content::Frame { to: Some(_) } => {
                self.agenda.add(now + phy.ack_timeout(), (radio, Step::AckTimeout))
            }
            Content::Frame { to: None } => self.conclude(now, site, radio, false),
            Content::Ack { to } => self.conclude(now, site, to, reached_addressee),
            Content::Burst => self.agenda.add(now + phy.sifs, (radio, Step::EndListening)),
            Content::CfEnd => {}
        }
    }

    /// One radio has followed an emission to its end. Says whether any of it came whole and was for that radio.
    fn decode(
        &mut self,
        now: Instant,
        site: &mut Site,
        from: RadioIndex,
        hearer: Hearer,
        emission: Emission,
        reception: &Reception,
    ) -> bool {
        let (phy, radio) = (&self.hearing.phy, hearer.radio);
        let mut listed = site.delivery(now, from, radio, phy.rates[emission.mode]);
        let frames = match emission.content {
            Content::Frame { .. } => self.radios[from].exchange.map_or(1, |exchange| exchange.frames),
            _ => {
                listed = if listed < 1.0 { listed.powf(ACK_EXPOSURE) } else { listed };
                1
            }
        };
        // One bit for each frame that came whole. The frames of an aggregate are taken to be of one size.
        let part = |frame: usize| frame as f64 / frames as f64..(frame + 1) as f64 / frames as f64;
        let survivors =
            (0..frames).filter(|&frame| happens(&mut self.rng, reception.survival(part(frame)) * listed));
        let whole = survivors.fold(0_u64, |bits, frame| bits | 1 << frame);
        let access = &mut self.radios[radio].access;
        match emission.content {
            // EIFS: leave room for an ACK that this radio cannot know about.
            _ if whole == 0 => access.keep_quiet(now + phy.ack_wait(0)),
            Content::Frame { to: Some(to) } | Content::Ack { to } if to != radio => {
                access.set_nav(emission.nav)
            }
            Content::Frame { .. } => {
                self.radios[radio].meter.heard(now, from, Some(hearer.power_mw));
                self.take_frames(now, site, from, radio, whole);
                return true;
            }
            Content::Ack { .. } => return true,
            Content::CfEnd => access.reset_nav(now),
            Content::Burst => {}
        }
        false
    }

    /// Hands `radio`'s host, in order, those of the frames in `from`'s hand whose bits are set in `whole`.
    fn take_frames(
        &mut self,
        now: Instant,
        site: &mut Site,
        from: RadioIndex,
        radio: RadioIndex,
        whole: u64,
    ) {
        let Ok([sender, receiver]) = self.radios.get_disjoint_mut([from, radio]) else { return };
        let Some(exchange) = sender.exchange else { return };
        let buffer = receiver.reorder_buffers.entry((from, exchange.lane)).or_default();
        for (place, queued) in sender.in_hand().enumerate() {
            if queued.to.is_none() {
                if site.fits(from, radio, &queued.frame) {
                    site.deliver(now, from, radio, &queued.frame);
                }
                return;
            }
            if place == 0 {
                buffer.skip_to(queued.sequence);
            }
            // A retry of a frame that has arrived already is acknowledged again, and dropped.
            if whole >> place & 1 == 1 && !std::mem::replace(&mut queued.delivered, true) {
                buffer.insert(now, queued.sequence, queued.frame.clone());
            }
        }
        std::iter::from_fn(|| buffer.pop()).for_each(|frame| site.deliver(now, from, radio, &frame));
        if !buffer.is_empty() {
            self.agenda.add(now + REORDER_TIMEOUT, (radio, Step::ReorderTimeout));
        }
    }

    /// [`Self::follow_carrier`], where only the signals round a radio have changed. Most change nothing.
    #[inline]
    fn notice_carrier(&mut self, now: Instant, radio: RadioIndex) {
        let state = &self.radios[radio];
        if state.ear.senses_carrier(&self.hearing) != state.busy_since.is_some() {
            self.follow_carrier(now, radio);
        }
    }

    /// Brings a radio's busy time and back-offs into line with what it senses and does.
    pub(super) fn follow_carrier(&mut self, now: Instant, radio: RadioIndex) {
        let state = &mut self.radios[radio];
        let busy = state.emission.is_some() || state.ear.senses_carrier(&self.hearing);
        if busy {
            state.busy_since.get_or_insert(now);
        } else if let Some(since) = state.busy_since.take() {
            state.meter.busy += now.since(since);
        }
        let free = !busy && state.exchange.is_none();
        if free && !state.access.is_counting() {
            state.access.resume(now);
            self.set_alarm(now, radio);
        } else if !free && state.access.is_counting() {
            // A back-off that ends before the signal can be noticed ends anyway: that is a collision.
            state.alarm.take_if(|alarm| *alarm > now + DETECTION_TIME);
            state.access.freeze(state.alarm.unwrap_or(now), &self.hearing.phy);
        }
    }
}
