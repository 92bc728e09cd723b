//! Lets a packet into a link's queue on its policy's terms.

use std::collections::VecDeque;

use hopcast_common::radio::RadioSettings;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Bitrate, Instant};
use hopcast_routing::hop::Queueing;

use super::Link;
use super::queue::Job;
use crate::Cause;

/// Cheng and Mohapatra's window of retry counts, and their α: the weight of the newest queue length.
const RETRY_SAMPLES: usize = 5;
const QUEUE_GAIN: f64 = 0.5;

/// The signs that a link's air is crowded.
#[derive(Default)]
pub(crate) struct Crowding {
    retries: VecDeque<f64>,
    pub mean_queue: f64,
}

impl Crowding {
    pub fn count_retries(&mut self, retries: f64) {
        if self.retries.len() == RETRY_SAMPLES {
            self.retries.pop_front();
        }
        self.retries.push_back(retries);
    }

    pub fn retries(&self) -> Option<f64> {
        (!self.retries.is_empty()).then(|| self.retries.iter().sum::<f64>() / self.retries.len() as f64)
    }
}

impl Link {
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    pub fn capacity(&self) -> Bitrate {
        self.capacity
    }

    /// Drops the best-effort packet that is last in line, if there is one.
    pub fn evict_best_effort(&mut self) {
        self.queue.discard_last(|packet| packet.port == Port::BestEffort);
    }

    pub fn admit(&mut self, now: Instant, packet: Packet, queueing: Queueing, radio: RadioSettings) {
        self.crowding.mean_queue += QUEUE_GAIN * (self.queued() as f64 - self.crowding.mean_queue);
        if queueing.limit.is_some_and(|limit| self.queued() >= limit) {
            return self.queue.discard(packet, Cause::Overload);
        }
        self.enqueue(now, Job { class: queueing.class, turn: queueing.turn, radio, ..packet.into() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_are_the_mean_of_the_last_five() {
        let mut crowding = Crowding::default();
        [9.0, 1.0, 2.0, 3.0, 4.0, 5.0].into_iter().for_each(|retries| crowding.count_retries(retries));
        assert_eq!(crowding.retries(), Some(3.0));
    }
}
