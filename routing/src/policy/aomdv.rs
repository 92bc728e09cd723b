//! AOMDV: one flood finds several disjoint routes, each used once the one before has broken.

use super::Policy;
use crate::discovery::{Flooding, Trail};

pub(super) static POLICY: Policy = Policy {
    name: "aomdv",
    code: 14,
    source: "Marina and Das, On-demand multipath distance vector routing in ad hoc networks",
    summary: "baseline: one route at a time, with disjoint spares",
    discovery: Some(Flooding { answers: is_spare, ..Flooding::FIRST_COPY }),
    ..Policy::PLAIN
};

/// As in ns-2's AOMDV.
const MAX_ROUTES: usize = 3;

fn is_spare(copy: &Trail, answered: &[Trail]) -> bool {
    answered.len() < MAX_ROUTES && answered.iter().all(|other| copy.overlap(other) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discovery::trail;

    #[test]
    fn a_spare_shares_no_relay() {
        let answered = [trail("a-b-base", 0.0)];
        assert!(is_spare(&trail("c-d-base", 0.0), &answered));
        assert!(!is_spare(&trail("a-d-base", 0.0), &answered));
    }
}
