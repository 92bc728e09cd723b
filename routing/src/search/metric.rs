//! The routing metric.

use hopcast_common::link::{FULL_DATAGRAM, LinkState};

/// About what one attempt costs at the fastest rates. It keeps fast links from being free.
const ATTEMPT_TIME: f64 = 0.0005;

/// A link's cost in seconds: mainly the airtime that a packet takes from others, and partly its own delay.
pub fn link_cost(link: &LinkState) -> f64 {
    const DELAY_WEIGHT: f64 = 0.1;
    /// At this loss rate, some of a link's outages last longer than a frame can wait.
    const RISKY_LOSS: f64 = 0.2;
    // A link that loses hellos, sent at the radio's most robust rate, is at the edge of its range. It
    // will be slow and will fade, however well it did in its last probe train.
    let unreliability = link.etx().powi(3) * fade_risk(link);
    let risk = 1.0 + (link.loss_out / RISKY_LOSS).powi(4);
    (link.packet_time().as_secs_f64() + ATTEMPT_TIME * unreliability) * risk
        + DELAY_WEIGHT * link.delay.as_secs_f64()
}

/// The expected transmission time (Draves et al.); `None` unless the radio gives
/// the link's rate.
///
/// A stream's own hops take turns and collide, so on one channel a route in use always has a worse [`link_cost`] than an
/// idle one has until it is used. This cost hardly depends on which route is in use.
pub(crate) fn expected_airtime(link: &LinkState) -> Option<f64> {
    let attempt = (FULL_DATAGRAM / link.radio.rate?).as_secs_f64() + ATTEMPT_TIME * fade_risk(link);
    Some(attempt * link.etx())
}

/// How many times likelier to fade out a link is for its weak signal; 1 if that is strong or unknown.
fn fade_risk(link: &LinkState) -> f64 {
    /// About 9 dB above what 802.11 requires a receiver to hear.
    const STRONG_DBM: f64 = -73.0;
    const DOUBLING_DB: f64 = 2.0;
    const MAX_RISK: f64 = 32.0;
    link.radio
        .signal_dbm
        .map_or(1.0, |signal| ((STRONG_DBM - signal) / DOUBLING_DB).exp2().clamp(1.0, MAX_RISK))
}
