//! One radio's PHY receiver: carrier sense, preamble detection, capture and frame errors.
//!
//! A frame is judged by its SINR, as in ns-3, or where a capture threshold is set, by thresholds alone, as in ns-2.

use std::ops::Range;
use std::time::Duration;

use hopcast_common::{Instant, micros};
use smallvec::SmallVec;

use super::phy::{Mode, Phy};
use crate::air::RadioIndex;
use crate::air::decibel::from_db;
use crate::mesh::{Capture, RadioRules, Wifi};

/// Preamble detection takes this long, and needs this SINR, as in ns-3.
pub(super) const DETECTION_TIME: Duration = micros(4);
const DETECTION_DB: f64 = 4.0;

/// What all the radios' receivers have in common.
pub(super) struct ReceiverConfig {
    phy: Phy,
    pub sensitivity_mw: f64,
    pub carrier_sense_mw: f64,
    noise_mw: f64,
    detection_ratio: f64,
    capture: Capture,
    /// The capture threshold, if frames are judged by thresholds.
    capture_ratio: Option<f64>,
}

impl ReceiverConfig {
    pub fn new(wifi: &Wifi, rules: &RadioRules, carrier_sense_dbm: f64, phy: Phy) -> Self {
        Self {
            sensitivity_mw: from_db(wifi.sensitivity_dbm),
            carrier_sense_mw: from_db(carrier_sense_dbm),
            noise_mw: phy.noise_mw(),
            phy,
            detection_ratio: from_db(DETECTION_DB),
            capture: wifi.capture,
            capture_ratio: rules.capture_db.map(from_db),
        }
    }

    /// The probability that a full-sized frame above the sensitivity is received, with no interference.
    pub fn delivery_ratio(&self, mode: Mode, power_mw: f64) -> f64 {
        match self.capture_ratio {
            Some(_) => 1.0,
            None => self.phy.success_probability(mode, power_mw / self.noise_mw),
        }
    }

    /// Under thresholds, signals too weak to notice do not add up.
    fn ignores(&self, signal: Signal) -> bool {
        self.capture_ratio.is_some() && signal.power_mw < self.noticed_mw()
    }

    /// The weakest signal that a radio notices by itself.
    pub fn noticed_mw(&self) -> f64 {
        self.sensitivity_mw.min(self.carrier_sense_mw)
    }
}

/// What becomes of a signal when it starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Overlap {
    /// It is sensed, but the frame being received is stronger by the capture threshold.
    Captured,
    Other,
}

/// One transmission, as one radio receives it.
#[derive(Clone, Copy)]
pub(super) struct Signal {
    pub from: RadioIndex,
    pub power_mw: f64,
    /// `None` for energy with no preamble.
    pub mode: Option<Mode>,
    pub duration: Duration,
}

#[derive(Default)]
pub(super) struct PhyReceiver {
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
    ends: Instant,
    /// Where its frames begin, after the preamble.
    body: Instant,
    evaluated_until: Instant,
    /// Each span with a risk of errors, and its error exponent.
    errors: SmallVec<[(Range<Instant>, f64); 2]>,
    destroyed: bool,
}

impl Reception {
    fn new(now: Instant, config: &ReceiverConfig, signal: Signal, destroyed: bool) -> Self {
        let Signal { from, power_mw, duration, .. } = signal;
        let mode = signal.mode.unwrap_or_default();
        let (ends, body) = (now + duration, now + config.phy.preamble(mode));
        let errors = SmallVec::new();
        Self { from, power_mw, mode, started: now, ends, body, evaluated_until: body, errors, destroyed }
    }

    /// The probability that the frame in this part of the body, from 0 to 1, has no error.
    pub fn success_probability(&self, part: Range<f64>) -> f64 {
        let at = |share: f64| self.body + self.evaluated_until.since(self.body).mul_f64(share);
        let within = |(span, error_exponent): &(Range<Instant>, f64)| {
            let overlap = span.end.min(at(part.end)).since(span.start.max(at(part.start)));
            error_exponent * overlap.div_duration_f64(span.end.since(span.start))
        };
        if self.destroyed { 0.0 } else { (-self.errors.iter().map(within).sum::<f64>()).exp() }
    }
}

impl PhyReceiver {
    pub fn senses_carrier(&self, config: &ReceiverConfig) -> bool {
        self.reception.is_some() || self.energy_mw >= config.carrier_sense_mw
    }

    /// Abandons the frame being received, as a radio does when it starts to transmit.
    pub fn abort_reception(&mut self, config: &ReceiverConfig) {
        match &mut self.reception {
            // It stays locked on to the frame, and so cannot receive another.
            Some(reception) if config.capture_ratio.is_some() => reception.destroyed = true,
            _ => self.reception = None,
        }
    }

    pub fn signal_starts(
        &mut self,
        now: Instant,
        config: &ReceiverConfig,
        signal: Signal,
        listening: bool,
    ) -> Overlap {
        if config.ignores(signal) {
            return Overlap::Other;
        }
        self.accumulate_errors(now, config);
        self.signals += 1;
        self.energy_mw += signal.power_mw;
        let Some(ratio) = config.capture_ratio else {
            self.lock_by_sinr(now, config, signal, listening);
            return Overlap::Other;
        };
        // The radio locks on to the first signal that it senses, even one too weak to decode.
        match &mut self.reception {
            None => {
                let decodable = listening && signal.power_mw >= config.sensitivity_mw;
                self.reception = Some(Reception::new(now, config, signal, !decodable));
            }
            Some(first) if config.capture == Capture::Sinr && first.power_mw >= ratio * signal.power_mw => {
                return Overlap::Captured;
            }
            // Both are lost, and the radio is held by whichever ends later.
            Some(first) if now + signal.duration > first.ends => {
                *first = Reception::new(now, config, signal, true)
            }
            Some(first) => first.destroyed = true,
        }
        Overlap::Other
    }

    fn lock_by_sinr(&mut self, now: Instant, config: &ReceiverConfig, signal: Signal, listening: bool) {
        let above_sensitivity = signal.power_mw >= config.sensitivity_mw;
        let (all_mw, ratio) = (self.energy_mw + config.noise_mw, config.detection_ratio);
        let is_detectable = |power_mw: f64| power_mw >= ratio * (all_mw - power_mw);
        self.reception
            .take_if(|first| now < first.started + DETECTION_TIME && !is_detectable(first.power_mw));
        match (&mut self.reception, signal.mode) {
            (Some(first), _) if signal.power_mw >= config.noticed_mw() && config.capture == Capture::None => {
                first.destroyed = true
            }
            (None, Some(_)) if listening && above_sensitivity && is_detectable(signal.power_mw) => {
                self.reception = Some(Reception::new(now, config, signal, false));
            }
            _ => {}
        }
    }

    /// Returns the reception, if this was the signal being received.
    pub fn signal_ends(
        &mut self,
        now: Instant,
        config: &ReceiverConfig,
        signal: Signal,
    ) -> Option<Reception> {
        if config.ignores(signal) {
            return None;
        }
        self.accumulate_errors(now, config);
        self.signals -= 1;
        // With no signal the energy is exactly zero, so rounding errors do not build up.
        self.energy_mw = if self.signals == 0 { 0.0 } else { self.energy_mw - signal.power_mw };
        self.reception.take_if(|reception| reception.from == signal.from)
    }

    /// Accounts for the part of the frame received since the interference last changed.
    fn accumulate_errors(&mut self, now: Instant, config: &ReceiverConfig) {
        let Some(frame) = self.reception.as_mut().filter(|frame| frame.evaluated_until < now) else { return };
        if config.capture_ratio.is_some() {
            return;
        }
        let sinr = frame.power_mw / (config.noise_mw + (self.energy_mw - frame.power_mw).max(0.0));
        let error_exponent = config.phy.error_exponent(frame.mode, sinr, now.since(frame.evaluated_until));
        if error_exponent > 0.0 {
            frame.errors.push((frame.evaluated_until..now, error_exponent.min(f64::MAX)));
        }
        frame.evaluated_until = now;
    }
}
