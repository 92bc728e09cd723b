//! Applies the parts of a packet's policy that work at each node: steering, queueing and radio settings.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, NodeId, secs};
use hopcast_routing::hop::{Crossing, Junction, Radio, Steering};
use hopcast_routing::{Policy, policy};
use rand::Rng;
use rand::rngs::StdRng;
use smallvec::SmallVec;

use super::Node;
use crate::{Cause, Event};

/// A radio has had time to report once a link over it is this old.
const READINGS_DUE: Duration = secs(2);

/// The settings that steering chose, for each next node.
pub(super) type Steered = SmallVec<[(NodeId, RadioSettings); 1]>;

pub(super) struct Parts {
    /// By policy.
    steering: BTreeMap<u8, Box<dyn Steering>>,
    /// The policies whose needs have been checked against a radio.
    checked: BTreeSet<u8>,
    rng: StdRng,
}

impl Parts {
    pub fn new(rng: StdRng) -> Self {
        Self { steering: BTreeMap::new(), checked: BTreeSet::new(), rng }
    }
}

/// A packet of a policy that this build does not know follows its route as the default's would.
pub(super) fn policy_of(packet: &Packet) -> &'static Policy {
    policy::by_code(packet.policy).unwrap_or(policy::DEFAULT)
}

impl Node {
    /// What its radio can do.
    pub fn radio(&self) -> &Radio {
        self.radios.first()
    }

    /// Lets the packet's policy choose its routes again, and drop those on which it would be late.
    pub(super) fn steer(&mut self, now: Instant, packet: &mut Packet) -> Steered {
        let mut steered = Steered::new();
        let Some(make) = policy_of(packet).steering else { return steered };
        let steering = self.parts.steering.entry(packet.policy).or_insert_with(make);
        let junction = Junction {
            now,
            view: &self.view,
            here: self.id,
            radio: self.radios.first(),
            is_source: packet.stream.source == self.id,
            size: packet.size(),
            deadline: packet.deadline(),
        };
        for ahead in std::mem::take(&mut packet.routes) {
            if ahead.is_empty() {
                packet.routes.push(ahead);
            } else if let Some((route, radio)) = steering.steer(&junction, &ahead) {
                steered.push((route[0], radio));
                packet.routes.push(route);
            } else {
                self.counters.discard(packet, Cause::Expired);
            }
        }
        steered
    }

    /// Queues a stream's packet for the neighbour `next`.
    pub(super) fn queue(&mut self, now: Instant, packet: Packet, next: NodeId, steered: &Steered) {
        let Some(link) = self.links.to(now, next) else {
            return self.counters.discard(&packet, Cause::NoRoute);
        };
        let (policy, radio) = (policy_of(&packet), self.radios.behind(link.path.interface));
        let crossing = Crossing {
            now,
            packet: &packet,
            is_source: packet.stream.source == self.id,
            radio,
            capacity: link.capacity(),
            signal_dbm: link.radio.signal_dbm,
            retries: link.crowding.retries().unwrap_or(0.0),
            mean_queue: link.crowding.mean_queue,
        };
        let queueing = (policy.queueing)(&crossing);
        let chosen = steered.iter().find(|&&(node, _)| node == next);
        let settings = chosen.map_or_else(|| (policy.radio)(&crossing), |&(_, settings)| settings);
        if queueing.eviction > 0.0 && self.parts.rng.random_bool(queueing.eviction) {
            link.evict_best_effort();
        }
        link.admit(now, packet, queueing, settings);

        let is_known = link.path.interface.is_none() || now.since(link.opened) > READINGS_DUE;
        if is_known && self.parts.checked.insert(policy.code) {
            let lacking: Vec<_> =
                policy.needs.iter().filter(|it| !it.is_met(radio)).map(|it| it.words()).collect();
            if !lacking.is_empty() {
                self.events.push(Event::RadioLacks { policy: policy.name, lacking: lacking.join(" or ") });
            }
        }
    }
}
