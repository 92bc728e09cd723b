//! Finding routes in a [`Topology`](crate::Topology).

mod dijkstra;
mod metric;
mod routes;

pub use self::dijkstra::{LinkGraph, cheapest};
pub(crate) use self::metric::expected_airtime;
pub use self::metric::link_cost;
pub(crate) use self::routes::reachable_over;
pub use self::routes::{
    MAX_ALTERNATIVE_ETX, best, best_if_all_recover, diverse, max_alternative_hops, reachable,
};
#[allow(deprecated)]
pub use crate::compat::search::*;
