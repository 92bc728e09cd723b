//! The conflict graph: which links cannot be active together.

use hopcast_common::NodeId;
use hopcast_common::route::Hop;

use crate::LinkMap;

/// Its edges are worked out when asked for: a hundred nodes would have some 100,000.
pub(super) struct ConflictGraph<'a> {
    map: &'a LinkMap,
    range: f32,
}

impl<'a> ConflictGraph<'a> {
    pub fn of(map: &'a LinkMap, interference_ratio: f64) -> Self {
        let longest = map.links.keys().filter_map(|&(a, b)| distance(map, a, b)).fold(0.0, f32::max);
        Self { map, range: longest * interference_ratio as f32 }
    }

    /// The paper's section 3.1: two links conflict if the sender of either is in range of the other's receiver.
    pub fn between(&self, a: Hop, b: Hop) -> bool {
        let channel = |hop| self.map.links.get(&hop)?.radio.channel;
        let are_tuned_apart = channel(a).zip(channel(b)).is_some_and(|(one, other)| one != other);
        !are_tuned_apart && (self.interferes(a.0, b.1) || self.interferes(b.0, a.1))
    }

    /// Nodes with no known position are taken to interfere with their neighbours only.
    fn interferes(&self, a: NodeId, b: NodeId) -> bool {
        distance(self.map, a, b).map_or_else(|| self.map.are_adjacent(a, b), |apart| apart <= self.range)
    }
}

fn distance(map: &LinkMap, a: NodeId, b: NodeId) -> Option<f32> {
    let (a, b) = (map.positions.get(&a)?, map.positions.get(&b)?);
    Some((a.x - b.x).hypot(a.y - b.y))
}

#[cfg(test)]
mod tests {
    use hopcast_common::radio::Position;

    use super::*;
    use crate::testing::{id, link, topology_of};

    #[test]
    fn links_conflict_beyond_the_range_at_which_they_could_talk() {
        let conflict_at = |gap: f32| {
            let mut map = LinkMap::of(&topology_of(&[("a", "b", link(2)), ("c", "d", link(2))]));
            let places = [("a", 0.0), ("b", 200.0), ("c", 200.0 + gap), ("d", 400.0 + gap)];
            map.positions.extend(places.map(|(node, x)| (id(node), Position { x, y: 0.0 })));
            ConflictGraph::of(&map, crate::PolicyParams::default().interference_ratio)
                .between((id("a"), id("b")), (id("c"), id("d")))
        };
        assert_eq!([430.0, 450.0].map(conflict_at), [true, false]);
    }
}
