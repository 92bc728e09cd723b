//! HCCA's reservations: who owns which part of each service interval.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::radio::Reservation;

use super::access::Discipline;
use super::reach::Reach;
use crate::air::{RadioIndex, Site};
use crate::mesh::{BadMesh, Hcca, Mesh};

/// The share of each interval that can be reserved. Hellos and acknowledgements contend for the rest.
const RESERVABLE: f64 = 0.9;

/// A part of the service interval.
type Window = Range<Duration>;

pub(super) struct Timetable {
    interval: Duration,
    owned: BTreeMap<(RadioIndex, RadioIndex), Window>,
    /// For each radio, the windows that its signal would disturb, earliest first.
    forbidden: Vec<Vec<Window>>,
}

impl Timetable {
    /// Gives each reservation the earliest window in which it disturbs no other, going by where the
    /// nodes are at the start.
    pub fn new(
        now: Instant,
        mesh: &Mesh,
        hcca: &Hcca,
        site: &mut Site,
        reach: &mut Reach,
    ) -> Result<Self, BadMesh> {
        let forbidden = vec![Vec::new(); site.radios.len()];
        let mut timetable = Self { interval: hcca.service_interval, owned: BTreeMap::new(), forbidden };
        for wanted in &hcca.reservations {
            let mut pairs = site
                .radios_of(wanted.from)
                .filter_map(|from| Some([from, site.facing(from, wanted.to)?]))
                .collect::<Vec<_>>();
            pairs.retain(|[from, to]| {
                reach.hearers(now, site, *from).iter().any(|hearer| hearer.radio == *to)
            });
            mesh.about("reservation", &[wanted.from, wanted.to], || {
                let ends = *pairs.first().ok_or(BadMesh("the two do not hear each other".into()))?;
                let mut around = BTreeSet::new();
                for end in ends {
                    around.extend(reach.hearers(now, site, end).iter().map(|hearer| hearer.radio));
                }
                timetable.admit(ends, wanted.txop, around)
            })?;
        }
        Ok(timetable)
    }

    fn admit(
        &mut self,
        [from, to]: [RadioIndex; 2],
        txop: Duration,
        around: BTreeSet<RadioIndex>,
    ) -> Result<(), BadMesh> {
        let mut taken = [self.forbidden[from].clone(), self.forbidden[to].clone()].concat();
        taken.sort_by_key(|window| window.start);
        let start = first_gap(&taken, Duration::ZERO, txop);
        if start + txop > self.interval.mul_f64(RESERVABLE) {
            let most = RESERVABLE * 100.0;
            return Err(BadMesh(format!(
                "links within hearing may reserve {most}% of the interval in all: shorten some"
            )));
        }
        if self.owned.insert((from, to), start..start + txop).is_some() {
            return Err(BadMesh("it is given twice".into()));
        }
        for radio in around {
            self.forbidden[radio].push(start..start + txop);
            self.forbidden[radio].sort_by_key(|window| window.start);
        }
        Ok(())
    }

    pub fn reservation(&self, from: RadioIndex, to: RadioIndex) -> Option<Reservation> {
        let window = self.owned.get(&(from, to))?;
        Some(Reservation { txop: window.end - window.start, interval: self.interval })
    }

    /// The first moment from `now` on at which an exchange of this length may start, if there is one.
    pub fn earliest(
        &self,
        now: Instant,
        radio: RadioIndex,
        discipline: Discipline,
        lasts: Duration,
    ) -> Option<Instant> {
        // Intervals are counted from long before any lab starts.
        let since_origin = now.since(Instant::ZERO - self.interval.saturating_mul(1 << 20));
        let phase = Duration::from_nanos((since_origin.as_nanos() % self.interval.as_nanos()) as u64);
        let start_within = |from: Duration| {
            let (start, end) = match discipline {
                Discipline::Reserved(to) => {
                    let window = &self.owned[&(radio, to)];
                    (from.max(window.start), window.end)
                }
                _ if self.forbidden[radio].is_empty() => return Some(from),
                _ => (first_gap(&self.forbidden[radio], from, lasts), self.interval),
            };
            (start + lasts <= end).then_some(start)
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
