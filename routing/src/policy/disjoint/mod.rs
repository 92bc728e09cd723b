//! Malik, Nahrstedt and Hou: several routes at once that do not disturb each other, each with a way
//! round its bottleneck. Where they must meet, at the two ends, streams take the air by priority.

mod conflict;
mod routes;

use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::secs;
use hopcast_common::wire::Worth;

use super::Policy;
use super::rota::Rota;
use crate::discovery::{Flooding, Gathering};
use crate::hop::{self, Crossing, Need, Queueing};
use crate::{Aid, Aids, Tuning};

pub(super) static POLICY: Policy = Policy {
    name: "disjoint",
    code: 8,
    source: "Malik, Nahrstedt and Hou, Tele-immersion for wireless networks",
    summary: "several routes that do not interfere; streams by priority",
    discovery: Some(Flooding { gathers: Gathering::Everything, ..Flooding::FIRST_COPY }),
    planner: || Rota::of(|situation| routes::find(&situation.found.chart, situation.from, situation.to)),
    worth: |_, tuning| Worth(tuning.priority),
    queueing,
    radio,
    needs: &[Need::BlackBurst],
    aids: Aids::NONE.with(Aid::Importance),
    ..Policy::PLAIN
};

/// Each step of priority moves a packet this far up the line: past any backlog that is still of use.
const HEAD_START: Duration = secs(1);

fn priority(crossing: &Crossing) -> u8 {
    crossing.packet.worth.0.min(Tuning::MAX_PRIORITY)
}

fn queueing(crossing: &Crossing) -> Queueing {
    Queueing {
        turn: crossing.packet.due - HEAD_START * priority(crossing).into(),
        ..hop::by_deadline(crossing)
    }
}

fn radio(crossing: &Crossing) -> RadioSettings {
    let is_at_an_end = crossing.is_source || crossing.packet.routes.iter().any(|route| route.len() == 1);
    RadioSettings { black_burst: is_at_an_end.then(|| priority(crossing)), ..RadioSettings::default() }
}

#[cfg(test)]
mod tests {
    use hopcast_common::wire::Packet;

    use super::*;
    use crate::hop::Radio;
    use crate::hop::tests::{crossing, packet};
    use crate::testing::route;

    #[test]
    fn black_bursts_are_for_the_first_and_last_hops() {
        let burst = |is_source, ahead| {
            let packet = Packet { routes: [route(ahead)].into(), ..packet(100, 3) };
            radio(&Crossing { is_source, ..crossing(&packet, &Radio::default()) }).black_burst
        };
        assert_eq!(
            [burst(true, "a-b-base"), burst(false, "b-base"), burst(false, "base")],
            [Some(3), None, Some(3)]
        );
    }
}
