//! The conflict graph: which links cannot be active together.

use hopcast_common::NodeId;
use hopcast_common::route::Hop;

use crate::Chart;

/// The interference range, over the longest link. The paper says only that it is the larger. Under
/// fourth-power path loss this is a signal 4 dB too weak to be received.
const INTERFERENCE_REACH: f32 = 1.25;

/// Its edges are worked out when asked for: a hundred nodes would have some 100,000.
pub(super) struct Conflicts<'a> {
    chart: &'a Chart,
    range: f32,
}

impl<'a> Conflicts<'a> {
    pub fn of(chart: &'a Chart) -> Self {
        let longest = chart.links.keys().filter_map(|&(a, b)| distance(chart, a, b)).fold(0.0, f32::max);
        Self { chart, range: longest * INTERFERENCE_REACH }
    }

    /// A frame and its acknowledgement go opposite ways, so either end of a link can disturb either of another.
    pub fn between(&self, a: Hop, b: Hop) -> bool {
        let channel = |hop| self.chart.links.get(&hop)?.radio.channel;
        let are_tuned_apart = channel(a).zip(channel(b)).is_some_and(|(one, other)| one != other);
        !are_tuned_apart
            && [a.0, a.1].into_iter().any(|end| self.disturbs(end, b.0) || self.disturbs(end, b.1))
    }

    /// Nodes that do not know where they stand are taken to disturb their neighbours only.
    fn disturbs(&self, a: NodeId, b: NodeId) -> bool {
        distance(self.chart, a, b).map_or_else(|| self.chart.are_adjacent(a, b), |apart| apart <= self.range)
    }
}

fn distance(chart: &Chart, a: NodeId, b: NodeId) -> Option<f32> {
    let (a, b) = (chart.positions.get(&a)?, chart.positions.get(&b)?);
    Some((a.x - b.x).hypot(a.y - b.y))
}

#[cfg(test)]
mod tests {
    use hopcast_common::radio::Position;

    use super::*;
    use crate::testing::{id, link, view_of};

    #[test]
    fn links_conflict_beyond_the_range_at_which_they_could_talk() {
        let conflict_at = |gap: f32| {
            let mut chart = Chart::of(&view_of(&[("a", "b", link(2)), ("c", "d", link(2))]));
            let places = [("a", 0.0), ("b", 200.0), ("c", 200.0 + gap), ("d", 400.0 + gap)];
            chart.positions.extend(places.map(|(node, x)| (id(node), Position { x, y: 0.0 })));
            Conflicts::of(&chart).between((id("a"), id("b")), (id("c"), id("d")))
        };
        assert_eq!([240.0, 260.0].map(conflict_at), [true, false]);
    }
}
