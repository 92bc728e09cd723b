//! What an operator calls a stream.

use std::fmt;

use hopcast_common::Name;
use hopcast_common::playout::StreamDescription;
use serde::Serialize;

/// It stays the same when the stream's sender restarts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct StreamName {
    pub source: Name,
    pub stream: Name,
}

impl From<&StreamDescription> for StreamName {
    fn from(description: &StreamDescription) -> Self {
        Self { source: description.source.clone(), stream: description.name.clone() }
    }
}

impl fmt::Display for StreamName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.source, self.stream)
    }
}
