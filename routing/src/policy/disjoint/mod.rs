//! Malik, Nahrstedt and Hou: several routes at once that do not interfere, each with a bypass
//! of its bottleneck. Where they must meet, at the two ends, streams access the channel by priority.
//!
//! The paper assumes TDMA along each route. That belongs to the radios, and the lab's have it for every policy.

mod conflict;
mod routes;

use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::{Importance, Packet};

use super::plain::PLAIN;
use super::round_robin::WeightedRoundRobin;
use crate::discovery::{Flooding, ReplyContent};
use crate::hop::{self, EnqueueContext, Queueing, RadioFeature};
use crate::{Aid, Aids, Policy, Tuning};

pub(super) static POLICY: Policy = Policy {
    name: "disjoint",
    code: 8,
    source: "Malik, Nahrstedt and Hou, Tele-immersion for wireless networks",
    summary: "several routes that do not interfere; streams by priority",
    discovery: Some(Flooding { gathers: ReplyContent::Everything, ..Flooding::FIRST_COPY }),
    planner: || {
        WeightedRoundRobin::tuned(|context, params| {
            routes::find(&context.found.chart, context.from, context.to, params.interference_ratio)
        })
    },
    worth: |_, tuning| Importance(tuning.priority),
    queueing,
    radio,
    needs: &[RadioFeature::BlackBurst],
    aids: Aids::NONE.with(Aid::Importance),
    ..PLAIN
};

/// Each step of priority moves a packet this far up the queue: past any backlog that is still of use.
const PRIORITY_STEP: Duration = Packet::MAX_TIME_LEFT;

fn priority(context: &EnqueueContext) -> u8 {
    context.packet.worth.0.min(Tuning::MAX_PRIORITY)
}

/// The baselines' drop-tail queue, in order of priority. A packet that finds it full displaces one of lower priority.
fn queueing(context: &EnqueueContext) -> Queueing {
    let plain = hop::drop_tail(context);
    Queueing { turn: plain.turn - PRIORITY_STEP * priority(context).into(), ..plain }
}

/// The node sends the burst only while it also has a stream of lower priority to overtake.
fn radio(context: &EnqueueContext) -> RadioSettings {
    let is_at_an_end = context.is_source || context.packet.routes.iter().any(|route| route.len() == 1);
    RadioSettings { black_burst: is_at_an_end.then(|| priority(context)), ..RadioSettings::default() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hop::Radio;
    use crate::hop::tests::{context, packet};
    use crate::testing::route;

    #[test]
    fn a_stream_with_no_priority_is_queued_as_the_baselines_are() {
        let (packet, radio) = (packet(100, 0), Radio::default());
        assert_eq!(queueing(&context(&packet, &radio)), (PLAIN.queueing)(&context(&packet, &radio)));
    }

    #[test]
    fn black_bursts_are_for_the_first_and_last_hops() {
        let burst = |is_source, ahead| {
            let packet = Packet { routes: [route(ahead)].into(), ..packet(100, 3) };
            radio(&EnqueueContext { is_source, ..context(&packet, &Radio::default()) }).black_burst
        };
        assert_eq!(
            [burst(true, "a-b-base"), burst(false, "b-base"), burst(false, "base")],
            [Some(3), None, Some(3)]
        );
    }
}
