//! What one radio makes of the signals that reach it.

use std::time::Duration;

use hopcast_common::{Instant, micros};

use super::phy::{Mode, NOISE_DBM, Phy};
use crate::air::RadioIndex;
use crate::air::meter::linear;
use crate::mesh::{Capture, Wifi};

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
    pub fn new(wifi: &Wifi) -> Self {
        Self {
            phy: Phy::new(wifi.standard),
            sensitivity_mw: linear(wifi.sensitivity_dbm),
            noise_mw: linear(NOISE_DBM),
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

struct Reception {
    from: RadioIndex,
    power_mw: f64,
    mode: Mode,
    started: Instant,
    judged_until: Instant,
    damage: f64,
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
            (Some(first), _) if audible && hearing.capture == Capture::None => first.damage = f64::INFINITY,
            (None, Some(mode)) if listening && audible && stands_out(signal.power_mw) => {
                let (Signal { from, power_mw, .. }, body) = (signal, now + hearing.phy.preamble);
                self.reception =
                    Some(Reception { from, power_mw, mode, started: now, judged_until: body, damage: 0.0 });
            }
            _ => {}
        }
    }

    /// If this was the frame being received, the chance that it came through whole.
    pub fn signal_ends(&mut self, now: Instant, hearing: &Hearing, signal: Signal) -> Option<f64> {
        self.judge(now, hearing);
        self.signals -= 1;
        // Silence is exactly zero, so rounding errors do not build up.
        self.energy_mw = if self.signals == 0 { 0.0 } else { self.energy_mw - signal.power_mw };
        let reception = self.reception.take_if(|reception| reception.from == signal.from)?;
        Some(if reception.damage == 0.0 { 1.0 } else { (-reception.damage).exp() })
    }

    /// Accounts for the part of the frame received since the interference last changed.
    fn judge(&mut self, now: Instant, hearing: &Hearing) {
        let Some(frame) = self.reception.as_mut().filter(|frame| frame.judged_until < now) else { return };
        let sinr = frame.power_mw / (hearing.noise_mw + (self.energy_mw - frame.power_mw).max(0.0));
        frame.damage += hearing.phy.damage(frame.mode, sinr, now.since(frame.judged_until));
        frame.judged_until = now;
    }
}
