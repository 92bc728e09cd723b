//! The mesh's links with their freshest figures, and how well each serves video.

use hopcast_common::time::as_millis;
use hopcast_common::wire::MarginVerdict;
use hopcast_common::{Instant, Name};
use hopcast_relay::{LinkFigures, MeshLink, Node};
use hopcast_routing::margin::RouteMargin;
use serde::Serialize;

/// What delay is judged against at a node that knows no stream's latency: the default `--latency`.
const DEFAULT_LATENCY_MS: f64 = 200.0;

/// Where a link becomes fair, and poor: once repairs or waiting begin to show, and once they cost frames.
const LOSS_PCT: [f64; 2] = [5.0, 25.0];
const QUEUE_MS: [f64; 2] = [15.0, 50.0];
/// The same for the share of the latency that one hop takes, and that a whole route takes.
const HOP_DELAY: [f64; 2] = [0.25, 0.5];
const ROUTE_DELAY: [f64; 2] = [0.5, 0.75];

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    Good,
    Fair,
    Poor,
    Down,
}

impl Grade {
    fn of(value: f64, [fair, poor]: [f64; 2]) -> Self {
        match value {
            _ if value >= poor => Self::Poor,
            _ if value >= fair => Self::Fair,
            _ => Self::Good,
        }
    }
}

/// The figure that sets a link's grade.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Flaw {
    Silence,
    Delay,
    Queue,
    Loss,
    Margin,
}

/// One direction of a link.
#[derive(Serialize)]
pub struct LinkStatus {
    #[serde(flatten)]
    pub link: MeshLink,
    /// The age of its figures; unknown if they are from its node's last report.
    pub age_ms: Option<f64>,
    /// Whether a stream that this node knows of crosses it now.
    pub in_use: bool,
    pub grade: Grade,
    pub flaw: Option<Flaw>,
}

impl LinkStatus {
    /// As `node` knows it, before it is graded.
    pub fn new(now: Instant, node: &Node, link: MeshLink) -> Self {
        let id = |name: &str| Some(name.parse::<Name>().ok()?.id());
        let measured = id(&link.from).zip(id(&link.to)).and_then(|hop| node.topology().measured_at(hop));
        Self::of_age(link, measured.map(|at| as_millis(now.since(at))))
    }

    pub(super) fn of_age(link: MeshLink, age_ms: Option<f64>) -> Self {
        Self { link, age_ms, in_use: false, grade: Grade::Good, flaw: None }
    }

    /// The time to cross it, queue included.
    pub fn transit_ms(&self) -> f64 {
        self.link.figures.delay_ms + self.link.figures.queue_delay_ms
    }

    pub fn is_on(&self, path: &[String]) -> bool {
        path.windows(2).any(|hop| self.is(&hop[0], &hop[1]))
    }

    fn is(&self, from: &str, to: &str) -> bool {
        self.link.from == from && self.link.to == to
    }

    fn worsen(&mut self, grade: Grade, flaw: Flaw) {
        if grade > self.grade {
            (self.grade, self.flaw) = (grade, Some(flaw));
        }
    }
}

/// Takes the figures that a sender has announced of a hop, unless the node's own are fresher. With `may_add`, a hop
/// that no report has listed yet is added.
pub fn refresh(links: &mut Vec<LinkStatus>, announced: &MeshLink, age_ms: Option<f64>, may_add: bool) {
    match links.iter_mut().find(|it| it.is(&announced.from, &announced.to)) {
        Some(known) if known.age_ms.is_none() || known.age_ms > age_ms => {
            let suspect = known.link.figures.suspect || announced.figures.suspect;
            known.link.figures = LinkFigures { suspect, ..announced.figures.clone() };
            known.age_ms = age_ms;
        }
        None if may_add => links.push(LinkStatus::of_age(announced.clone(), age_ms)),
        _ => {}
    }
}

/// Makes each hop that has been warned of poor, among `links` that are graded.
pub fn mark_low_margins<'a>(links: &mut [LinkStatus], margins: impl Iterator<Item = &'a RouteMargin>) {
    for low in margins.filter(|margin| margin.state == MarginVerdict::Low) {
        let hops = links.iter_mut().filter(|link| link.is(&low.from, &low.to));
        hops.for_each(|link| link.worsen(Grade::Poor, Flaw::Margin));
    }
    links.sort_by_key(|link| std::cmp::Reverse((link.in_use, link.grade)));
}

/// Grades every link, given the routes in use and their streams' latencies in ms where those are known.
///
/// Those in use come first, worst first. Returns the latency by which the others were judged.
pub fn grade(links: &mut [LinkStatus], routes: &[(&[String], Option<f64>)]) -> f64 {
    let least = routes.iter().filter_map(|route| route.1).reduce(f64::min).unwrap_or(DEFAULT_LATENCY_MS);
    for link in links.iter_mut() {
        let latencies =
            routes.iter().filter(|(path, _)| link.is_on(path)).map(|route| route.1.unwrap_or(least));
        let latency = latencies.reduce(f64::min);
        let LinkFigures { suspect, loss_out_pct, queue_delay_ms, .. } = link.link.figures;
        link.in_use = latency.is_some();
        // A very slow link is suspect between acknowledgements, though packets cross it.
        let is_silent =
            suspect && !latency.is_some_and(|latency| link.link.figures.delay_ms >= latency / 2.0);
        link.worsen(if is_silent { Grade::Down } else { Grade::Good }, Flaw::Silence);
        link.worsen(Grade::of(queue_delay_ms, QUEUE_MS), Flaw::Queue);
        link.worsen(Grade::of(link.transit_ms() / latency.unwrap_or(least), HOP_DELAY), Flaw::Delay);
        link.worsen(Grade::of(loss_out_pct, LOSS_PCT), Flaw::Loss);
    }
    // Hops that are each quick enough can be too slow together. Those that take their share of it are marked.
    for (path, latency) in routes {
        let mut hops: Vec<&mut LinkStatus> = links.iter_mut().filter(|link| link.is_on(path)).collect();
        let total: f64 = hops.iter().map(|hop| hop.transit_ms()).sum();
        let share = 0.8 * total / hops.len() as f64;
        for hop in hops.iter_mut().filter(|hop| hop.transit_ms() >= share) {
            hop.worsen(Grade::of(total / latency.unwrap_or(least), ROUTE_DELAY), Flaw::Delay);
        }
    }
    // In steps of a tenth of what is poor, so that a table does not shuffle with every microsecond.
    let rank = |it: &LinkStatus| {
        let LinkFigures { loss_out_pct, queue_delay_ms, .. } = it.link.figures;
        let shares = [
            loss_out_pct / LOSS_PCT[1],
            queue_delay_ms / QUEUE_MS[1],
            it.transit_ms() / least / HOP_DELAY[1],
        ];
        (it.in_use, it.grade, (10.0 * shares.into_iter().fold(0.0, f64::max)) as u64)
    };
    links.sort_by_key(|link| std::cmp::Reverse(rank(link)));
    least
}

#[cfg(test)]
pub(super) mod tests {
    use hopcast_common::link::LinkState;
    use hopcast_common::{Bitrate, millis};

    use super::*;

    /// The path a, b, c and so on, and its links, which have these delays.
    pub fn chain(delays_ms: &[u64]) -> (Vec<String>, Vec<LinkStatus>) {
        let path: Vec<String> = ('a'..).take(delays_ms.len() + 1).map(String::from).collect();
        let link = |(ends, &delay): (&[String], &u64)| {
            let state =
                LinkState { capacity: Bitrate::mbps(10), delay: millis(delay), ..LinkState::default() };
            LinkStatus::of_age(
                MeshLink { from: ends[0].clone(), to: ends[1].clone(), figures: state.into() },
                None,
            )
        };
        let links = path.windows(2).zip(delays_ms).map(link).collect();
        (path, links)
    }

    fn grades(delays_ms: &[u64], hops_in_use: usize, latency_ms: f64) -> Vec<(String, Grade)> {
        let (path, mut links) = chain(delays_ms);
        grade(&mut links, &[(&path[..=hops_in_use], Some(latency_ms))]);
        links.into_iter().map(|link| (link.link.from, link.grade)).collect()
    }

    #[test]
    fn delay_counts_against_the_latency_and_the_worst_hop_in_use_is_first() {
        let expected = [("b", Grade::Poor), ("a", Grade::Good), ("c", Grade::Poor)];
        assert_eq!(grades(&[1, 150, 900], 2, 200.0), expected.map(|(from, grade)| (from.into(), grade)));
        assert!(grades(&[1, 150], 2, 2000.0).iter().all(|(_, grade)| *grade == Grade::Good));
    }

    #[test]
    fn an_announced_hop_replaces_older_figures_and_is_added_if_no_report_lists_it() {
        let (mut links, announced) = (chain(&[1, 1, 1]).1, chain(&[9; 5]).1);
        (links[1].age_ms, links[2].age_ms) = (Some(500.0), Some(20.0));
        for (index, hop) in announced.iter().enumerate() {
            refresh(&mut links, &hop.link, Some(100.0), index < 4);
        }
        let known = Vec::from_iter(links.iter().map(|it| (it.link.figures.delay_ms, it.age_ms.unwrap())));
        assert_eq!(known, [(9.0, 100.0), (9.0, 100.0), (1.0, 20.0), (9.0, 100.0)]);
    }

    #[test]
    fn hops_that_are_too_slow_only_together_are_poor() {
        let grades = grades(&[45, 44, 45, 45, 45, 1], 6, 200.0).into_iter().map(|(_, grade)| grade);
        assert_eq!(Vec::from_iter(grades), [[Grade::Poor; 5].as_slice(), &[Grade::Good]].concat());
    }
}
