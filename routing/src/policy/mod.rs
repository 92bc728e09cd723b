//! The schemes that a stream can travel by. Each is one module and one entry in [`ALL`].

mod aodv;
mod aomdv;
mod auto;
mod congestion_dsr;
mod cross_layer;
mod disjoint;
mod dsr;
mod etx;
mod mdr;
mod rota;
mod rx_aware;
mod smr;

use std::fmt;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::Worth;

pub use self::congestion_dsr::rate_thresholds;
pub use self::cross_layer::{Effort, efforts};
use self::rota::Rota;
use crate::discovery::Flooding;
use crate::hop::{self, Crossing, Need, Queueing, Steering};
use crate::{Aids, Planner, Tuning};

/// Every policy: the default, the published schemes, and their baselines.
pub static ALL: &[&Policy] = &[
    &auto::POLICY,
    &mdr::POLICY,
    &mdr::FIXED_POINT,
    &cross_layer::END_TO_END,
    &cross_layer::LOCAL,
    &cross_layer::ESTIMATE,
    &rx_aware::POLICY,
    &congestion_dsr::POLICY,
    &disjoint::POLICY,
    &aodv::POLICY,
    &dsr::POLICY,
    &etx::POLICY,
    &cross_layer::HIGHEST_BANDWIDTH,
    &smr::POLICY,
    &aomdv::POLICY,
];

/// The policy that streams use unless told otherwise.
pub static DEFAULT: &Policy = &auto::POLICY;

/// A way of getting a stream across the mesh, composed of parts.
pub struct Policy {
    /// What `--policy` calls it.
    pub name: &'static str,
    /// What packets call it. Never reused.
    pub code: u8,
    /// Where it comes from.
    pub source: &'static str,
    /// What it does, in a few words.
    pub summary: &'static str,
    /// How it floods for routes; `None` if it goes by the link reports that every node holds.
    pub discovery: Option<Flooding>,
    /// Makes the part that chooses routes at the source.
    pub planner: fn() -> Box<dyn Planner>,
    /// Makes the part that chooses again at each node, if it has one.
    pub steering: Option<fn() -> Box<dyn Steering>>,
    /// What a packet is to say of its importance, given the distortion that it removes.
    pub worth: fn(Worth, &Tuning) -> Worth,
    /// How a packet waits for a link.
    pub queueing: fn(&Crossing) -> Queueing,
    /// The rate, retry limit and access that a packet asks of the radio, unless steering has chosen.
    pub radio: fn(&Crossing) -> RadioSettings,
    /// What it would like of a radio.
    pub needs: &'static [Need],
    /// The help that it gets unless a flag says otherwise.
    pub aids: Aids,
}

impl Policy {
    /// The parts that a policy has unless it names others: the fewest hops, a drop-tail queue, the
    /// radio left to itself, and no help.
    const PLAIN: Self = Self {
        name: "",
        code: u8::MAX,
        source: "",
        summary: "",
        discovery: None,
        planner: || Rota::of(rota::shortest_found),
        steering: None,
        worth: |measured, _| measured,
        queueing: hop::drop_tail,
        radio: |_| RadioSettings::default(),
        needs: &[],
        aids: Aids::NONE,
    };
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code
    }
}

/// A name that is not a policy's.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no policy called `{0}`: choose from {names}", names = ALL.iter().map(|policy| policy.name).collect::<Vec<_>>().join(", "))]
pub struct UnknownPolicy(String);

/// The policy with this name, in any letter case.
pub fn by_name(name: &str) -> Result<&'static Policy, UnknownPolicy> {
    let found = ALL.iter().find(|policy| policy.name.eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| UnknownPolicy(name.to_owned()))
}

/// The policy that a packet names, if this build knows it.
pub fn by_code(code: u8) -> Option<&'static Policy> {
    ALL.iter().copied().find(|policy| policy.code == code)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_codes_each_lead_to_one_policy() {
        for &policy in ALL {
            assert!(std::ptr::eq(by_name(policy.name).unwrap(), policy), "{policy:?}");
            assert!(std::ptr::eq(by_code(policy.code).unwrap(), policy), "{policy:?}");
            assert!(!policy.source.is_empty() && !policy.summary.is_empty(), "{policy:?}");
        }
    }
}
