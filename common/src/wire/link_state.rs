//! A link's state in the fixed form in which it is both sent and stored.

use super::{Malformed, Reader, Weight, Wire, Writer};
use crate::link::{LinkState, RadioState};
use crate::{Bitrate, NodeId, Size, micros};

/// A link's far end and its [`LinkState`], in a fifth of the memory: every node holds every link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PackedLink([u8; PackedLink::BYTES]);

const DELAY_STEP_US: u64 = 100;
const RETRY_STEPS: f64 = 16.0;
const BUSY_STEPS: f64 = 254.0;
const UNKNOWN: u8 = u8::MAX;

impl PackedLink {
    /// Its size.
    pub const BYTES: usize = 25;

    /// Packs the link to `to`, rounding each figure to its field.
    pub fn new(to: NodeId, state: &LinkState) -> Self {
        let known =
            |value: Option<f64>, scale: f64| value.map_or(UNKNOWN, |v| ((v * scale).round() as u8).min(254));
        let mut out = Writer::default();
        out.node(to)
            .rate(state.capacity)
            .u16((state.delay.as_micros() / u128::from(DELAY_STEP_US)).try_into().unwrap_or(u16::MAX))
            .share(state.loss_out)
            .share(state.loss_in)
            .share(state.residual_loss)
            .log(state.backlog.as_bytes() as u64)
            .rate(state.load)
            .u8(state.streams.min(0x7f) | u8::from(state.suspect) << 7)
            .u8(known(state.radio.retries, RETRY_STEPS))
            .u8(known(state.radio.busy, BUSY_STEPS))
            .u8(known(state.radio.signal_dbm, -2.0))
            .u16(state.radio.channel.unwrap_or(0))
            .rate(state.radio.rate.unwrap_or(Bitrate::ZERO))
            .u8(known(state.radio.reserved, BUSY_STEPS))
            .u8(state.weights.0);
        Self(out.0.try_into().expect("the fields add up to BYTES"))
    }

    /// The far end.
    pub fn to(&self) -> NodeId {
        NodeId(u32::from_be_bytes([self.0[0], self.0[1], self.0[2], self.0[3]]))
    }

    /// The figures.
    pub fn state(&self) -> LinkState {
        let word = |at: usize| u16::from_be_bytes([self.0[at], self.0[at + 1]]);
        let log = |at| super::cursor::from_log(word(at));
        let share = |at: usize| f64::from(self.0[at]) / 255.0;
        let known = |at: usize, scale: f64| (self.0[at] != UNKNOWN).then(|| f64::from(self.0[at]) / scale);
        LinkState {
            capacity: Bitrate::bps(log(4)),
            delay: micros(u64::from(word(6)) * DELAY_STEP_US),
            loss_out: share(8),
            loss_in: share(9),
            residual_loss: share(10),
            backlog: Size::bytes(log(11) as usize),
            load: Bitrate::bps(log(13)),
            streams: self.0[15] & 0x7f,
            weights: Weight(self.0[24]),
            suspect: self.0[15] & 0x80 != 0,
            radio: RadioState {
                retries: known(16, RETRY_STEPS),
                busy: known(17, BUSY_STEPS),
                signal_dbm: known(18, -2.0),
                channel: Some(word(19)).filter(|&channel| channel != 0),
                rate: Some(Bitrate::bps(log(21))).filter(|&rate| rate != Bitrate::ZERO),
                reserved: known(23, BUSY_STEPS),
            },
        }
    }
}

impl Wire for PackedLink {
    fn write(&self, out: &mut Writer) {
        out.bytes(&self.0);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        input.array("link state").map(Self)
    }
}
