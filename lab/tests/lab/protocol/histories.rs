//! Random meshes with random troubles. The lab's viewer panics on a frame that is altered or delivered
//! twice, and the lab on a loop without end; what is left to assert is that video always comes back.

use std::collections::BTreeSet;

use hopcast_common::{Bitrate, millis};
use hopcast_lab::{CAMERA, Seed, Sketch, VIEWER};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::{SETTLE, kbps, time_to_picture};

const NODES: [&str; 7] = [CAMERA, "a", "b", "c", "d", "e", VIEWER];
const TROUBLES: usize = 8;

type Link = (&'static str, &'static str);

/// The simple model: which nodes are off, and which links are cut in at least one direction.
#[derive(Default)]
struct Model {
    links: BTreeSet<Link>,
    off: BTreeSet<&'static str>,
    cut: BTreeSet<Link>,
}

impl Model {
    fn has_route(&self) -> bool {
        let mut reached = BTreeSet::from([CAMERA]);
        for _ in NODES {
            for &(a, b) in self
                .links
                .difference(&self.cut)
                .filter(|(a, b)| !self.off.contains(a) && !self.off.contains(b))
            {
                if reached.contains(a) || reached.contains(b) {
                    reached.extend([a, b]);
                }
            }
        }
        reached.contains(VIEWER)
    }
}

fn live_through(seed: u64) {
    let (mut rng, mut model) = (StdRng::seed_from_u64(seed), Model::default());
    for (n, node) in NODES.into_iter().enumerate().skip(1) {
        model.links.extend((0..2).map(|_| (NODES[rng.random_range(n.saturating_sub(3)..n)], node)));
    }
    let mut lab = (model.links.iter())
        .fold(Sketch::default(), |mesh, (a, b)| {
            let mut link = kbps(rng.random_range(6000..54_000)).losing(rng.random_range(0.0..0.15));
            (link.jitter, link.duplication) = (millis(rng.random_range(0..4)), rng.random_range(0.0..0.02));
            mesh.links(&format!("{a}-{b}"), link)
        })
        .lab(Seed(seed));
    lab.stream(CAMERA, VIEWER, Bitrate::kbps(500));
    lab.run_for(SETTLE);

    let links: Vec<_> = model.links.iter().copied().collect();
    for _ in 0..TROUBLES {
        let (&node, &(a, b)) = (NODES.choose(&mut rng).unwrap(), links.choose(&mut rng).unwrap());
        match rng.random_range(0..6) {
            0 if model.off.insert(node) => lab.power_off(node),
            1 if model.off.insert(node) => lab.radios_off(node),
            2 if model.cut.insert((a, b)) => lab.set_link(a, b, |link| link.loss = 1.0),
            3 if model.cut.insert((a, b)) => lab.set_direction(a, b, |link| link.loss = 1.0),
            4 => model
                .cut
                .pop_first()
                .into_iter()
                .for_each(|(a, b)| lab.set_link(a, b, |link| link.loss = 0.05)),
            _ => model.off.pop_first().into_iter().for_each(|node| lab.power_on(node)),
        }
        let since = lab.now();
        lab.run_for(millis(rng.random_range(2000..4000)));
        if model.has_route() {
            let waited = time_to_picture(&lab, since);
            assert!(waited < millis(1500), "seed {seed}: {waited:?} from {since:?}\n{}", lab.report());
        }
    }
}

/// `HOPCAST_HISTORIES=2000` runs more of them.
#[test]
fn video_comes_back_whenever_there_is_a_route() {
    let count =
        std::env::var("HOPCAST_HISTORIES").map_or(24, |count| count.parse().expect("a number of seeds"));
    let failed: Vec<_> =
        (0..count).filter(|&seed| std::panic::catch_unwind(|| live_through(seed)).is_err()).collect();
    assert_eq!(failed, [0u64; 0]);
}
