//! How the variants differ: which links a node has updates of, and how it chooses a path.

use hopcast_common::NodeId;
use hopcast_common::route::Hop;

use super::choice;

#[derive(Clone, Copy)]
pub(super) struct Scheme {
    /// The information horizon: whether a node has updates of a link.
    pub sees: fn(NodeId, Hop) -> bool,
    pub rule: choice::Rule,
}

impl Scheme {
    pub const END_TO_END: Self = Self { sees: |_, _| true, rule: choice::by_utility };
    pub const LOCAL: Self = Self { sees: |here, (from, _)| from == here, ..Self::END_TO_END };
    pub const ESTIMATE: Self = Self { sees: |_, _| false, ..Self::END_TO_END };
    pub const LEAST_ETX: Self = Self { rule: choice::by_etx, ..Self::END_TO_END };
    pub const WIDEST: Self = Self { rule: choice::by_bandwidth, ..Self::END_TO_END };
}
