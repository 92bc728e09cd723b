//! Graph colouring, which gives interfering links different TDMA slots.

/// The steps that the search for one colour fewer may take. Two or three routes need a few hundred.
const MAX_STEPS: u32 = 5000;

/// A colour under `max_colours` for each vertex, given the earlier vertices that each is joined to.
///
/// It is the first fit in the vertices' order, unless a short search finds a way with fewer colours.
pub(super) fn colour(earlier_neighbours: &[Vec<usize>], max_colours: u32) -> Vec<Option<u32>> {
    let mut best = Vec::new();
    for neighbours in earlier_neighbours {
        best.push((0..max_colours).find(|colour| is_free(neighbours, &best, *colour)));
    }
    while let Some(&Some(highest)) = best.iter().max() {
        let (mut fewer, mut steps_left) = (Vec::new(), MAX_STEPS);
        if !extend(earlier_neighbours, highest, &mut fewer, &mut steps_left) {
            break;
        }
        best = fewer;
    }
    best
}

fn is_free(neighbours: &[usize], given: &[Option<u32>], colour: u32) -> bool {
    neighbours.iter().all(|other| given[*other] != Some(colour))
}

/// Colours the vertices after those `given`, by backtracking. Returns whether it could.
fn extend(graph: &[Vec<usize>], colours: u32, given: &mut Vec<Option<u32>>, steps_left: &mut u32) -> bool {
    let Some(neighbours) = graph.get(given.len()) else { return true };
    // Colours not yet used are all alike, so one of them is enough to try.
    let first_unused = given.iter().flatten().max().map_or(0, |highest| highest + 1);
    for colour in 0..colours.min(first_unused + 1) {
        if *steps_left > 0 && is_free(neighbours, given, colour) {
            *steps_left -= 1;
            given.push(Some(colour));
            if extend(graph, colours, given, steps_left) {
                return true;
            }
            given.pop();
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_first_fit_gives_three_colours_gets_two() {
        // The path 0-2-3-1.
        assert_eq!(colour(&[vec![], vec![], vec![0], vec![1, 2]], 16), [0, 1, 1, 0].map(Some));
    }

    #[test]
    fn a_vertex_beyond_the_limit_gets_none() {
        assert_eq!(colour(&[vec![], vec![0], vec![0, 1]], 2), [Some(0), Some(1), None]);
    }
}
