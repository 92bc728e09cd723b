//! The physical layers: timings, rates and error curves.

use std::f64::consts::LN_2;
use std::ops::Range;
use std::time::Duration;

use hopcast_common::{Bitrate, Size, micros};

use crate::air::decibel::from_db;
use crate::mesh::{HighThroughput, Standard};

/// A rate's index among its standard's: slowest first, and then 802.11n's or ac's likewise.
pub(super) type Mode = usize;

pub(super) const ACK: Size = Size::bytes(14);
pub(super) const RTS: Size = Size::bytes(20);
pub(super) const CTS: Size = Size::bytes(14);
pub(super) const BLOCK_ACK: Size = Size::bytes(32);
pub(super) const CF_END: Size = Size::bytes(20);

/// The MAC header, LLC and FCS round an IP packet, and the QoS field that 802.11e adds.
pub(super) const LINK_HEADERS: Size = Size::bytes(36);
pub(super) const QOS_FIELD: Size = Size::bytes(2);

/// Thermal noise in 20 MHz with a noise figure of 7 dB, as in ns-3.
pub(super) const NOISE_DBM: f64 = -93.97;

/// For each rate, the SNRs in dB at which a frame of [`CURVE_BITS`] survives 10%, 50% and 90% of the
/// time, in ns-3 3.37's DsssErrorRateModel and TableBasedErrorRateModel.
const DSSS_CURVES: [[f64; 3]; 4] =
    [[-4.66, -4.02, -3.17], [-0.21, 0.51, 1.47], [2.47, 3.13, 4.00], [5.48, 6.14, 7.01]];
const OFDM_CURVES: [[f64; 3]; 8] = [
    [-0.40, 0.20, 0.84],
    [1.49, 2.09, 2.90],
    [2.60, 3.19, 3.87],
    [5.08, 5.66, 6.36],
    [8.12, 8.78, 9.54],
    [11.29, 11.88, 12.68],
    [15.40, 16.07, 16.93],
    [16.66, 17.36, 18.25],
];
/// The same by MCS. The first seven use 802.11a's modulations and codes.
const MCS_CURVES: [[f64; 3]; 10] = [
    OFDM_CURVES[0],
    OFDM_CURVES[2],
    OFDM_CURVES[3],
    OFDM_CURVES[4],
    OFDM_CURVES[5],
    OFDM_CURVES[6],
    OFDM_CURVES[7],
    [17.96, 18.64, 19.51],
    [22.05, 22.75, 23.64],
    [23.33, 24.00, 24.88],
];
const CURVE_BITS: f64 = 1064.0 * 8.0;

/// This far above a curve's 90% point, under one frame in a million is lost.
const ERROR_FREE_MARGIN_DB: f64 = 6.0;

#[derive(Clone)]
pub(super) struct Phy {
    standard: Standard,
    pub rates: Vec<Bitrate>,
    /// Those that unicast frames use. Any before them are for multicast and control frames.
    pub data_modes: Range<Mode>,
    pub high_throughput: Option<HighThroughput>,
    /// The mode of every control frame, if one is set.
    basic_mode: Option<Mode>,
    pub slot: Duration,
    pub sifs: Duration,
    /// The preamble and PLCP header, before 802.11n.
    preamble: Duration,
    pub cw_min: u32,
    curves: Vec<ErrorCurve>,
}

/// The logarithm of the error exponent is nearly linear in that of the SINR, so three points give the curve.
#[derive(Clone)]
struct ErrorCurve {
    ln_median_sinr: f64,
    /// Below and above the 50% point.
    slopes: [f64; 2],
    /// The error exponent of one second at the 50% point.
    exponent_per_second: f64,
    error_free_sinr: f64,
}

impl ErrorCurve {
    fn new(points_db: &[f64; 3], rate: &Bitrate) -> Self {
        let [low, middle, high] = points_db.map(|db| from_db(db).ln());
        let slope = |end: f64, success_probability: f64| success_probability.log(0.5).ln() / (end - middle);
        Self {
            ln_median_sinr: middle,
            slopes: [slope(low, 0.1), slope(high, 0.9)],
            exponent_per_second: LN_2 * rate.as_bps() as f64 / CURVE_BITS,
            error_free_sinr: from_db(points_db[2] + ERROR_FREE_MARGIN_DB),
        }
    }
}

impl Phy {
    pub const CW_MAX: u32 = 1023;

    pub fn new(standard: Standard, high_throughput: Option<HighThroughput>) -> Self {
        let (slot, sifs, preamble, cw_min, curves) = match standard {
            Standard::A => (9, 16, 20, 15, &OFDM_CURVES[..]),
            Standard::B => (20, 10, 192, 31, &DSSS_CURVES[..]),
            Standard::G => (9, 10, 20, 15, &OFDM_CURVES[..]),
        };
        let schemes = high_throughput.map(HighThroughput::rates).unwrap_or_default();
        let rates = [standard.rates(), &schemes].concat();
        let curves = curves.iter().chain(&MCS_CURVES).zip(&rates);
        Self {
            standard,
            data_modes: high_throughput.map_or(0, |_| standard.rates().len())..rates.len(),
            high_throughput,
            basic_mode: None,
            slot: micros(slot),
            sifs: micros(sifs),
            preamble: micros(preamble),
            cw_min,
            curves: curves.map(|(points, rate)| ErrorCurve::new(points, rate)).collect(),
            rates,
        }
    }

    pub fn with_basic_rate(self, rate: Option<Bitrate>) -> Self {
        Self { basic_mode: rate.map(|rate| self.multicast_mode_for(rate)), ..self }
    }

    pub fn is_dsss(&self) -> bool {
        self.standard == Standard::B
    }

    /// The fastest unicast mode no faster than `rate`, or else the slowest.
    pub fn mode_for(&self, rate: Bitrate) -> Mode {
        self.data_modes.start + index_of(rate, &self.rates[self.data_modes.clone()])
    }

    /// The same for a multicast frame.
    pub fn multicast_mode_for(&self, rate: Bitrate) -> Mode {
        index_of(rate, self.standard.rates())
    }

    fn mcs(&self, mode: Mode) -> Option<usize> {
        self.high_throughput.and(mode.checked_sub(self.data_modes.start))
    }

    /// The preamble and PLCP header.
    pub fn preamble(&self, mode: Mode) -> Duration {
        let training = self.mcs(mode).and(self.high_throughput).map(|it| if it.very_high { 20 } else { 16 });
        self.preamble + micros(training.unwrap_or(0))
    }

    /// Thermal noise across the channel.
    pub fn noise_mw(&self) -> f64 {
        from_db(NOISE_DBM) * self.high_throughput.map_or(1.0, |it| f64::from(it.width_mhz) / 20.0)
    }

    pub fn airtime(&self, size: Size, mode: Mode) -> Duration {
        let bps = self.rates[mode].as_bps();
        // OFDM sends 4 µs symbols, with 22 service and tail bits; 802.11g then keeps 6 µs of silence.
        let symbols = || ((22 + size.as_bits()) * 250_000).div_ceil(bps);
        self.preamble(mode)
            + micros(match self.standard {
                Standard::A => 4 * symbols(),
                Standard::B => (size.as_bits() * 1_000_000).div_ceil(bps),
                Standard::G => 4 * symbols() + 6,
            })
    }

    /// The basic mode, or else the fastest mandatory one no faster than the frame's: any for DSSS; 6, 12 or
    /// 24 Mb/s for OFDM.
    pub fn ack_mode(&self, mode: Mode) -> Mode {
        self.basic_mode.unwrap_or(match self.mcs(mode) {
            Some(mcs) => [0, 2, 2, 4][mcs.min(3)],
            None if self.is_dsss() => mode,
            None => mode.min(4) & !1,
        })
    }

    /// From the end of a frame to the end of its ACK.
    pub fn ack_wait(&self, mode: Mode) -> Duration {
        self.sifs + self.airtime(ACK, self.ack_mode(mode))
    }

    /// The mode of RTS and CTS.
    pub fn handshake_mode(&self) -> Mode {
        self.basic_mode.unwrap_or(0)
    }

    /// From the start of an RTS to the start of its data.
    pub fn handshake(&self) -> Duration {
        [RTS, CTS].into_iter().map(|size| self.airtime(size, self.handshake_mode()) + self.sifs).sum()
    }

    /// The wait after a frame that could not be decoded: room for an ACK at the slowest rate, and the DIFS.
    pub fn eifs(&self) -> Duration {
        self.sifs + self.airtime(ACK, 0) + self.ifs(2)
    }

    pub fn ack_timeout(&self) -> Duration {
        self.sifs + self.slot + self.preamble
    }

    /// An interframe space of the SIFS and `slots` slots.
    pub fn ifs(&self, slots: u32) -> Duration {
        self.sifs + self.slot * slots
    }

    /// The error exponent of `span` of a frame's body at this SINR. The exponents of a frame's spans add up,
    /// and it is received with probability e^-sum.
    pub fn error_exponent(&self, mode: Mode, sinr: f64, span: Duration) -> f64 {
        let curve = &self.curves[mode];
        if sinr >= curve.error_free_sinr {
            return 0.0;
        }
        let above = sinr.ln() - curve.ln_median_sinr;
        curve.exponent_per_second
            * span.as_secs_f64()
            * (above * curve.slopes[usize::from(above > 0.0)]).exp()
    }

    /// The probability that a full-sized frame is received.
    pub fn success_probability(&self, mode: Mode, snr: f64) -> f64 {
        (-self.error_exponent(mode, snr, Size::bytes(1500) / self.rates[mode])).exp()
    }
}

fn index_of(rate: Bitrate, among: &[Bitrate]) -> usize {
    among.partition_point(|known| *known <= rate).saturating_sub(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn airtimes_are_the_standards() {
        let (a, b, frame) = (Phy::new(Standard::A, None), Phy::new(Standard::B, None), Size::bytes(1064));
        assert_eq!([0, 1, 2, 3].map(|mode| b.airtime(frame, mode)), [8704, 4448, 1740, 966].map(micros));
        assert_eq!([0, 4, 7].map(|mode| a.airtime(frame, mode)), [1444, 376, 180].map(micros));
        assert_eq!([0, 4, 7].map(|mode| a.ack_wait(mode) - a.sifs), [44, 28, 28].map(micros));
        assert_eq!([b.ack_timeout(), a.ack_timeout()], [222, 45].map(micros));
        assert_eq!([b.handshake(), b.eifs()], [676, 364].map(micros));
    }
}
