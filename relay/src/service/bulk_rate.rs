//! The rate of bulk traffic to one peer.
//!
//! It follows the signal that video's rate follows: `D`, the time that a burst spends on the route's links. It
//! has a target for its own bursts, and one for the frames of any video about, and obeys the stricter. The second is lower
//! than video's own, so that bulk has backed off before video would have to:
//!
//! ```text
//! d ln x / dt = gain × u × ln (target / D)
//! target = base target × (1 + min rate / x)
//! ```
//!
//! `u` is the share of `x` being used. The second factor makes senders that see the same delay converge on equal rates.

use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Size, millis, params};

params! {
    /// The parameters of bulk traffic's rate.
    pub struct BulkParams {
        /// The time between bursts on a slow route. As with a frame, the radios aggregate a burst, and it has crossed
        /// the hops that are hidden from each other before the next is sent.
        burst_interval: Duration = millis(50),
        /// The target for the delay of its own bursts. Swept: 40 to 200 ms carry alike, and more delays other traffic.
        own_delay: Duration = millis(40),
        /// The target for the delay of video's frames. Video's own is 23 ms or more at 30 frames a second.
        video_delay: Duration = millis(15),
        /// Per second.
        gain: f64 = 2.0,
        /// The share of the route's air that bulk keeps whatever the delay. 6% of the rate costs a picture about 0.3 dB.
        min_share: f64 = 0.06,
        /// The share with which it starts, with no video about.
        initial_share: f64 = 0.5,
        /// How strongly the next burst shrinks with the delay over the target. A queue integrates the excess rate, and
        /// so does the controller: this keeps the two from oscillating.
        damping: f64 = 0.5,
    }
}

/// The largest 802.11n aggregate. A fast route gets bursts of this size, and more often.
const MAX_BURST: Size = Size::bytes(64 << 10);
const MIN_BURST_INTERVAL: Duration = millis(1);

/// A packet in a little over half a second.
const MIN_RATE: Bitrate = Bitrate::kbps(16);

/// Anti-windup. Jitter makes a link measure slower than it is, so its capacity is no hard limit.
const MAX_OVERSHOOT: f64 = 2.0;

/// The most that the logarithm of the target over the delay counts for, each way.
const MAX_ERROR: f64 = 1.5;

/// A longer gap between updates counts as this.
const MAX_STEP: Duration = millis(200);

/// What a route shows at one moment.
#[derive(Clone, Copy)]
pub(super) struct RouteView {
    /// The capacity of its slowest link.
    pub bottleneck: Bitrate,
    /// What it carries if its hops take turns on one channel.
    pub shared_capacity: Bitrate,
    /// Its links' queueing delays, summed.
    pub delay: Duration,
    /// The greatest such delay of any video that shares its nodes.
    pub video_delay: Option<Duration>,
}

pub(super) struct Burst {
    pub rate: Bitrate,
    pub interval: Duration,
}

#[derive(Default)]
pub(super) struct BulkRate {
    params: BulkParams,
    /// The rate, when it was updated, and whether there was video then.
    state: Option<(Bitrate, Instant, bool)>,
}

impl BulkRate {
    /// What the next burst may be. `utilisation` is the share of the last one's allowance that was used.
    pub fn update(&mut self, now: Instant, route: &RouteView, utilisation: f64) -> Burst {
        let (params, has_video) = (&self.params, route.video_delay.is_some());
        let min_rate = (route.shared_capacity * params.min_share).max(MIN_RATE);
        // What was learnt with video about says nothing of the air without it, nor the other way round.
        let initial = if has_video { min_rate } else { route.shared_capacity * params.initial_share };
        let (rate, at, _) =
            self.state.filter(|state| state.2 == has_video).unwrap_or((initial, now, has_video));

        let scale = 1.0 + min_rate / rate.max(min_rate);
        let load = route.delay.div_duration_f64(params.own_delay.mul_f64(scale));
        let video_load =
            route.video_delay.map(|delay| delay.div_duration_f64(params.video_delay.mul_f64(scale)));
        let load = load.max(video_load.unwrap_or(0.0));
        let error = (-load.ln()).clamp(-MAX_ERROR, MAX_ERROR);
        let step = params.gain * utilisation * error * now.since(at).min(MAX_STEP).as_secs_f64();
        let rate = (rate * step.exp()).min(route.bottleneck * MAX_OVERSHOOT).max(min_rate);
        self.state = Some((rate, now, has_video));

        let excess = (load - 1.0).max(0.0);
        Burst {
            rate: (rate * (1.0 / (1.0 + params.damping * excess))).max(min_rate),
            interval: (MAX_BURST / route.shared_capacity).clamp(MIN_BURST_INTERVAL, params.burst_interval),
        }
    }
}
