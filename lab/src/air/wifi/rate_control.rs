//! One radio's choice of rate: the one asked for, a fixed one, or else Minstrel's for each station.

use std::collections::BTreeMap;

use hopcast_common::Instant;

use super::access::TxQueue;
use super::context::Context;
use super::exchange::{Exchange, Handshake};
use super::minstrel::Minstrel;
use super::minstrel_ht::MinstrelHt;
use super::phy::Mode;
use crate::air::counters::RadioCounters;
use crate::air::{Environment, RadioIndex};

#[derive(Default)]
pub(super) struct RateControl {
    legacy: BTreeMap<RadioIndex, Minstrel>,
    high_throughput: BTreeMap<RadioIndex, MinstrelHt>,
}

/// What follows from one attempt.
pub(super) struct RetryDecision {
    /// Whether to repeat the whole exchange.
    pub retry: bool,
    /// The mode that the radio's readings give for the station.
    pub reported_mode: Mode,
}

impl RateControl {
    /// The mode for the next attempt of `radio` at the head of `queue`.
    pub fn choose(
        &mut self,
        now: Instant,
        cx: &mut Context,
        env: &Environment,
        radio: RadioIndex,
        queue: &TxQueue,
        counters: &RadioCounters,
    ) -> Mode {
        let (phy, head) = (&cx.phy, &queue.mpdus[0]);
        let requested = head.frame.settings.rate;
        let Some(to) = head.to else {
            return requested.or(cx.settings.multicast_rate).map_or(0, |rate| phy.multicast_mode_for(rate));
        };
        if let Some(mode) = requested.map(|rate| phy.mode_for(rate)).or(cx.fixed_mode(env, radio, to)) {
            return mode;
        }
        if phy.high_throughput.is_some() {
            let minstrel =
                self.high_throughput.entry(to).or_insert_with(|| MinstrelHt::new(now, phy, &mut cx.rng));
            return minstrel.choose(phy, queue.failures).unwrap_or(phy.data_modes.start);
        }
        let snr = || counters.signal_mw(to).map(|signal| signal / phy.noise_mw());
        self.legacy.entry(to).or_insert_with(|| Minstrel::new(now, phy, snr())).choose(queue.failures)
    }

    /// Records the result of an exchange whose MPDUs are still at the head of `queue`.
    pub fn on_tx_status(
        &mut self,
        now: Instant,
        cx: &Context,
        queue: &TxQueue,
        exchange: Exchange,
        acknowledged: bool,
    ) -> RetryDecision {
        let TxQueue { mpdus, failures, .. } = queue;
        let (Some(to), settings) = (mpdus[0].to, mpdus[0].frame.settings) else {
            return RetryDecision { retry: false, reported_mode: exchange.mode };
        };
        let limit = match exchange.handshake {
            // An unanswered RTS says nothing about the data's rate.
            Handshake::Pending => {
                let retry = queue.rts_failures + 1 < cx.max_attempts;
                return RetryDecision { retry, reported_mode: exchange.mode };
            }
            Handshake::Done => cx.rules.long_attempts,
            Handshake::None => cx.max_attempts,
        };
        let mut retry = !acknowledged && failures + 1 < settings.attempts.unwrap_or(limit);
        let mut best = None;
        if let Some(minstrel) = self.legacy.get_mut(&to) {
            minstrel.on_tx_status(now, exchange.mode, acknowledged);
            best = Some(minstrel.best());
        }
        if let Some(minstrel) = self.high_throughput.get_mut(&to) {
            let arrived =
                mpdus.iter().take(exchange.frames).filter(|it| acknowledged && it.delivered).count();
            minstrel.on_tx_status(exchange.mode, exchange.frames, arrived);
            if settings.attempts.is_none() {
                retry = !acknowledged && minstrel.choose(&cx.phy, failures + 1).is_some();
            }
            if !retry {
                minstrel.restart_chain(now);
            }
            best = Some(minstrel.best());
        }
        RetryDecision {
            retry,
            reported_mode: best.filter(|_| settings.rate.is_none()).unwrap_or(exchange.mode),
        }
    }
}
