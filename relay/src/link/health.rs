//! Decides when a link's silence means trouble, and what to try next.
//!
//! When an acknowledgement is overdue on a lossy link, a ping follows the packets in case only the last
//! was lost. If nothing is answered the link is *suspect*: it sends only probes until one is.

use std::time::Duration;

use hopcast_common::{Instant, millis, secs};

/// No link is suspect sooner: a radio's own retries, or a busy processor, can take this long.
const LEAST_SILENCE: Duration = millis(25);

/// A suspicion that ends within this was not worth a detour. Each lengthens the wait by a step.
const FALSE_SUSPICION: Duration = millis(120);
const FORBEARANCE_STEP: Duration = millis(12);
const MOST_FORBEARANCE: Duration = millis(60);
const FORBEARANCE_HALF_LIFE: Duration = secs(2);

/// Pings continue until a silence by chance is this unlikely. A link that loses nothing needs none.
const FALSE_ALARM: f64 = 0.01;
const MAX_PINGS: u32 = 6;

/// The time between probes is this share of the silence so far, within the limits below.
const PROBE_BACKOFF: f64 = 0.125;
const PROBE_INTERVAL_BUSY: Duration = millis(8);
const PROBE_INTERVAL_IDLE: Duration = millis(200);
const PROBE_INTERVAL_MAX: Duration = millis(250);

/// Pings on a suspect link are half the silence so far apart, up to this. It is less than the time between
/// hellos: a link that is cut one way gets those throughout, and each must test whether it is back.
const PING_INTERVAL_MAX: Duration = millis(350);

/// The same on a contended channel, where pings add to the collisions that made the link suspect.
const PING_INTERVAL_CONTENDED: Duration = secs(1);

/// After this, probes stop and the neighbour's next hello is awaited instead.
const PROBING_LASTS: Duration = secs(4);

/// What a link's timing is judged against.
#[derive(Clone, Copy)]
pub(super) struct Expectation {
    /// The time that an acknowledgement takes when all is well.
    pub answer: Duration,
    /// The silence that its packets have time to wait out.
    pub bearable: Duration,
    /// The share of datagrams that it loses.
    pub loss: f64,
    /// Whether a stream is using it.
    pub busy: bool,
}

/// What to do about a silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Remedy {
    Ping,
    Probe,
}

#[derive(Default)]
pub(super) struct Health {
    silence: Option<Silence>,
    /// The mean and mean deviation of the silences that ended well, as TCP keeps them of round trips.
    usual: (Duration, Duration),
    /// Added to the wait on a link whose silences keep ending by themselves, as they do among hidden
    /// nodes; and when it was last raised.
    forbearance: (Duration, Instant),
    pinged_at: Option<Instant>,
}

struct Silence {
    since: Instant,
    patience: Duration,
    pings: u32,
    suspect: bool,
    next_step: Option<Instant>,
}

impl Health {
    /// An acknowledgement is awaited. The silence, if one has begun, goes on.
    pub fn expect(&mut self, now: Instant, expectation: Expectation) {
        let patience = expectation.answer.max(self.usual.0 + 4 * self.usual.1);
        let least = LEAST_SILENCE + self.forbearance(now);
        let silence = self.silence.get_or_insert(Silence {
            since: now,
            patience,
            pings: 0,
            suspect: false,
            next_step: None,
        });
        if silence.pings == 0 && !silence.suspect {
            let wait = if pings_for(expectation.loss) == 0 { patience.max(least) } else { patience };
            (silence.patience, silence.next_step) = (patience, Some(silence.since + wait));
        }
    }

    /// Something new has been acknowledged, after this round trip.
    pub fn answered(&mut self, now: Instant, round_trip: Duration) {
        let Some(silence) = self.silence.take() else { return };
        if silence.suspect && now.since(silence.since) < FALSE_SUSPICION {
            self.forbearance = ((self.forbearance(now) + FORBEARANCE_STEP).min(MOST_FORBEARANCE), now);
        }
        // Neither a lost packet nor an outage may teach the link to wait longer for the next.
        let sample = now.since(silence.since).min(round_trip).min(2 * silence.patience);
        let (mean, deviation) = self.usual;
        self.usual = ((7 * mean + sample) / 8, (7 * deviation + mean.abs_diff(sample)) / 8);
    }

    /// Whether an acknowledgement is overdue.
    pub fn is_stalled(&self) -> bool {
        self.silence.as_ref().is_some_and(|silence| silence.pings > 0 || silence.suspect)
    }

    /// Whether a sign of life may be followed by a ping now. In a jammed radio's queue they would pile up.
    pub fn may_ping(&mut self, now: Instant, is_contended: bool) -> bool {
        let most = if is_contended { PING_INTERVAL_CONTENDED } else { PING_INTERVAL_MAX };
        let interval = self.suspect_since().map(|since| (now.since(since) / 2).min(most));
        let may = self.pinged_at.zip(interval).is_none_or(|(at, interval)| now.since(at) >= interval);
        self.pinged_at = if may { Some(now) } else { self.pinged_at };
        may
    }

    fn forbearance(&self, now: Instant) -> Duration {
        let (extra, since) = self.forbearance;
        extra.mul_f64((-now.since(since).div_duration_f64(FORBEARANCE_HALF_LIFE)).exp2())
    }

    pub fn next_step(&self) -> Option<Instant> {
        self.silence.as_ref()?.next_step
    }

    /// When the silence that made the link suspect began.
    pub fn suspect_since(&self) -> Option<Instant> {
        self.silence.as_ref().filter(|silence| silence.suspect).map(|silence| silence.since)
    }

    pub fn advance(&mut self, now: Instant, expectation: Expectation) -> Option<Remedy> {
        let least = LEAST_SILENCE + self.forbearance(now);
        let silence =
            self.silence.as_mut().filter(|silence| silence.next_step.is_some_and(|at| at <= now))?;
        if !silence.suspect && silence.pings < pings_for(expectation.loss) {
            silence.pings += 1;
            silence.next_step = Some((now + silence.patience).max(silence.since + least));
            return Some(Remedy::Ping);
        }
        let lasted = now.since(silence.since);
        if !silence.suspect && lasted < expectation.bearable {
            silence.pings += 1;
            silence.next_step = Some(silence.since + (2 * lasted).min(expectation.bearable));
            return Some(Remedy::Ping);
        }
        let least = if expectation.busy {
            PROBE_INTERVAL_BUSY.max(expectation.answer / 2)
        } else {
            PROBE_INTERVAL_IDLE
        };
        let interval = lasted.mul_f64(PROBE_BACKOFF).max(least).min(PROBE_INTERVAL_MAX);
        silence.suspect = true;
        silence.next_step = (lasted < PROBING_LASTS).then_some(now + interval);
        Some(Remedy::Probe)
    }
}

fn pings_for(loss: f64) -> u32 {
    let there_and_back = (2.0 * loss).clamp(1e-6, 0.9);
    (FALSE_ALARM.log(there_and_back).floor() as u32).min(MAX_PINGS)
}
