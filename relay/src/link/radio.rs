//! The radio's own measurements of one link.

use std::collections::VecDeque;
use std::net::IpAddr;

use hopcast_common::link::RadioState;
use hopcast_common::radio::RadioReading;

/// Cheng and Mohapatra's window of retry counts.
const RETRY_SAMPLES: usize = 5;

#[derive(Default)]
pub(crate) struct RadioStats {
    latest: RadioState,
    retries: VecDeque<f64>,
    is_failing: bool,
}

impl RadioStats {
    /// Takes a reading of the radio through which the neighbour at `address` is reached.
    pub fn observe(&mut self, address: IpAddr, reading: &RadioReading) {
        let station = reading.stations.iter().find(|station| station.address == address);
        let retries = station.and_then(|station| station.retries);
        self.latest = RadioState {
            busy: reading.busy,
            channel: reading.channel,
            retries: retries.or(self.latest.retries),
            signal_dbm: station.and_then(|station| station.signal_dbm).or(self.latest.signal_dbm),
            rate: station.and_then(|station| station.rate).or(self.latest.rate),
            reserved: station.and_then(|it| it.reservation).map(|it| it.txop.div_duration_f64(it.interval)),
        };
        self.is_failing = station.and_then(|station| station.failed).map_or(self.is_failing, |it| it >= 1.0);
        if let Some(retries) = retries {
            self.add_retries(retries);
        }
    }

    fn add_retries(&mut self, retries: f64) {
        if self.retries.len() == RETRY_SAMPLES {
            self.retries.pop_front();
        }
        self.retries.push_back(retries);
    }

    pub fn latest(&self) -> RadioState {
        self.latest
    }

    /// Whether the radio gave up on all the frames in the last reading that had any.
    pub fn is_failing(&self) -> bool {
        self.is_failing
    }

    /// The retries for each frame, averaged over the last few readings.
    pub fn mean_retries(&self) -> Option<f64> {
        (!self.retries.is_empty()).then(|| self.retries.iter().sum::<f64>() / self.retries.len() as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_are_the_mean_of_the_last_five() {
        let mut stats = RadioStats::default();
        [9.0, 1.0, 2.0, 3.0, 4.0, 5.0].into_iter().for_each(|retries| stats.add_retries(retries));
        assert_eq!(stats.mean_retries(), Some(3.0));
    }
}
