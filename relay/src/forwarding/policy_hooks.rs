//! Runs the hooks that a packet's policy has at each node: steering, queueing and radio settings.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{NodeId, secs};
use hopcast_routing::hop::{EnqueueContext, ForwardingContext, Radio, Steering};
use hopcast_routing::policy::{self, Tuned};
use hopcast_routing::{Policy, PolicyParams};
use rand::Rng;
use rand::rngs::StdRng;
use smallvec::SmallVec;

use super::black_bursts::BlackBursts;
use super::context::Context;
use super::interface_queue::{InterfaceQueues, evict};
use crate::counters::Cause;
use crate::event::Event;

/// A radio has had time to give a reading once a link over it is this old.
const FIRST_READING_TIMEOUT: Duration = secs(2);

/// The radio settings that steering chose, for each next hop.
pub(super) type Steered = SmallVec<[(NodeId, RadioSettings); 1]>;

pub(super) struct PolicyHooks {
    me: NodeId,
    pub params: PolicyParams,
    queues: InterfaceQueues,
    /// By policy.
    steering: BTreeMap<u8, Box<dyn Steering>>,
    /// The policies whose needs have been checked against a radio.
    checked: BTreeSet<u8>,
    bursts: BlackBursts,
    rng: StdRng,
}

/// A packet of a policy that this build does not know follows its route as the default's would.
pub(super) fn policy_of(packet: &Packet) -> &'static Policy {
    policy::by_code(packet.policy).unwrap_or(policy::DEFAULT)
}

impl PolicyHooks {
    pub fn new(me: NodeId, rng: StdRng) -> Self {
        let (params, queues, steering, checked, bursts) = Default::default();
        Self { me, params, queues, steering, checked, bursts, rng }
    }

    /// Lets the packet's policy choose its routes again, and drop those on which it would be late.
    pub fn steer(&mut self, cx: &mut Context, packet: &mut Packet) -> Steered {
        let mut steered = Steered::new();
        let Some(make) = policy_of(packet).steering else { return steered };
        let steering = self.steering.entry(packet.policy).or_insert_with(make);
        steering.set_params(&self.params);
        let input = ForwardingContext {
            now: cx.now,
            view: cx.control.topology(),
            here: self.me,
            radio: cx.link_layer.radios().first(),
            is_source: packet.stream.source == self.me,
            size: packet.size(),
            deadline: packet.deadline(),
        };
        for ahead in std::mem::take(&mut packet.routes) {
            if ahead.is_empty() {
                packet.routes.push(ahead);
            } else if let Some((route, radio)) = steering.steer(&input, &ahead) {
                steered.push((route[0], radio));
                packet.routes.push(route);
            } else {
                cx.counters.discard(packet, Cause::Expired);
            }
        }
        steered
    }

    /// Queues a stream's packet for the neighbour `next`.
    pub fn enqueue(&mut self, cx: &mut Context, packet: Packet, next: NodeId, steered: &Steered) {
        let Some(path) = cx.link_layer.links_mut().best_to(cx.now, next).map(|link| link.path()) else {
            return cx.counters.discard(&packet, Cause::NoRoute);
        };
        let (links, policy) = (cx.link_layer.links(), policy_of(&packet));
        let Some(link) = links.get(path) else { return };
        let radio = cx.link_layer.radios().behind(path.interface);
        let (mut waiting, mean_queue) = self.queues.on_arrival(links, path.interface);
        let input = EnqueueContext {
            now: cx.now,
            packet: &packet,
            is_source: packet.stream.source == self.me,
            radio,
            capacity: link.tx().capacity(),
            signal_dbm: link.radio().latest().signal_dbm,
            retries: link.radio().mean_retries().unwrap_or(0.0),
            mean_queue,
        };
        let queueing = Tuned(policy, &self.params).queueing(&input);
        let chosen = steered.iter().find(|&&(node, _)| node == next);
        let settings = chosen.map_or_else(|| (policy.radio)(&input), |&(_, settings)| settings);
        let settings = self.bursts.filter(cx.now, settings);

        let is_radio_known =
            link.path().interface.is_none() || cx.now.since(link.opened_at()) > FIRST_READING_TIMEOUT;
        if is_radio_known
            && self.checked.insert(policy.code)
            && let Some(warning) = unmet_needs(policy, radio)
        {
            cx.events.push(warning);
        }

        let links = cx.link_layer.links_mut();
        if queueing.eviction > 0.0 && self.rng.random_bool(queueing.eviction) {
            waiting -= usize::from(evict(links, path.interface, |old| old.port == Port::BestEffort));
        }
        // A packet that its policy moves forward in the queue takes the place of a less important one.
        if queueing.turn < packet.due && queueing.limit.is_some_and(|limit| waiting >= limit) {
            let is_less = |old: &Packet| old.policy == packet.policy && old.worth < packet.worth;
            waiting -= usize::from(evict(links, path.interface, is_less));
        }
        match links.get_mut(path).filter(|_| queueing.limit.is_none_or(|limit| waiting < limit)) {
            Some(link) => link.enqueue_as(cx.now, packet, queueing, settings),
            None => cx.counters.discard(&packet, Cause::Overload),
        }
    }
}

fn unmet_needs(policy: &Policy, radio: &Radio) -> Option<Event> {
    let lacking: Vec<_> =
        policy.needs.iter().filter(|it| !it.is_met(radio)).map(|it| it.description()).collect();
    (!lacking.is_empty()).then(|| Event::RadioLacks { policy: policy.name, lacking: lacking.join(" or ") })
}
