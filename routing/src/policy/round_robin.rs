//! Smooth weighted round robin, for every policy that picks a few routes and spreads packets over them.

use std::time::Duration;

use hopcast_common::{Instant, Route, millis};

use crate::{PacketMeta, Placement, PlanContext, Planner, PolicyParams};

/// How often to choose again when no link has come or gone.
const REFRESH_INTERVAL: Duration = millis(500);

/// Routes, each with its weight.
pub(super) type Shares = Vec<(Route, f64)>;

type Choice = dyn Fn(&PlanContext, &PolicyParams) -> Shares + Send;

pub(super) struct WeightedRoundRobin {
    choose: Box<Choice>,
    params: PolicyParams,
    shares: Shares,
    /// How far each route is behind its share.
    deficits: Vec<f64>,
    last_choice: Option<(Instant, [u64; 2])>,
}

impl WeightedRoundRobin {
    pub fn boxed(choose: fn(&PlanContext) -> Shares) -> Box<dyn Planner> {
        Self::tuned(move |context, _| choose(context))
    }

    /// The same for a choice that has parameters.
    pub fn tuned(
        choose: impl Fn(&PlanContext, &PolicyParams) -> Shares + Send + 'static,
    ) -> Box<dyn Planner> {
        let (params, shares, deficits) = Default::default();
        Box::new(Self { choose: Box::new(choose), params, shares, deficits, last_choice: None })
    }

    fn refresh(&mut self, context: &PlanContext) {
        let versions = [context.view.epoch(), context.found.version];
        if self
            .last_choice
            .is_none_or(|(at, then)| then != versions || context.now.since(at) >= REFRESH_INTERVAL)
        {
            self.last_choice = Some((context.now, versions));
            self.shares = (self.choose)(context, &self.params);
            self.deficits.resize(self.shares.len(), 0.0);
        }
    }
}

impl Planner for WeightedRoundRobin {
    fn set_params(&mut self, params: &PolicyParams) {
        self.params = *params;
    }

    fn plan(&mut self, context: &PlanContext) -> Vec<Route> {
        self.refresh(context);
        self.shares.iter().map(|(route, _)| route.clone()).collect()
    }

    fn place(&mut self, context: &PlanContext, _: &PacketMeta) -> Option<Placement> {
        self.refresh(context);
        let total: f64 = self.shares.iter().map(|(_, weight)| weight).sum();
        self.deficits
            .iter_mut()
            .zip(&self.shares)
            .for_each(|(deficit, (_, weight))| *deficit += weight / total);
        let next =
            (0..self.deficits.len()).rev().max_by(|&a, &b| self.deficits[a].total_cmp(&self.deficits[b]))?;
        self.deficits[next] -= 1.0;
        Some(Placement::on(self.shares[next].0.clone()))
    }
}

/// These routes, in equal shares.
pub(super) fn evenly(routes: impl IntoIterator<Item = Route>) -> Shares {
    routes.into_iter().map(|route| (route, 1.0)).collect()
}

/// The discovered route of fewest hops; of equals, the first to be answered.
pub(super) fn shortest_found(context: &PlanContext) -> Shares {
    evenly(context.found.trails.iter().min_by_key(|record| record.hops()).map(|record| record.route.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{PlanFixture, link, route};

    #[test]
    fn packets_are_spread_by_weight_and_interleaved() {
        let fixture = PlanFixture::new(&[]);
        let mut planner = WeightedRoundRobin::boxed(|_| vec![(route("a"), 2.0), (route("b"), 1.0)]);
        let placed = [(); 6].map(|()| planner.place(&fixture.context(), &fixture.packet(1)).unwrap().route);
        assert_eq!(placed, ["a", "b", "a", "a", "b", "a"].map(route));
    }

    #[test]
    fn no_on_demand_policy_looks_at_link_reports() {
        let fixture =
            PlanFixture { found: Default::default(), ..PlanFixture::new(&[("cam", "base", link(10))]) };
        for policy in crate::policy::ALL {
            let routes = (policy.planner)().plan(&fixture.context());
            assert_eq!(routes.is_empty(), policy.discovery.is_some(), "{policy:?}");
        }
    }
}
