//! DSR's list of neighbours that can be heard but perhaps not reached.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::{Instant, NodeId, secs};

/// How long a failed reply makes a one-way link probable. RFC 4728 and Moleme leave this open.
const PROBABLE_FOR: Duration = secs(3);

/// After this a neighbour is forgotten, which bounds the list.
const MEMORY: Duration = secs(60);

/// The neighbours that a reply has failed to reach.
#[derive(Debug, Default)]
pub struct OneWayList(BTreeMap<NodeId, Instant>);

/// What to do with a neighbour's request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Take it.
    TwoWay,
    /// Drop it.
    ProbablyOneWay,
    /// Hold it until the neighbour has answered a check.
    Questionable,
}

impl OneWayList {
    /// A reply did not reach `neighbour`.
    pub fn failed(&mut self, now: Instant, neighbour: NodeId) {
        self.0.retain(|_, at| now.since(*at) < MEMORY);
        self.0.insert(neighbour, now);
    }

    /// `neighbour` has answered a check.
    pub fn answered(&mut self, neighbour: NodeId) {
        self.0.remove(&neighbour);
    }

    /// What is thought of the link to `neighbour`.
    pub fn standing(&self, now: Instant, neighbour: NodeId) -> Standing {
        match self.0.get(&neighbour) {
            None => Standing::TwoWay,
            Some(&at) if now.since(at) < PROBABLE_FOR => Standing::ProbablyOneWay,
            Some(_) => Standing::Questionable,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_is_shunned_then_questioned_then_cleared() {
        let (mut list, other, later) = (OneWayList::default(), NodeId(1), Instant::ZERO + PROBABLE_FOR);
        list.failed(Instant::ZERO, other);
        assert_eq!(list.standing(Instant::ZERO, other), Standing::ProbablyOneWay);
        assert_eq!(list.standing(later, other), Standing::Questionable);
        list.answered(other);
        assert_eq!(list.standing(later, other), Standing::TwoWay);
    }
}
