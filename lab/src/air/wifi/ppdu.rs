//! One transmission on the air.

use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::radio::Purpose;

use super::phy::Mode;
use crate::air::RadioIndex;

#[derive(Clone, Copy)]
pub(super) struct Ppdu {
    pub kind: PpduKind,
    pub mode: Mode,
    pub duration: Duration,
    /// Radios that overhear it defer until then.
    pub nav: Instant,
    /// What its airtime is counted as; `None` for cross traffic.
    pub purpose: Option<Purpose>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PpduKind {
    /// The MPDUs of the sender's current exchange, for one radio or for all.
    Data {
        to: Option<RadioIndex>,
    },
    /// An ACK or a block ack.
    Ack {
        to: RadioIndex,
    },
    Rts {
        to: RadioIndex,
    },
    Cts {
        to: RadioIndex,
    },
    /// Energy with no content.
    BlackBurst,
    /// Resets the NAV of the radios that receive it.
    CfEnd,
}
