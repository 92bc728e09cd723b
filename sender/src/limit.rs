//! What holds a stream's bitrate where it is.

use std::fmt;

/// What sets a stream's bitrate now. Nodes are given by name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// No viewer can be reached.
    NoRoute,
    /// The network could carry more than the stream's cap, or than its source gives.
    Demand,
    /// The stream has all that it can have of the link between these nodes.
    Link(String, String),
    /// Frames take as long on the route as they should, and longest between these nodes.
    Airtime(String, String),
    /// A viewer that takes several streams has set a ceiling.
    Viewer,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoRoute => f.write_str("no route"),
            Self::Demand => f.write_str("its own maximum"),
            Self::Link(from, to) => write!(f, "the capacity of {from} > {to}"),
            Self::Airtime(from, to) => write!(f, "airtime, most at {from} > {to}"),
            Self::Viewer => f.write_str("its viewer's ceiling"),
        }
    }
}
