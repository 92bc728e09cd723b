//! Delay-based rate control: finds the rate at which a frame leaves the route before the next is sent.
//!
//! Links cannot say what a route carries: hops and streams that share air look fast until they are busy
//! together, and then collide. What shows it is the time that a frame spends on the links, queues and
//! retries included. A fade lengthens that for a few frames, and our own rate for all of them, so the
//! price of airtime, `D`, is the geometric mean of its latest value and its recent minimum. The rate `x`
//! follows it as in Kelly's primal algorithm:
//!
//! ```text
//! d ln x / dt = gain × ln (target / D)
//! target = frame interval × (base share + weighted share × (weight × 2 Mb/s / x) ^ elasticity)
//! ```
//!
//! Streams that see the same delay therefore settle at rates in proportion to their weights. A frame that
//! comes near its deadline counts against the rate whatever the others did.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::{Bitrate, Instant, millis};
use hopcast_routing::Demand;

use crate::RateParams;

/// The rate and the time to spare for which the shares in [`RateParams`] are given.
const REFERENCE_RATE: Bitrate = Bitrate::mbps(2);
const REFERENCE_SPARE: Duration = millis(195);

/// A longer gap between updates counts as this.
const MAX_STEP: Duration = millis(100);

/// Anti-windup: the rate stays between these shares of the demand, so that it recovers and takes effect
/// quickly.
const MIN_SHARE: f64 = 0.02;
const MAX_SHARE: f64 = 1.3;

/// Damping starts from this share of the demand, so that it takes effect while the rate is still above that.
const UNDAMPED_SHARE: f64 = 1.1;

/// The most that the logarithm of the target over the delay counts for, each way.
const MAX_RISE: f64 = 2.2;
const MAX_FALL: f64 = 2.0;

/// What the routes in use show at one moment.
pub(crate) struct Observation {
    /// How long a frame is taking on their links, beyond the links' own delays.
    pub delay: Duration,
    /// How long it may take.
    pub spare: Duration,
    /// `delay` over `spare`, on the route where that is greatest. A frame is whole only when all have
    /// delivered.
    pub spare_used: f64,
    /// What their bottleneck links carry.
    pub capacity: Bitrate,
    /// What the stream has been sending.
    pub sending: Bitrate,
}

/// What the controller allows.
pub(crate) struct AllowedRates {
    /// For the next frame.
    pub rate: Bitrate,
    /// Once the delay is back at its target.
    pub steady_rate: Bitrate,
}

#[derive(Default)]
pub(crate) struct DelayController {
    /// The rate, and when it was last updated. Until the stream has begun, it is the routes' capacity.
    state: Option<(Bitrate, Instant)>,
    has_begun: bool,
    /// A windowed minimum: the delays that no later one undercuts, so the minimum is first.
    minima: VecDeque<(Instant, Duration)>,
    restarted_at: Option<Instant>,
}

impl DelayController {
    pub fn update(
        &mut self,
        now: Instant,
        seen: &Observation,
        demand: &Demand,
        params: &RateParams,
    ) -> AllowedRates {
        let before = self.state.filter(|_| self.has_begun || seen.sending > demand.rate * (MIN_SHARE / 2.0));
        let (rate, at) = before.unwrap_or((seen.capacity, now));
        let (rate, delay) = (rate.max(demand.rate * MIN_SHARE), seen.delay.max(millis(1)));
        let target = target(rate, seen.spare, demand, params);
        let min_delay = self.windowed_min(now, delay, params.window);
        let airtime_error = target.div_duration_f64(min_delay).ln()
            - params.latest_weight * delay.div_duration_f64(min_delay).ln();
        let deadline_error =
            params.deadline_weight * (params.deadline_share / seen.spare_used.max(1e-3)).ln();
        let error = airtime_error.min(deadline_error).clamp(-MAX_FALL, MAX_RISE);

        // The delay says little of a rate that the stream is not sending at.
        let utilisation = (seen.sending / if error < 0.0 { rate.min(seen.capacity) } else { rate }).min(1.0);
        let step = params.gain * utilisation * error * now.since(at).min(MAX_STEP).as_secs_f64();
        let steady_rate = (rate * step.exp()).min(demand.rate * MAX_SHARE);
        (self.state, self.has_begun) = (Some((steady_rate, now)), before.is_some());

        // A queue integrates the excess rate, and so does the step above. This term keeps the two from
        // oscillating.
        let excess = (seen.spare_used - target.div_duration_f64(seen.spare.max(millis(1)))).max(0.0);
        let in_force = steady_rate.min(seen.capacity).min(demand.rate * UNDAMPED_SHARE);
        AllowedRates {
            rate: in_force * (self.warm_up(now, params) / (1.0 + params.damping * excess)),
            steady_rate,
        }
    }

    /// The stream has left all its routes for others.
    pub fn restart(&mut self, now: Instant) {
        self.restarted_at = self.has_begun.then_some(now);
    }

    /// A rate that only the demand held back says nothing of the air, so it starts again as a new stream's does.
    pub fn on_demand_raised(&mut self, before: Bitrate) {
        self.state.take_if(|(rate, _)| *rate >= before);
    }

    /// The share of the rate that a route which is still new may have.
    fn warm_up(&self, now: Instant, params: &RateParams) -> f64 {
        let age = self
            .restarted_at
            .map_or(f64::INFINITY, |at| now.since(at).div_duration_f64(params.restart_time + millis(1)));
        1.0 - (1.0 - params.restart_share).max(0.0) * (-age).exp()
    }

    fn windowed_min(&mut self, now: Instant, delay: Duration, window: Duration) -> Duration {
        self.minima.retain(|&(at, earlier)| now.since(at) < window && earlier < delay);
        self.minima.push_back((now, delay));
        self.minima[0].1
    }
}

fn target(rate: Bitrate, spare: Duration, demand: &Demand, params: &RateParams) -> Duration {
    let for_rate = (REFERENCE_RATE * demand.weight.value() / rate).powf(params.elasticity);
    let for_spare = spare.div_duration_f64(REFERENCE_SPARE).powf(params.spare_exponent);
    let share = (params.base_share + params.weighted_share * for_rate) * for_spare;
    let target = demand.frame_interval.mul_f64(share.min(1e3));
    target.min(spare.mul_f64(params.largest_target)).max(millis(1))
}

#[cfg(test)]
mod tests {
    use hopcast_common::wire::Weight;
    use hopcast_routing::testing::PlanFixture;

    use super::*;

    /// The mean Mb/s of streams of these weights in the second half of 20 s. `delay` is given the number of
    /// the frame and their total rate.
    fn settle(weights: &[f64], delay: impl Fn(u64, Bitrate) -> Duration) -> Vec<f64> {
        let mut streams: Vec<_> =
            weights.iter().map(|_| (DelayController::default(), Bitrate::mbps(1), 0.0)).collect();
        for frame in 0..600 {
            let delay = delay(frame, streams.iter().map(|stream| stream.1).sum());
            for ((controller, sending, mean), &weight) in streams.iter_mut().zip(weights) {
                let demand = Demand {
                    rate: Bitrate::mbps(20),
                    weight: Weight::of(weight),
                    frame_interval: millis(33),
                    ..PlanFixture::new(&[]).demand
                };
                let seen = Observation {
                    delay,
                    spare: REFERENCE_SPARE,
                    spare_used: delay.div_duration_f64(REFERENCE_SPARE),
                    capacity: Bitrate::mbps(30),
                    sending: *sending,
                };
                let allowed = controller.update(
                    Instant::ZERO + millis(33 * frame),
                    &seen,
                    &demand,
                    &RateParams::default(),
                );
                *sending = allowed.rate;
                *mean += if frame >= 300 { allowed.steady_rate.as_mbps() / 300.0 } else { 0.0 };
            }
        }
        streams.iter().map(|stream| stream.2).collect()
    }

    /// The time that a frame's worth of `total` takes on air that carries 6 Mb/s.
    fn on_shared_air(_: u64, total: Bitrate) -> Duration {
        total * millis(33) / Bitrate::mbps(6)
    }

    #[test]
    fn streams_that_share_only_air_divide_it_by_weight_and_do_not_overfill_it() {
        let rates = settle(&[1.0, 2.0], on_shared_air);
        assert!((1.9..2.1).contains(&(rates[1] / rates[0])), "{rates:?}");
        assert!((4.0..6.0).contains(&(rates[0] + rates[1])), "{rates:?}");
    }

    #[test]
    fn fades_that_frames_can_wait_out_do_not_lower_the_rate() {
        let fading = |frame, total| on_shared_air(frame, total) + millis(if frame % 15 < 2 { 50 } else { 0 });
        let [steady, faded] = [settle(&[1.0], on_shared_air)[0], settle(&[1.0], fading)[0]];
        assert!(faded > 0.95 * steady, "{faded} against {steady}");
    }
}
