//! What one radio makes of the signals that reach it.

use std::ops::Range;
use std::time::Duration;

use hopcast_common::{Instant, micros};
use smallvec::SmallVec;

use super::phy::{Mode, Phy};
use crate::air::RadioIndex;
use crate::air::meter::linear;
use crate::mesh::{Capture, HighThroughput, Wifi};

/// A radio takes this long to notice a frame, and needs it this far above all else, as in ns-3.
pub(super) const DETECTION_TIME: Duration = micros(4);
const DETECTION_DB: f64 = 4.0;

/// What all the radios' receivers have in common.
pub(super) struct Hearing {
    pub phy: Phy,
    pub sensitivity_mw: f64,
    pub noise_mw: f64,
    detection_ratio: f64,
    capture: Capture,
}

impl Hearing {
    pub fn new(wifi: &Wifi, high_throughput: Option<HighThroughput>) -> Self {
        let phy = Phy::new(wifi.standard, high_throughput);
        Self {
            sensitivity_mw: linear(wifi.sensitivity_dbm),
            noise_mw: phy.noise_mw(),
            phy,
            detection_ratio: linear(DETECTION_DB),
            capture: wifi.capture,
        }
    }
}

/// One transmission, as one radio gets it.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub from: RadioIndex,
    pub power_mw: f64,
    /// `None` for bare energy.
    pub mode: Option<Mode>,
}

#[derive(Default)]
pub(super) struct Ear {
    energy_mw: f64,
    signals: u32,
    reception: Option<Reception>,
}

/// A transmission that a radio has locked on to.
pub(super) struct Reception {
    from: RadioIndex,
    power_mw: f64,
    mode: Mode,
    started: Instant,
    /// Where its frames begin, after the preamble.
    body: Instant,
    judged_until: Instant,
    /// Each span that took damage, and how much.
    damage: SmallVec<[(Range<Instant>, f64); 2]>,
    destroyed: bool,
}

impl Reception {
    /// The chance that the frame which fills this part of the body, from 0 to 1, came through whole.
    pub fn survival(&self, part: Range<f64>) -> f64 {
        let at = |share: f64| self.body + self.judged_until.since(self.body).mul_f64(share);
        let within = |(span, damage): &(Range<Instant>, f64)| {
            let overlap = span.end.min(at(part.end)).since(span.start.max(at(part.start)));
            damage * overlap.div_duration_f64(span.end.since(span.start))
        };
        if self.destroyed { 0.0 } else { (-self.damage.iter().map(within).sum::<f64>()).exp() }
    }
}

impl Ear {
    pub fn senses_carrier(&self, hearing: &Hearing) -> bool {
        self.reception.is_some() || self.energy_mw >= hearing.sensitivity_mw
    }

    /// Gives up the frame being received, as a radio does when it starts to send.
    pub fn stop_listening(&mut self) {
        self.reception = None;
    }

    pub fn signal_starts(&mut self, now: Instant, hearing: &Hearing, signal: Signal, listening: bool) {
        self.judge(now, hearing);
        self.signals += 1;
        self.energy_mw += signal.power_mw;
        let audible = signal.power_mw >= hearing.sensitivity_mw;
        let (all_mw, ratio) = (self.energy_mw + hearing.noise_mw, hearing.detection_ratio);
        let stands_out = |power_mw: f64| power_mw >= ratio * (all_mw - power_mw);
        self.reception.take_if(|first| now < first.started + DETECTION_TIME && !stands_out(first.power_mw));
        match (&mut self.reception, signal.mode) {
            (Some(first), _) if audible && hearing.capture == Capture::None => first.destroyed = true,
            (None, Some(mode)) if listening && audible && stands_out(signal.power_mw) => {
                let (Signal { from, power_mw, .. }, body) = (signal, now + hearing.phy.preamble(mode));
                self.reception = Some(Reception {
                    from,
                    power_mw,
                    mode,
                    started: now,
                    body,
                    judged_until: body,
                    damage: SmallVec::new(),
                    destroyed: false,
                });
            }
            _ => {}
        }
    }

    /// Returns the reception, if this was the signal being received.
    pub fn signal_ends(&mut self, now: Instant, hearing: &Hearing, signal: Signal) -> Option<Reception> {
        self.judge(now, hearing);
        self.signals -= 1;
        // Silence is exactly zero, so rounding errors do not build up.
        self.energy_mw = if self.signals == 0 { 0.0 } else { self.energy_mw - signal.power_mw };
        self.reception.take_if(|reception| reception.from == signal.from)
    }

    /// Accounts for the part of the frame received since the interference last changed.
    fn judge(&mut self, now: Instant, hearing: &Hearing) {
        let Some(frame) = self.reception.as_mut().filter(|frame| frame.judged_until < now) else { return };
        let sinr = frame.power_mw / (hearing.noise_mw + (self.energy_mw - frame.power_mw).max(0.0));
        let damage = hearing.phy.damage(frame.mode, sinr, now.since(frame.judged_until));
        if damage > 0.0 {
            frame.damage.push((frame.judged_until..now, damage.min(f64::MAX)));
        }
        frame.judged_until = now;
    }
}
