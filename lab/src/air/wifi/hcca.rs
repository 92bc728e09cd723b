//! HCCA's schedule: the part of each service interval that each link has reserved.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::radio::Reservation;
use hopcast_common::{Instant, micros};

use super::access::AccessMethod;
use super::propagation::PropagationModel;
use crate::air::{Environment, RadioIndex};
use crate::mesh::{BadMesh, Hcca, Mesh};

/// The share of each interval that can be reserved. Hellos and acknowledgements contend for the rest.
const RESERVABLE: f64 = 0.9;

/// A slot's owner waits this long at its start, so that it senses a reply that begins then: a slot time of 802.11b.
pub(super) const REPLY_LEAD: Duration = micros(20);

/// A part of the service interval.
type Window = Range<Duration>;

pub(super) struct HccaSchedule {
    interval: Duration,
    owned: BTreeMap<(RadioIndex, RadioIndex), Window>,
    /// For each radio, the windows that its signal would interfere with, earliest first.
    forbidden: Vec<Vec<Window>>,
}

impl HccaSchedule {
    /// Gives each reservation the earliest window in which it interferes with no other, at the nodes' initial
    /// positions.
    pub fn new(
        now: Instant,
        mesh: &Mesh,
        hcca: &Hcca,
        env: &mut Environment,
        propagation: &mut PropagationModel,
    ) -> Result<Self, BadMesh> {
        let mut schedule = Self::empty(hcca.service_interval, env.radios.len());
        for request in &hcca.reservations {
            let mut pairs = env
                .radios_of(request.from)
                .filter_map(|from| Some([from, env.co_channel_radio(from, request.to)?]))
                .collect::<Vec<_>>();
            pairs.retain(|[from, to]| {
                propagation.listeners(now, env, *from).iter().any(|listener| listener.radio == *to)
            });
            mesh.check_at("reservation", &[request.from, request.to], || {
                let ends = *pairs.first().ok_or(BadMesh("the two do not hear each other".into()))?;
                schedule.admit(ends, request.txop, &propagation.in_range_of(now, env, ends))
            })?;
        }
        Ok(schedule)
    }

    pub fn empty(interval: Duration, radios: usize) -> Self {
        Self { interval, owned: BTreeMap::new(), forbidden: vec![Vec::new(); radios] }
    }

    fn admit(
        &mut self,
        [from, to]: [RadioIndex; 2],
        txop: Duration,
        interferers: &BTreeSet<RadioIndex>,
    ) -> Result<(), BadMesh> {
        let mut taken = [self.forbidden[from].clone(), self.forbidden[to].clone()].concat();
        taken.sort_by_key(|window| window.start);
        let start = first_gap(&taken, Duration::ZERO, txop);
        if start + txop > self.interval.mul_f64(RESERVABLE) {
            let max_pct = RESERVABLE * 100.0;
            return Err(BadMesh(format!(
                "links within hearing may reserve {max_pct}% of the interval in all: shorten some"
            )));
        }
        if self.owned.contains_key(&(from, to)) {
            return Err(BadMesh("it is given twice".into()));
        }
        self.grant([from, to], start..start + txop, interferers);
        Ok(())
    }

    /// Gives a link a window, and keeps `interferers` out of it.
    pub fn grant(&mut self, [from, to]: [RadioIndex; 2], window: Window, interferers: &BTreeSet<RadioIndex>) {
        for &radio in interferers {
            self.forbidden[radio].push(window.clone());
            self.forbidden[radio].sort_by_key(|window| window.start);
        }
        self.owned.insert((from, to), window);
    }

    pub fn reservation(&self, from: RadioIndex, to: RadioIndex) -> Option<Reservation> {
        let window = self.owned.get(&(from, to))?;
        Some(Reservation { txop: window.end - window.start, interval: self.interval })
    }

    /// The first moment from `now` on at which an exchange of this length may start, if there is one.
    pub fn earliest_start(
        &self,
        now: Instant,
        radio: RadioIndex,
        method: AccessMethod,
        duration: Duration,
    ) -> Option<Instant> {
        // Intervals are counted from long before any lab starts.
        let since_origin = now.since(Instant::ZERO - self.interval.saturating_mul(1 << 20));
        let phase = Duration::from_nanos((since_origin.as_nanos() % self.interval.as_nanos()) as u64);
        let lead = if let AccessMethod::Slot(_) = method { REPLY_LEAD } else { Duration::ZERO };
        // Frames that were queued for a slot which has since been released go outside the other windows.
        let window = method.reserved_link(radio).and_then(|link| self.owned.get(&link));
        let start_within = |from: Duration| {
            let (start, end) = match window {
                Some(window) => (from.max(window.start + lead), window.end),
                None if self.forbidden[radio].is_empty() => return Some(from),
                None => (first_gap(&self.forbidden[radio], from, duration), self.interval),
            };
            (start + duration <= end).then_some(start)
        };
        let start = start_within(phase).or_else(|| Some(self.interval + start_within(Duration::ZERO)?))?;
        Some(now + (start - phase))
    }
}

/// The start of the first gap of this length, from `from` on, among windows sorted by their starts.
fn first_gap(windows: &[Window], from: Duration, length: Duration) -> Duration {
    windows
        .iter()
        .fold(from, |start, window| if window.start < start + length { start.max(window.end) } else { start })
}
