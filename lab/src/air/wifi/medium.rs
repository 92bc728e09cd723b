//! A signal's way to every radio that hears it, and what each does about it.

use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::radio::Purpose;

use super::ear::{DETECTION_TIME, Signal};
use super::phy::{ACK, Mode};
use super::reach::Hearer;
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
    pub purpose: Option<Purpose>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// The frame in hand, for one radio or for all.
    Frame {
        to: Option<RadioIndex>,
    },
    Ack {
        to: RadioIndex,
    },
    Burst,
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
        state.emission = Some(emission);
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
            if let Some(survival) = self.radios[hearer.radio].ear.signal_ends(now, &self.hearing, signal) {
                reached_addressee |= self.decode(now, site, radio, hearer, emission, survival);
            }
            self.notice_carrier(now, hearer.radio);
        }
        self.radios[radio].audience = audience;
        self.follow_carrier(now, radio);
        let phy = &self.hearing.phy;
        match emission.content {
            Content::Frame { to: Some(to) } if reached_addressee => {
                let mode = phy.ack_mode(emission.mode);
                let ack = Emission {
                    content: Content::Ack { to: radio },
                    mode,
                    lasts: phy.airtime(ACK, mode),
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
        }
    }

    /// One radio has followed an emission to its end. Says whether it came whole and was for that radio.
    fn decode(
        &mut self,
        now: Instant,
        site: &mut Site,
        from: RadioIndex,
        hearer: Hearer,
        emission: Emission,
        survival: f64,
    ) -> bool {
        let (phy, radio) = (&self.hearing.phy, hearer.radio);
        let mut listed = site.delivery(now, from, radio, phy.rates[emission.mode]);
        if listed < 1.0 && matches!(emission.content, Content::Ack { .. }) {
            listed = listed.powf(ACK_EXPOSURE);
        }
        if !happens(&mut self.rng, survival * listed) {
            // EIFS: leave room for an ACK that this radio cannot know about.
            self.radios[radio].access.keep_quiet(now + phy.ack_wait(0));
            return false;
        }
        match emission.content {
            Content::Frame { to: Some(to) } if to != radio => {
                self.radios[radio].access.set_nav(now + phy.ack_wait(emission.mode));
                false
            }
            Content::Frame { to } => {
                self.radios[radio].meter.heard(now, from, Some(hearer.power_mw));
                // A retry of a frame that has arrived already is acknowledged again, and dropped.
                let fresh = self.radios[from].in_hand().filter(|queued| !queued.delivered);
                if let Some(queued) = fresh.filter(|queued| site.fits(from, radio, &queued.frame)) {
                    queued.delivered = to.is_some();
                    site.deliver(now, from, radio, &queued.frame);
                }
                true
            }
            Content::Ack { to } => to == radio,
            Content::Burst => false,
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
