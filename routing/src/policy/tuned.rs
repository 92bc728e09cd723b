//! The parts of a policy that are plain functions, under other parameters than their defaults.

use std::time::Duration;

use super::{congestion_dsr, rx_aware};
use crate::discovery::Flooding;
use crate::hop::{EnqueueContext, INTERFACE_QUEUE, Queueing};
use crate::{Policy, PolicyParams};

/// A policy at a node that has these parameters.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Tuned<'a>(pub &'static Policy, pub &'a PolicyParams);

impl Tuned<'_> {
    /// As [`Policy::discovery`].
    pub fn flooding(self) -> Option<Flooding> {
        let Self(policy, params) = self;
        let flooding = policy.discovery?;
        let refresh = flooding.refresh.and(Some(params.refresh_interval).filter(|it| *it > Duration::ZERO));
        Some(Flooding { refresh, ..flooding })
    }

    /// As [`Flooding::withholds`].
    pub fn withholds(self, busy: f64, queued: usize) -> bool {
        match self {
            Self(policy, params) if *policy == congestion_dsr::POLICY => {
                congestion_dsr::is_congested(busy, queued, params)
            }
            Self(policy, _) => policy.discovery.is_some_and(|flooding| (flooding.withholds)(busy, queued)),
        }
    }

    /// As [`Policy::queueing`].
    pub fn queueing(self, context: &EnqueueContext) -> Queueing {
        let Self(policy, params) = self;
        let queueing = match [&rx_aware::POLICY, &rx_aware::QUEUE_ONLY].contains(&policy) {
            true => rx_aware::queueing(context, params),
            false => (policy.queueing)(context),
        };
        let scale = |limit| (limit as f64 * params.queue_packets / INTERFACE_QUEUE as f64) as usize;
        Queueing { limit: queueing.limit.map(scale), ..queueing }
    }
}
