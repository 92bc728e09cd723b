//! AODV: the first route to answer, or a shorter one.

use super::plain::PLAIN;
use crate::Policy;
use crate::discovery::Flooding;

pub(super) static POLICY: Policy = Policy {
    name: "aodv",
    code: 9,
    source: "Perkins, Belding-Royer and Das, RFC 3561",
    summary: "baseline: one route of few hops, found on demand",
    discovery: Some(FLOODING),
    ..PLAIN
};

pub(super) const FLOODING: Flooding = Flooding {
    answers: |copy, earlier| earlier.iter().all(|other| copy.hops() < other.hops()),
    ..Flooding::FIRST_COPY
};
