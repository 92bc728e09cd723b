//! The rules of on-demand route discovery. The node does the flooding; a [`Flooding`] tells it how.

mod findings;
mod one_way;

use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::{NodeId, Route};

pub use self::findings::Findings;
pub use self::one_way::{OneWayList, Standing};

/// The way that one copy of a request came.
#[derive(Clone, Debug, PartialEq)]
pub struct Trail {
    /// The nodes after its origin, up to the one that holds it.
    pub route: Route,
    /// The sum of the policy's metric over its links.
    pub cost: f64,
}

impl Trail {
    /// How many links it has.
    pub fn hops(&self) -> usize {
        self.route.len()
    }

    /// The nodes between its ends.
    pub fn relays(&self) -> &[NodeId] {
        &self.route[..self.hops().saturating_sub(1)]
    }

    /// How many relays it has in common with `other`.
    pub fn overlap(&self, other: &Self) -> usize {
        self.relays().iter().filter(|node| other.relays().contains(node)).count()
    }
}

/// Whether a node acts on a copy of a request, given the copies that it has already acted on.
pub type Rule = fn(copy: &Trail, earlier: &[Trail]) -> bool;

/// Picks one more copy to answer, given the first and all that came after it.
pub type SecondChoice = for<'a> fn(first: &Trail, later: &'a [Trail]) -> Option<&'a Trail>;

/// One protocol's way of finding routes.
#[derive(Clone, Copy)]
pub struct Flooding {
    /// What a link adds to a trail's cost, given its state and its mean retries.
    pub metric: Option<fn(&LinkState, f64) -> f64>,
    /// Which copies a relay passes on.
    pub passes: Rule,
    /// Which copies the target answers at once.
    pub answers: Rule,
    /// How long the target then collects copies, and which of them it answers too.
    pub answers_later: Option<(Duration, SecondChoice)>,
    /// Whether a relay keeps out of routes, given its channel's busy share and the packets that it has queued.
    pub withholds: fn(f64, usize) -> bool,
    /// Whether requests are refused from neighbours that replies could not reach.
    pub shuns_one_way_links: bool,
    /// What replies bring back besides their trails.
    pub gathers: Gathering,
    /// How often to flood again while the routes still work.
    pub refresh: Option<Duration>,
}

/// What a source learns from replies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gathering {
    /// Routes only.
    Routes,
    /// The figures of each link on them.
    Figures,
    /// Every node answers, with its position and all its links.
    Everything,
}

/// ETX from a few dozen hellos is no finer than this, and each copy passed on is a new flood.
const CLEARLY_BETTER: f64 = 0.5;

impl Flooding {
    /// Each node acts on the first copy only.
    pub const FIRST_COPY: Self = Self {
        metric: None,
        passes: |_, earlier| earlier.is_empty(),
        answers: |_, earlier| earlier.is_empty(),
        answers_later: None,
        withholds: |_, _| false,
        shuns_one_way_links: false,
        gathers: Gathering::Routes,
        refresh: None,
    };

    /// DSR as De Couto et al. changed it for ETX: a relay also passes on a copy that is better than any
    /// before, the target answers them all, and the replies fill a cache of links.
    pub const BY_ETX: Self = Self {
        metric: Some(|link, _| link.etx()),
        passes: |copy, earlier| earlier.iter().all(|other| copy.cost + CLEARLY_BETTER < other.cost),
        answers: |_, _| true,
        gathers: Gathering::Figures,
        ..Self::FIRST_COPY
    };
}

#[cfg(test)]
pub(crate) fn trail(nodes: &str, cost: f64) -> Trail {
    Trail { route: crate::testing::route(nodes), cost }
}
