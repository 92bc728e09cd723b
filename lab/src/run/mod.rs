//! One run of a scenario, from booting the nodes to the report.

mod air;
pub(crate) mod cbr;
mod detailed;
mod drops;
mod error;
mod hooks;
mod measures;
mod report;
pub(crate) mod scenario;
mod settling;
pub(crate) mod start;
mod stream;
mod stream_report;
#[cfg(test)]
mod tests;

#[allow(deprecated)]
pub use crate::compat::Extras;
pub use air::{AirReport, FlowReport, Shares};
pub use detailed::DetailedReport;
pub use drops::NodeDrops;
pub use error::RunError;
pub use hooks::{RunHooks, Traced};
pub use report::{RelayTotals, Report, VERSION};
pub use settling::Settling;
pub use stream_report::{Quality, StreamReport};
