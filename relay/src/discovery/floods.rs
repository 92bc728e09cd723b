//! Route requests: which copies this node rebroadcasts or replies to, and when.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::wire::{RouteReply, RouteRequest};
use hopcast_common::{Instant, NodeId, Route, millis, secs};
use hopcast_routing::discovery::{Flooding, ReplyContent, RouteRecord, SecondChoice};
use rand::Rng;
use rand::rngs::StdRng;

/// The most floods that are remembered at once. Requests beyond it are ignored.
const MAX_FLOODS: usize = 2048;

/// Longer than any copy can be on its way.
const FLOOD_TIMEOUT: Duration = secs(10);

/// Whatever a policy's rules, the most copies of one request that a node rebroadcasts, replies to, or considers.
const MAX_REBROADCASTS: usize = 4;
const MAX_REPLIES: usize = 8;
const MAX_CONSIDERED: usize = 32;

/// Neighbours hear a copy at the same moment, so each waits up to this long, as in RFC 4728.
const JITTER: Duration = millis(10);

/// Sources that begin together would otherwise collide at every retry, since broadcasts have no back-off. RFC 5148.
const ORIGIN_JITTER: Duration = millis(30);

/// When every node answers, their replies are spread over this long, after the flood has passed.
const REPLY_SPREAD: Duration = millis(150);

/// A request's origin and number.
type Key = (NodeId, u16);

/// Something for the node to do.
pub(super) enum Action {
    /// Multicast this request, whose route costs this much so far.
    Rebroadcast(RouteRequest, f64),
    /// Send this policy's reply.
    Reply(u8, RouteReply),
}

enum Task {
    Ready(Action),
    SecondReply(RouteRequest, SecondChoice),
}

#[derive(Default)]
struct Flood {
    accepted: Vec<RouteRecord>,
    rejected: Vec<RouteRecord>,
}

pub(super) struct Floods {
    me: NodeId,
    rng: StdRng,
    seen: BTreeMap<Key, Flood>,
    /// The keys of `seen`, oldest first.
    ages: VecDeque<(Instant, Key)>,
    /// Latest first.
    schedule: Vec<(Instant, Task)>,
}

impl Floods {
    pub fn new(me: NodeId, rng: StdRng) -> Self {
        Self { me, rng, seen: BTreeMap::new(), ages: VecDeque::new(), schedule: Vec::new() }
    }

    /// Begins a flood of this node's own.
    pub fn originate(&mut self, now: Instant, request: RouteRequest) {
        let at = now + ORIGIN_JITTER.mul_f64(self.rng.random());
        self.schedule_at(at, Task::Ready(Action::Rebroadcast(request, 0.0)));
    }

    /// Takes a copy that has come from a neighbour.
    pub fn receive(&mut self, now: Instant, flooding: &Flooding, mut request: RouteRequest) {
        let cost = std::mem::take(&mut request.costs).into_iter().find(|&(node, _)| node == self.me);
        if request.trail.contains(&self.me) || (flooding.metric.is_some() && cost.is_none()) {
            return;
        }
        request.trail.push(self.me);
        let copy = RouteRecord {
            route: request.trail[1..].iter().copied().collect(),
            cost: cost.map_or(0.0, |it| it.1),
        };
        let is_target = request.target == self.me;
        let (rule, max) =
            if is_target { (flooding.answers, MAX_REPLIES) } else { (flooding.passes, MAX_REBROADCASTS) };
        let Some(flood) = self.entry(now, (request.trail[0], request.number)) else { return };
        if flood.accepted.iter().any(|earlier| earlier.route == copy.route) {
            return;
        }
        if flood.accepted.len() >= max || !rule(&copy, &flood.accepted) {
            flood.rejected.extend((is_target && flood.rejected.len() < MAX_CONSIDERED).then_some(copy));
            return;
        }
        let is_first = flood.accepted.is_empty();
        flood.accepted.push(copy.clone());
        if is_target {
            self.schedule_at(now, Task::Ready(reply_to(&request, &copy)));
            if let Some((wait, choice)) = flooding.answers_later.filter(|_| is_first) {
                self.schedule_at(now + wait, Task::SecondReply(request, choice));
            }
            return;
        }
        if is_first && flooding.gathers == ReplyContent::Everything {
            let at = now + 2 * JITTER + REPLY_SPREAD.mul_f64(self.rng.random());
            self.schedule_at(at, Task::Ready(reply_to(&request, &copy)));
        }
        if copy.hops() < Route::MAX_HOPS {
            let at = now + JITTER.mul_f64(self.rng.random());
            self.schedule_at(at, Task::Ready(Action::Rebroadcast(request, copy.cost)));
        }
    }

    fn entry(&mut self, now: Instant, key: Key) -> Option<&mut Flood> {
        while let Some(&(_, old)) = self.ages.front().filter(|(at, _)| now.since(*at) > FLOOD_TIMEOUT) {
            self.ages.pop_front();
            self.seen.remove(&old);
        }
        if !self.seen.contains_key(&key) && self.seen.len() < MAX_FLOODS {
            self.ages.push_back((now, key));
            self.seen.insert(key, Flood::default());
        }
        self.seen.get_mut(&key)
    }

    fn schedule_at(&mut self, at: Instant, task: Task) {
        self.schedule.insert(self.schedule.partition_point(|&(other, _)| other > at), (at, task));
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.schedule.last().map(|&(at, _)| at)
    }

    /// The next step that is due.
    pub fn poll(&mut self, now: Instant) -> Option<Action> {
        loop {
            match self.schedule.pop_if(|(at, _)| *at <= now)?.1 {
                Task::Ready(action) => return Some(action),
                Task::SecondReply(request, choice) => {
                    let flood = self.seen.get(&(request.trail[0], request.number));
                    if let Some(second) =
                        flood.and_then(|flood| choice(flood.accepted.first()?, &flood.rejected))
                    {
                        return Some(reply_to(&request, second));
                    }
                }
            }
        }
    }
}

fn reply_to(request: &RouteRequest, copy: &RouteRecord) -> Action {
    let trail = [&request.trail[..1], &copy.route].concat();
    let (number, target, cost) = (request.number, request.target, copy.cost);
    Action::Reply(request.policy, RouteReply { number, target, trail, cost, sightings: Vec::new() })
}
