//! A frame's way from winning the air to its ACK, its retry or its end.

use std::time::Duration;

use hopcast_common::{Instant, Size};

use super::access::{Discipline, Queued};
use super::ear::DETECTION_TIME;
use super::medium::{Content, Emission};
use super::phy::Mode;
use super::rate_control::RateControl;
use super::{Radio, Step, WifiAir};
use crate::air::{Loss, RadioIndex, Site};

/// The MAC header, LLC and checksum round an IP packet, and the QoS field that 802.11e adds.
const LINK_HEADERS: Size = Size::bytes(36);
const QOS_FIELD: Size = Size::bytes(2);

/// One attempt at the first frame of a lane.
#[derive(Clone, Copy)]
pub(super) struct Exchange {
    pub lane: usize,
    mode: Mode,
    /// The frame's time on the air.
    airtime: Duration,
    /// With its ACK.
    lasts: Duration,
    /// When the lane must give up the air.
    txop_ends: Instant,
}

impl Radio {
    pub(super) fn in_hand(&mut self) -> Option<&mut Queued> {
        self.access.lanes[self.exchange?.lane].queue.front_mut()
    }
}

impl WifiAir {
    pub(super) fn set_alarm(&mut self, now: Instant, radio: RadioIndex) {
        let Radio { access, alarm, .. } = &mut self.radios[radio];
        if !access.is_counting() {
            return;
        }
        let due = access.turns(&self.hearing.phy).map(|(_, due)| due.max(now)).min();
        if let Some(due) = due.filter(|due| Some(*due) != *alarm) {
            self.agenda.add(due, (radio, Step::Alarm));
        }
        *alarm = due;
    }

    /// Gives the air to the lane whose back-off has run out.
    pub(super) fn ring(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        let state = &mut self.radios[radio];
        if state.alarm.take_if(|alarm| *alarm == now).is_none() {
            return;
        }
        let due = state.access.turns(&self.hearing.phy).filter(|(_, due)| *due <= now).map(|(lane, _)| lane);
        let due: smallvec::SmallVec<[usize; 4]> = due.collect();
        let Some(&winner) = due.iter().max_by_key(|lane| state.access.lanes[**lane].discipline) else {
            return self.set_alarm(now, radio);
        };
        let exchange = self.plan(now, site, radio, winner);
        if !self.timetable_allows(now, site, radio, exchange) {
            return self.set_alarm(now, radio);
        }
        self.radios[radio].exchange = Some(exchange);
        self.follow_carrier(now, radio);
        for loser in due.into_iter().filter(|lane| *lane != winner) {
            self.radios[radio].access.lanes[loser].back_off(&mut self.rng, true);
        }
        let Some(Queued { frame, .. }) = self.radios[radio].in_hand() else { return };
        let (purpose, burst) = (frame.purpose(), frame.settings.black_burst);
        match burst.filter(|_| self.radios[radio].access.lanes[winner].discipline == Discipline::BlackBurst) {
            Some(priority) => {
                // Each step of priority outlasts the listening that follows a shorter burst.
                let lasts = self.hearing.phy.space(1) * (u32::from(priority) + 1);
                self.emit(now, site, radio, Emission { content: Content::Burst, mode: 0, lasts, purpose });
            }
            None => self.send_frame(now, site, radio),
        }
    }

    fn plan(&mut self, now: Instant, site: &Site, radio: RadioIndex, lane: usize) -> Exchange {
        let mode = self.choose_mode(now, site, radio, lane);
        let (phy, state) = (&self.hearing.phy, &self.radios[radio].access.lanes[lane]);
        let Queued { frame, to, .. } = &state.queue[0];
        let has_qos = matches!(state.discipline, Discipline::Edca(_) | Discipline::Reserved(_));
        let airtime =
            phy.airtime(frame.size + LINK_HEADERS + if has_qos { QOS_FIELD } else { Size::ZERO }, mode);
        let lasts = airtime + to.map_or(Duration::ZERO, |_| phy.ack_wait(mode));
        Exchange { lane, mode, airtime, lasts, txop_ends: now + state.txop_limit }
    }

    fn choose_mode(&mut self, now: Instant, site: &Site, radio: RadioIndex, lane: usize) -> Mode {
        let phy = &self.hearing.phy;
        let Queued { frame, to, attempts, .. } = &self.radios[radio].access.lanes[lane].queue[0];
        let (asked, failures) = (frame.settings.rate.map(|rate| phy.mode_for(rate)), *attempts);
        let Some(to) = *to else {
            return asked.or(self.settings.multicast_rate.map(|rate| phy.mode_for(rate))).unwrap_or(0);
        };
        asked.or(self.fixed_mode(site, radio, to)).unwrap_or_else(|| {
            let Radio { rate_controls, meter, .. } = &mut self.radios[radio];
            let snr = || meter.signal_mw(to).map(|signal| signal / self.hearing.noise_mw);
            rate_controls.entry(to).or_insert_with(|| RateControl::new(now, phy, snr())).choose(failures)
        })
    }

    /// Whether reservations let the exchange start now. If not, its lane waits until they do.
    fn timetable_allows(
        &mut self,
        now: Instant,
        site: &mut Site,
        radio: RadioIndex,
        exchange: Exchange,
    ) -> bool {
        let Some(timetable) = &self.timetable else { return true };
        let lane = &mut self.radios[radio].access.lanes[exchange.lane];
        match timetable.earliest(now, radio, lane.discipline, exchange.lasts) {
            Some(start) if start == now => return true,
            Some(start) => lane.defer(&mut self.rng, start),
            None => {
                if let Some(queued) = lane.queue.pop_front().filter(|queued| !queued.delivered) {
                    site.lose(&queued.frame, Loss::TooLarge);
                }
            }
        }
        false
    }

    /// After a black burst: sends, unless another's burst is still on the air.
    pub(super) fn end_listening(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        if self.radios[radio].busy_since.is_some_and(|since| since + DETECTION_TIME <= now) {
            self.radios[radio].exchange = None;
            self.follow_carrier(now, radio);
        } else {
            self.send_frame(now, site, radio);
        }
    }

    pub(super) fn send_frame(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        let state = &mut self.radios[radio];
        let (Some(Exchange { mode, airtime, .. }), Some(queued)) = (state.exchange, state.in_hand()) else {
            return;
        };
        queued.attempts += 1;
        let (content, purpose) = (Content::Frame { to: queued.to }, queued.frame.purpose());
        self.emit(now, site, radio, Emission { content, mode, lasts: airtime, purpose });
    }

    pub(super) fn send_ack(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, ack: Emission) {
        match ack.content {
            Content::Ack { to } if self.radios[radio].emission.is_some() => {
                self.agenda.add(now + ack.lasts, (to, Step::AckTimeout));
            }
            _ => self.emit(now, site, radio, ack),
        }
    }

    /// Ends an attempt: the frame is done with, or waits for another.
    pub(super) fn conclude(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, acknowledged: bool) {
        let Radio { access, exchange, rate_controls, meter, .. } = &mut self.radios[radio];
        let Some(done) = exchange.take() else { return };
        let lane = &mut access.lanes[done.lane];
        let Queued { frame, to, attempts, delivered } = &lane.queue[0];
        let retrying =
            to.is_some() && !acknowledged && *attempts < frame.settings.attempts.unwrap_or(self.attempts);
        if let Some(to) = *to {
            let mut control = rate_controls.get_mut(&to);
            control.iter_mut().for_each(|control| control.learn(now, done.mode, acknowledged));
            if !retrying {
                let usual = control
                    .filter(|_| frame.settings.rate.is_none())
                    .map_or(done.mode, |control| control.best());
                meter.sent(now, to, self.hearing.phy.rates[usual], *attempts, acknowledged);
            }
            if !retrying && !delivered {
                site.lose(frame, Loss::AttemptsSpent);
            }
        }
        if !retrying {
            lane.queue.pop_front();
        }
        lane.back_off(&mut self.rng, retrying);
        if acknowledged {
            self.keep_air(now, site, radio, done);
        }
        self.follow_carrier(now, radio);
    }

    /// Goes on to the lane's next frame, if that fits in its transmission opportunity.
    fn keep_air(&mut self, now: Instant, site: &Site, radio: RadioIndex, done: Exchange) {
        let (start, lane) = (now + self.hearing.phy.sifs, &self.radios[radio].access.lanes[done.lane]);
        if start >= done.txop_ends || lane.queue.is_empty() {
            return;
        }
        let discipline = lane.discipline;
        let next = Exchange { txop_ends: done.txop_ends, ..self.plan(now, site, radio, done.lane) };
        let allowed = |timetable: &super::Timetable| {
            timetable.earliest(start, radio, discipline, next.lasts) == Some(start)
        };
        if start + next.lasts <= done.txop_ends && self.timetable.as_ref().is_none_or(allowed) {
            self.radios[radio].exchange = Some(next);
            self.agenda.add(start, (radio, Step::SendNext));
        }
    }
}
