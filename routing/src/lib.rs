//! Pure functions from the mesh's topology to routes, retry limits and radio rates.
//!
//! A [`Topology`] is a node's link-state database. [`search`] finds routes in it, a [`SendHistory`] estimates
//! how they will treat one stream, and a [`Policy`] chooses among them.

mod aids;
mod compat;
pub mod discovery;
mod estimate;
mod history;
pub mod hop;
mod link_map;
#[doc(hidden)]
pub mod margin;
mod modulation;
mod params;
mod planner;
pub mod policy;
pub mod search;
pub mod share;
pub mod testing;
mod topology;

pub use aids::{Aid, Aids, UnknownAid};
#[allow(deprecated)]
pub use compat::root::*;
pub use estimate::{FrameTiming, RouteEstimate};
pub use history::SendHistory;
pub use link_map::LinkMap;
pub use params::PolicyParams;
pub use planner::{Demand, PacketMeta, Placement, PlanContext, Planner, Policy, Tuning};
pub use topology::{ReportOutcome, Topology};
