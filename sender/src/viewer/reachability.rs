//! Warns the operator when a viewer has no route, or none that is quick enough.

use std::time::Duration;

use hopcast_common::{Instant, Name, secs};
use hopcast_relay::Events;

use crate::SenderEvent;

/// How long either must last before the warning.
const WARNING_DELAY: Duration = secs(1);

#[derive(Default)]
pub(super) struct Reachability {
    routed_at: Instant,
    in_time_at: Instant,
    late_at: Instant,
    warned_unreachable: bool,
    warned_too_far: bool,
}

impl Reachability {
    /// The time since the viewer last had a route.
    pub fn outage(&self, now: Instant) -> Duration {
        now.since(self.routed_at)
    }

    /// `late_transit` is the quickest route's transit time, if that exceeds the latency.
    pub fn update(
        &mut self,
        now: Instant,
        viewer: &Name,
        is_unrouted: bool,
        late_transit: Option<Duration>,
        events: &mut Events<SenderEvent>,
    ) {
        if !is_unrouted {
            self.routed_at = now;
        }
        let unreachable = self.outage(now) > WARNING_DELAY;
        if std::mem::replace(&mut self.warned_unreachable, unreachable) != unreachable {
            let event = if unreachable { SenderEvent::Unreachable } else { SenderEvent::Reachable };
            events.push(event(viewer.clone()));
        }
        if late_transit.is_some() || is_unrouted {
            self.late_at = now;
        } else if now.since(self.late_at) > WARNING_DELAY && std::mem::take(&mut self.warned_too_far) {
            events.push(SenderEvent::InTime(viewer.clone()));
        }
        match late_transit {
            None => self.in_time_at = now,
            Some(transit) if now.since(self.in_time_at) > WARNING_DELAY && !self.warned_too_far => {
                self.warned_too_far = true;
                events.push(SenderEvent::TooFar(viewer.clone(), transit));
            }
            Some(_) => {}
        }
    }
}
