//! Split multipath routing: the quickest route and the one most unlike it, used by turns.

use hopcast_common::millis;

use super::Policy;
use super::rota::{Rota, evenly};
use crate::discovery::{Flooding, Trail};

pub(super) static POLICY: Policy = Policy {
    name: "smr",
    code: 13,
    source: "Lee and Gerla, Split multipath routing with maximally disjoint paths in ad hoc networks",
    summary: "baseline: packets by turns on two maximally disjoint routes",
    discovery: Some(Flooding {
        passes: came_another_way,
        // Long enough for a flood to die down.
        answers_later: Some((millis(150), most_disjoint)),
        ..Flooding::FIRST_COPY
    }),
    planner: || Rota::of(|situation| evenly(situation.found.trails.iter().map(|trail| trail.route.clone()))),
    ..Policy::PLAIN
};

/// A duplicate goes on if it came over another link and is no longer than the first.
fn came_another_way(copy: &Trail, earlier: &[Trail]) -> bool {
    earlier.first().is_none_or(|first| copy.hops() <= first.hops())
        && earlier.iter().all(|other| other.relays().last() != copy.relays().last())
}

/// Of the equally disjoint, the shortest; of those, the first to come.
fn most_disjoint<'a>(first: &Trail, later: &'a [Trail]) -> Option<&'a Trail> {
    later.iter().min_by_key(|copy| (copy.overlap(first), copy.hops()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discovery::trail;

    #[test]
    fn duplicates_go_on_only_from_a_new_neighbour_and_if_no_longer() {
        let earlier = [trail("a-b-here", 0.0)];
        let passed =
            ["a-c-here", "d-b-here", "a-d-c-here"].map(|it| came_another_way(&trail(it, 0.0), &earlier));
        assert_eq!(passed, [true, false, false]);
    }

    #[test]
    fn the_second_route_shares_least_with_the_first() {
        let later = ["a-c-base", "d-e-f-g-base", "d-e-f-base"].map(|it| trail(it, 0.0));
        assert_eq!(most_disjoint(&trail("a-b-base", 0.0), &later), Some(&later[2]));
    }
}
