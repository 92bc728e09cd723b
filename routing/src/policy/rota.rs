//! The planner of every policy that picks a few routes and deals packets among them.

use std::time::Duration;

use hopcast_common::{Instant, Route, millis};

use crate::{Parcel, Placement, Planner, Situation};

/// How often to choose again when no link has come or gone.
const REVIEW_INTERVAL: Duration = millis(500);

/// Routes, each with its weight in the deal.
pub(super) type Shares = Vec<(Route, f64)>;

pub(super) struct Rota {
    choose: fn(&Situation) -> Shares,
    shares: Shares,
    /// How far each route is behind its share.
    owed: Vec<f64>,
    chosen: Option<(Instant, [u64; 2])>,
}

impl Rota {
    pub fn of(choose: fn(&Situation) -> Shares) -> Box<dyn Planner> {
        Box::new(Self { choose, shares: Vec::new(), owed: Vec::new(), chosen: None })
    }

    fn review(&mut self, situation: &Situation) {
        let knowledge = [situation.view.epoch(), situation.found.version];
        if self
            .chosen
            .is_none_or(|(at, then)| then != knowledge || situation.now.since(at) >= REVIEW_INTERVAL)
        {
            self.chosen = Some((situation.now, knowledge));
            self.shares = (self.choose)(situation);
            self.owed.resize(self.shares.len(), 0.0);
        }
    }
}

impl Planner for Rota {
    fn plan(&mut self, situation: &Situation) -> Vec<Route> {
        self.review(situation);
        self.shares.iter().map(|(route, _)| route.clone()).collect()
    }

    fn place(&mut self, situation: &Situation, _: &Parcel) -> Option<Placement> {
        self.review(situation);
        let total: f64 = self.shares.iter().map(|(_, weight)| weight).sum();
        self.owed.iter_mut().zip(&self.shares).for_each(|(owed, (_, weight))| *owed += weight / total);
        let next = (0..self.owed.len()).rev().max_by(|&a, &b| self.owed[a].total_cmp(&self.owed[b]))?;
        self.owed[next] -= 1.0;
        Some(Placement::on(self.shares[next].0.clone()))
    }
}

/// These routes, in equal shares.
pub(super) fn evenly(routes: impl IntoIterator<Item = Route>) -> Shares {
    routes.into_iter().map(|route| (route, 1.0)).collect()
}

/// The discovered route of fewest hops; of equals, the first to be answered.
pub(super) fn shortest_found(situation: &Situation) -> Shares {
    evenly(situation.found.trails.iter().min_by_key(|trail| trail.hops()).map(|trail| trail.route.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Scene, link, route};

    #[test]
    fn packets_are_dealt_by_weight_and_interleaved() {
        let scene = Scene::new(&[]);
        let mut rota = Rota::of(|_| vec![(route("a"), 2.0), (route("b"), 1.0)]);
        let dealt = [(); 6].map(|()| rota.place(&scene.situation(), &scene.parcel(1)).unwrap().route);
        assert_eq!(dealt, ["a", "b", "a", "a", "b", "a"].map(route));
    }

    #[test]
    fn no_on_demand_policy_looks_at_link_reports() {
        let scene = Scene { found: Default::default(), ..Scene::new(&[("cam", "base", link(10))]) };
        for policy in crate::policy::ALL {
            let routes = (policy.planner)().plan(&scene.situation());
            assert_eq!(routes.is_empty(), policy.discovery.is_some(), "{policy:?}");
        }
    }
}
