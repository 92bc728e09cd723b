//! The schemes that a stream can travel by. Each is one module and one entry in [`ALL`].

mod aodv;
mod aomdv;
mod auto;
mod congestion_dsr;
mod cross_layer;
mod disjoint;
mod dsr;
mod dsr_etx;
mod etx;
mod mdr;
mod plain;
mod round_robin;
mod rx_aware;
mod smr;
mod tuned;

pub use self::congestion_dsr::rate_thresholds;
pub use self::cross_layer::{Overhead, overheads};
pub use self::tuned::Tuned;
#[allow(deprecated)]
pub use crate::compat::policy::*;
pub use crate::planner::Policy;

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
    &dsr_etx::POLICY,
    &etx::PLAIN_ETX,
    &cross_layer::ETX_PER_PACKET,
    &rx_aware::QUEUE_ONLY,
];

/// The policy that streams use unless told otherwise.
pub static DEFAULT: &Policy = &auto::POLICY;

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
