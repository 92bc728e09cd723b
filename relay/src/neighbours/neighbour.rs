//! One node in earshot, and how well its beats come through.

use std::time::Duration;

use hopcast_common::wire::{Beat, Hello};
use hopcast_common::{Instant, NodeId, secs};

use super::seal::SharedKeys;

/// A neighbour is silent once the beats missed in a row would happen by chance less often than this.
const FALSE_ALARM: f64 = 0.001;

/// Beats that the loss estimate starts out assuming were heard.
const BENEFIT_OF_DOUBT: u32 = 3;

/// The longest that a neighbour may claim between its beats.
const LONGEST_INTERVAL: Duration = secs(20);

/// How long a neighbour is left alone after a failed handshake: at first, and how often that doubles.
const FIRST_REST: Duration = secs(4);
const REST_DOUBLINGS: u32 = 4;

/// A key holder that has answered a challenge from one address.
#[derive(Debug)]
pub(crate) struct Neighbour {
    pub id: NodeId,
    pub instance: u64,
    /// Those that its latest hello showed.
    pub keys: SharedKeys,
    pub(super) heard_at: Instant,
    /// When its latest beat came, if that said it has no working link with this node.
    pub denied_link_at: Option<Instant>,
    pub(super) linked: bool,
    /// This node wants a link with it.
    pub wanted: bool,
    /// It wants a link with this node.
    pub wants_us: bool,
    /// It sends its beats to this node's address, and expects the same.
    pub unicast: bool,
    pub(super) counter: u64,
    failed_handshakes: u32,
    rests_until: Instant,
    hears_us: Option<f64>,
    interval: Duration,
    newest_beat: Option<u16>,
    /// One bit for each of the last `beats_expected` beats, newest lowest.
    beats_heard: u64,
    beats_expected: u32,
}

impl Neighbour {
    pub fn new(now: Instant, hello: &Hello, keys: SharedKeys) -> Self {
        Self {
            id: hello.node,
            instance: hello.instance,
            keys,
            heard_at: now,
            denied_link_at: None,
            linked: false,
            wanted: false,
            wants_us: false,
            unicast: false,
            counter: hello.counter,
            failed_handshakes: 0,
            rests_until: now,
            hears_us: None,
            interval: secs(1),
            newest_beat: None,
            beats_heard: 0,
            beats_expected: 0,
        }
    }

    pub fn hear_beat(&mut self, now: Instant, me: NodeId, beat: &Beat) {
        let mention = beat.wanted.iter().find(|wanted| wanted.node == me);
        self.wants_us = mention.is_some();
        self.denied_link_at = mention.is_none_or(|us| !us.linked).then_some(now);
        self.hears_us = mention.map(|us| us.heard).or(self.hears_us);
        self.interval = beat.interval.min(LONGEST_INTERVAL);
        self.unicast |= beat.unicast;

        let gap =
            self.newest_beat.replace(beat.number).map_or(1, |newest| beat.number.wrapping_sub(newest).into());
        // An outage says little about the loss on either side of it.
        let gap = if gap > self.beats_until_silent() + 1 { 3 } else { gap };
        self.beats_heard = self.beats_heard << gap | 1;
        self.beats_expected = (self.beats_expected + gap).min(u64::BITS);
    }

    /// The share of its beats that are lost on the way here.
    pub fn loss_in(&self) -> f64 {
        f64::from(self.beats_expected.saturating_sub(self.beats_heard.count_ones()))
            / f64::from(self.beats_expected + BENEFIT_OF_DOUBT)
    }

    /// The share of this node's beats that it does not hear.
    pub fn loss_out(&self) -> f64 {
        self.hears_us.map_or(self.loss_in(), |share| 1.0 - share)
    }

    /// Whether a link with it may be tried.
    pub fn is_approachable(&self, now: Instant) -> bool {
        now >= self.rests_until && !self.is_silent(now)
    }

    pub(super) fn rest(&mut self, now: Instant) {
        self.rests_until = now + FIRST_REST * (1 << self.failed_handshakes.min(REST_DOUBLINGS));
        (self.wanted, self.failed_handshakes) = (false, self.failed_handshakes + 1);
    }

    /// Its loss, were the next few beats all lost: few beats may hide much loss.
    pub(super) fn feared_loss(&self) -> f64 {
        self.loss_in().max(self.loss_out()) + 2.0 / f64::from(self.beats_expected + BENEFIT_OF_DOUBT)
    }

    pub fn is_silent(&self, now: Instant) -> bool {
        let quiet = now.since(self.heard_at);
        quiet > self.interval && quiet > self.interval * self.beats_until_silent() + self.interval / 2
    }

    fn beats_until_silent(&self) -> u32 {
        // Few beats may hide much loss.
        let loss = self.loss_in() + 1.0 / f64::from(self.beats_expected + BENEFIT_OF_DOUBT);
        (FALSE_ALARM.log(loss.min(0.99)).ceil() as u32).clamp(3, 24)
    }
}
