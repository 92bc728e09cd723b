//! Link margin: how far each hop of a route is from losing frames, and when to warn of it.
//!
//! It only observes. No choice of route or rate reads it.

mod model;
mod monitor;
mod params;
mod report;

pub use self::monitor::{MarginChange, MarginMonitor};
pub use self::report::{FailingHop, RouteMargin};
