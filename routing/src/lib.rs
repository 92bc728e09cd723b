//! Pure functions from a view of the mesh to routes, retry limits and radio rates.
//!
//! A [`View`] is what a node has been told of the mesh. [`search`] finds routes in it, a [`Ledger`]
//! forecasts how they will treat one stream, and a [`Policy`] chooses among them.

mod aids;
mod chart;
pub mod discovery;
mod forecast;
pub mod hop;
mod modulation;
mod planner;
pub mod policy;
pub mod search;
pub mod share;
pub mod testing;
mod view;

pub use aids::{Aid, Aids, UnknownAid};
pub use chart::Chart;
pub use forecast::{Ledger, Outlook};
pub use planner::{Demand, Parcel, Placement, Planner, Situation, Tuning};
pub use policy::Policy;
pub use view::{Learned, View};
