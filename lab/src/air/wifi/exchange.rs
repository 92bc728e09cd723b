//! The way of a frame, or of an aggregate of frames, from winning the air to its ACK, its retry or its end.

use std::time::Duration;

use hopcast_common::radio::AccessClass;
use hopcast_common::{Instant, Size, micros, millis};

use super::access::{Discipline, Lane, Queued};
use super::ear::DETECTION_TIME;
use super::medium::{Content, Emission};
use super::minstrel_ht::MinstrelHt;
use super::phy::{ACK, BLOCK_ACK, CF_END, Mode};
use super::rate_control::RateControl;
use super::{Radio, Step, WifiAir};
use crate::air::{Loss, RadioIndex, Site};

/// The MAC header, LLC and checksum round an IP packet, the QoS field that 802.11e adds, and the
/// delimiter and mean padding of a frame in an A-MPDU.
const LINK_HEADERS: Size = Size::bytes(36);
const QOS_FIELD: Size = Size::bytes(2);
const DELIMITER: Size = Size::bytes(6);

/// The limits of an A-MPDU: what a block ack covers, what a receiver buffers and what a preamble can announce.
const MAX_AGGREGATE_FRAMES: usize = 64;
const MAX_AGGREGATE: Size = Size::bytes(65_535);
const LONGEST_AGGREGATE: Duration = micros(5484);

/// A frame that block acks report missing is sent again until it is this old, as in ns-3.
const FRAME_LIFETIME: Duration = millis(500);

/// One attempt at the first frames of a lane.
#[derive(Clone, Copy)]
pub(super) struct Exchange {
    pub lane: usize,
    pub frames: usize,
    mode: Mode,
    /// Their time on the air.
    airtime: Duration,
    /// With their ACK.
    lasts: Duration,
    /// When the lane must give up the air.
    txop_ends: Instant,
}

impl Exchange {
    pub fn ack_size(&self) -> Size {
        if self.frames > 1 { BLOCK_ACK } else { ACK }
    }
}

impl Radio {
    pub(super) fn in_hand(&mut self) -> impl Iterator<Item = &mut Queued> {
        let exchange = self.exchange.map(|it| self.access.lanes[it.lane].queue.iter_mut().take(it.frames));
        exchange.into_iter().flatten()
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
        let txop_ends = now + state.access.lanes[winner].txop_limit;
        let exchange = self.plan(now, site, radio, winner, txop_ends);
        if !self.timetable_allows(now, site, radio, exchange) {
            return self.set_alarm(now, radio);
        }
        self.radios[radio].exchange = Some(exchange);
        self.follow_carrier(now, radio);
        for loser in due.into_iter().filter(|lane| *lane != winner) {
            self.radios[radio].access.lanes[loser].back_off(&mut self.rng, true);
        }
        let Some(Queued { frame, .. }) = self.radios[radio].in_hand().next() else { return };
        let (purpose, burst) = (frame.purpose(), frame.settings.black_burst);
        match burst.filter(|_| self.radios[radio].access.lanes[winner].discipline == Discipline::BlackBurst) {
            Some(priority) => {
                // Each step of priority outlasts the listening that follows a shorter burst.
                let lasts = self.hearing.phy.space(1) * (u32::from(priority) + 1);
                self.emit(
                    now,
                    site,
                    radio,
                    Emission { content: Content::Burst, mode: 0, lasts, nav: now, purpose },
                );
            }
            None => self.send_frame(now, site, radio),
        }
    }

    fn plan(
        &mut self,
        now: Instant,
        site: &Site,
        radio: RadioIndex,
        lane: usize,
        txop_ends: Instant,
    ) -> Exchange {
        let mode = self.choose_mode(now, site, radio, lane);
        let (phy, state) = (&self.hearing.phy, &mut self.radios[radio].access.lanes[lane]);
        let (to, is_ht) = (state.queue[0].to, phy.high_throughput.is_some());
        let has_qos = is_ht || matches!(state.discipline, Discipline::Edca(_) | Discipline::Reserved(_));
        let headers = LINK_HEADERS + if has_qos { QOS_FIELD } else { Size::ZERO };
        let exchange_of = |frames, size| {
            let airtime = phy.airtime(size, mode);
            let exchange = Exchange { lane, frames, mode, airtime, lasts: airtime, txop_ends };
            let ack = to.map(|_| phy.sifs + phy.airtime(exchange.ack_size(), phy.ack_mode(mode)));
            Exchange { lasts: airtime + ack.unwrap_or_default(), ..exchange }
        };
        let alone = exchange_of(1, state.queue[0].frame.size + headers);
        let aggregates = match state.discipline {
            Discipline::Dcf => true,
            Discipline::Edca(class) => class != AccessClass::Voice,
            Discipline::BlackBurst | Discipline::Reserved(_) => false,
        };
        if !(is_ht && aggregates && to.is_some()) {
            return alone;
        }
        state.gather_first_station();
        let limit = if state.txop_limit.is_zero() { LONGEST_AGGREGATE } else { txop_ends.since(now) };
        let sizes =
            state.queue.iter().take_while(|queued| queued.to == to).scan(Size::ZERO, |size, queued| {
                *size += queued.frame.size + headers + DELIMITER;
                (*size <= MAX_AGGREGATE).then_some(*size)
            });
        let longer =
            (1..=MAX_AGGREGATE_FRAMES).zip(sizes).skip(1).map(|(frames, size)| exchange_of(frames, size));
        longer.take_while(|exchange| exchange.lasts <= limit).last().unwrap_or(alone)
    }

    fn choose_mode(&mut self, now: Instant, site: &Site, radio: RadioIndex, lane: usize) -> Mode {
        let phy = &self.hearing.phy;
        let Lane { queue, failures, .. } = &self.radios[radio].access.lanes[lane];
        let (asked, failures) = (queue[0].frame.settings.rate, *failures);
        let Some(to) = queue[0].to else {
            return asked.or(self.settings.multicast_rate).map_or(0, |rate| phy.multicast_mode_for(rate));
        };
        if let Some(mode) = asked.map(|rate| phy.mode_for(rate)).or(self.fixed_mode(site, radio, to)) {
            return mode;
        }
        let Radio { rate_controls, minstrels, meter, .. } = &mut self.radios[radio];
        if phy.high_throughput.is_some() {
            let minstrel = minstrels.entry(to).or_insert_with(|| MinstrelHt::new(now, phy, &mut self.rng));
            return minstrel.choose(phy, failures).unwrap_or(phy.data_modes.start);
        }
        let snr = || meter.signal_mw(to).map(|signal| signal / self.hearing.noise_mw);
        rate_controls.entry(to).or_insert_with(|| RateControl::new(now, phy, snr())).choose(failures)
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
        state.in_hand().for_each(|queued| queued.attempts = queued.attempts.saturating_add(1));
        let (Some(exchange), Some(first)) = (state.exchange, state.in_hand().next()) else { return };
        let (content, purpose) = (Content::Frame { to: first.to }, first.frame.purpose());
        let claims_txop = self.hearing.phy.high_throughput.is_some() && first.to.is_some();
        let nav = (now + exchange.lasts).max(if claims_txop { exchange.txop_ends } else { now });
        self.emit(
            now,
            site,
            radio,
            Emission { content, mode: exchange.mode, lasts: exchange.airtime, nav, purpose },
        );
    }

    pub(super) fn send_cf_end(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) {
        if self.radios[radio].emission.is_none() {
            let lasts = self.hearing.phy.airtime(CF_END, 0);
            let purpose = self.radios[radio].last_purpose;
            self.emit(
                now,
                site,
                radio,
                Emission { content: Content::CfEnd, mode: 0, lasts, nav: now, purpose },
            );
        }
    }

    pub(super) fn send_ack(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, ack: Emission) {
        match ack.content {
            Content::Ack { to } if self.radios[radio].emission.is_some() => {
                self.agenda.add(now + ack.lasts, (to, Step::AckTimeout));
            }
            _ => self.emit(now, site, radio, ack),
        }
    }

    /// Ends an attempt: each of its frames is done with, or waits for another.
    pub(super) fn conclude(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, acknowledged: bool) {
        let Some(done) = self.radios[radio].exchange.take() else { return };
        let (retrying, usual) = self.learn(now, radio, done, acknowledged);
        let (phy, Radio { access, meter, .. }) = (&self.hearing.phy, &mut self.radios[radio]);
        let lane = &mut access.lanes[done.lane];
        let (to, mut unsettled) = (lane.queue[0].to, done.frames);
        lane.queue.retain(|queued| {
            let Some(left) = unsettled.checked_sub(1) else { return true };
            unsettled = left;
            let arrived = acknowledged && queued.delivered;
            let is_stale = phy.high_throughput.is_some() && now.since(queued.since) > FRAME_LIFETIME;
            let stays = !arrived && !is_stale && (retrying || acknowledged);
            if let Some(to) = to.filter(|_| !stays) {
                meter.sent(now, to, phy.rates[usual], queued.attempts, arrived);
                if !queued.delivered {
                    site.lose(&queued.frame, Loss::AttemptsSpent);
                }
            }
            stays
        });
        lane.failures = if retrying { lane.failures + 1 } else { 0 };
        if !retrying && phy.high_throughput.is_some() {
            lane.yield_station(to);
        }
        lane.back_off(&mut self.rng, retrying);
        if acknowledged {
            self.keep_air(now, site, radio, done);
        }
        self.follow_carrier(now, radio);
    }

    /// Tells rate control how an attempt went. Returns whether to repeat it whole, and the station's usual mode.
    fn learn(&mut self, now: Instant, radio: RadioIndex, done: Exchange, acknowledged: bool) -> (bool, Mode) {
        let Radio { access, rate_controls, minstrels, .. } = &mut self.radios[radio];
        let Lane { queue, failures, .. } = &access.lanes[done.lane];
        let (Some(to), settings) = (queue[0].to, queue[0].frame.settings) else { return (false, done.mode) };
        let mut retrying = !acknowledged && failures + 1 < settings.attempts.unwrap_or(self.attempts);
        let mut usual = None;
        if let Some(control) = rate_controls.get_mut(&to) {
            control.learn(now, done.mode, acknowledged);
            usual = Some(control.best());
        }
        if let Some(minstrel) = minstrels.get_mut(&to) {
            let arrived = queue.iter().take(done.frames).filter(|it| acknowledged && it.delivered).count();
            minstrel.learn(done.mode, done.frames, arrived);
            if settings.attempts.is_none() {
                retrying = !acknowledged && minstrel.choose(&self.hearing.phy, failures + 1).is_some();
            }
            if !retrying {
                minstrel.restart_chain(now);
            }
            usual = Some(minstrel.best());
        }
        (retrying, usual.filter(|_| settings.rate.is_none()).unwrap_or(done.mode))
    }

    /// Goes on to the lane's next frames, if they fit in its transmission opportunity.
    fn keep_air(&mut self, now: Instant, site: &Site, radio: RadioIndex, done: Exchange) {
        let (start, lane) = (now + self.hearing.phy.sifs, &self.radios[radio].access.lanes[done.lane]);
        if start >= done.txop_ends {
            return;
        }
        let (discipline, is_empty) = (lane.discipline, lane.queue.is_empty());
        let next = (!is_empty).then(|| self.plan(start, site, radio, done.lane, done.txop_ends));
        let fits = |next: &Exchange| {
            let allows =
                |it: &super::Timetable| it.earliest(start, radio, discipline, next.lasts) == Some(start);
            start + next.lasts <= done.txop_ends && self.timetable.as_ref().is_none_or(allows)
        };
        let phy = &self.hearing.phy;
        if let Some(next) = next.filter(fits) {
            self.radios[radio].exchange = Some(next);
            self.agenda.add(start, (radio, Step::SendNext));
        } else if phy.high_throughput.is_some() && start + phy.airtime(CF_END, 0) < done.txop_ends {
            self.agenda.add(start, (radio, Step::SendCfEnd));
        }
    }
}
