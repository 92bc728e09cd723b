//! Airtime and loss statistics.

use std::time::Duration;

use hopcast_common::radio::Purpose;
use serde::Serialize;

use crate::mesh::{Channel, NodeIndex};

/// Time on the air, by what it was for. The radios' own retries and acknowledgements count with
/// the frame that they serve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Airtime {
    /// See [`Purpose::Data`].
    pub data: Duration,
    /// See [`Purpose::Repair`].
    pub repair: Duration,
    /// See [`Purpose::Acknowledgement`].
    pub acknowledgement: Duration,
    /// See [`Purpose::Control`].
    pub control: Duration,
    /// Cross traffic.
    pub cross_traffic: Duration,
}

impl Airtime {
    /// All of it.
    pub fn total(&self) -> Duration {
        self.data + self.repair + self.acknowledgement + self.control + self.cross_traffic
    }

    pub(super) fn add(&mut self, purpose: Option<Purpose>, span: Duration) {
        *match purpose {
            Some(Purpose::Data) => &mut self.data,
            Some(Purpose::Repair) => &mut self.repair,
            Some(Purpose::Acknowledgement) => &mut self.acknowledgement,
            Some(Purpose::Control) => &mut self.control,
            None => &mut self.cross_traffic,
        } += span;
    }
}

/// How one radio's time was spent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RadioAirtime {
    /// Whose radio it is.
    pub node: NodeIndex,
    /// Its channel.
    pub channel: Channel,
    /// Its own frames.
    pub sent: Airtime,
    /// Other radios' frames that it senses, whoever they were for. Frames that overlap each count.
    pub heard: Airtime,
}

/// hopcast's datagrams that never left a node or never arrived. Multicast that goes unheard is not
/// counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct AirLosses {
    /// The radio's queue was full.
    pub queue_full: u64,
    /// Every attempt failed, or the radio was off.
    pub attempts_spent: u64,
    /// Over the link's MTU, or too long for the time reserved.
    pub too_large: u64,
}

/// Which of [`AirLosses`] a lost frame counts towards.
#[derive(Clone, Copy)]
pub(crate) enum LossCause {
    QueueFull,
    AttemptsSpent,
    TooLarge,
}

impl AirLosses {
    pub(crate) fn count(&mut self, cause: LossCause) {
        *match cause {
            LossCause::QueueFull => &mut self.queue_full,
            LossCause::AttemptsSpent => &mut self.attempts_spent,
            LossCause::TooLarge => &mut self.too_large,
        } += 1;
    }
}
