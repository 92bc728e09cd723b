//! The paper's model of throughput against signal (equations 2 to 6), and the thresholds that follow from it.

use hopcast_common::Bitrate;

use crate::modulation::{Modulation, NOISE_DBM};

/// The paper's table 1.
const MSDU_BITS: f64 = 1500.0 * 8.0;
const MAC_BITS: f64 = (24.0 + 4.0) * 8.0;
const PLCP_BITS: f64 = (18.0 + 6.0) * 8.0;

/// Beyond this many failures the contention window has stopped growing.
const BACKOFF_STAGES: i32 = 6;

/// Thresholds are sought in steps of a quarter of a dB, as the paper gives them, from -105 to -60 dBm.
const STEPS: std::ops::RangeInclusive<i32> = -420..=-240;

/// Bits a second, with the PLCP header sent by `basic`.
fn throughput(modulation: &Modulation, basic: &Modulation, signal_dbm: f64) -> f64 {
    let (snr, bits) = (signal_dbm - NOISE_DBM, MSDU_BITS + MAC_BITS);
    let success = (1.0 - basic.frame_error(snr, PLCP_BITS)) * (1.0 - modulation.frame_error(snr, bits));
    // Each attempt is made if all before it failed. From the last stage on they form a geometric series.
    let expected = |failures| {
        let attempt = modulation.contention(failures) + modulation.overhead() + modulation.time_for(bits);
        (1.0 - success).powi(failures) * attempt
    };
    MSDU_BITS / ((0..BACKOFF_STAGES).map(expected).sum::<f64>() + expected(BACKOFF_STAGES) / success)
}

/// The one of `rates` that carries most at this signal: the slowest, if none carries anything.
pub(super) fn rate_at(rates: &[Bitrate], signal_dbm: f64) -> Option<Bitrate> {
    let basic = Modulation::among(rates).next()?;
    let carried = Modulation::among(rates).map(|it| (it.rate, throughput(&it, &basic, signal_dbm)));
    carried.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(rate, _)| rate)
}

/// Each rate that `congestion-dsr` ever steps up to, with the signal in dBm at which it does.
pub fn rate_thresholds(rates: &[Bitrate]) -> Vec<(Bitrate, f64)> {
    let signals = STEPS.map(|step| f64::from(step) / 4.0);
    let mut steps: Vec<_> = signals.filter_map(|signal| Some((rate_at(rates, signal)?, signal))).collect();
    steps.dedup_by_key(|&mut (rate, _)| rate);
    steps.into_iter().skip(1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DSSS: [Bitrate; 4] = [Bitrate::mbps(1), Bitrate::mbps(2), Bitrate::kbps(5500), Bitrate::mbps(11)];

    #[test]
    fn a_strong_signal_carries_the_textbook_6_4_mbps() {
        let all: Vec<_> = Modulation::among(&DSSS).collect();
        assert!((throughput(&all[3], &all[0], -50.0) / 1e6 - 6.4).abs() < 0.1);
    }

    #[test]
    fn the_thresholds_fall_within_2_db_of_the_papers() {
        let ours = rate_thresholds(&DSSS);
        assert_eq!(ours.iter().map(|&(rate, _)| rate).collect::<Vec<_>>(), DSSS[1..]);
        for ((_, signal), published) in ours.into_iter().zip([-95.0, -90.5, -88.25]) {
            assert!((signal - published).abs() <= 2.0, "{signal} against {published}");
        }
    }
}
