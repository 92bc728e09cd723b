//! Follows the room that a stream has: fits its sound to it, and tells the operator when it is too little.

use std::time::Duration;

use hopcast_common::{Bitrate, Name};
use hopcast_relay::Events;
use hopcast_routing::Demand;

use crate::budget::Budget;
use crate::shortage::{Shortage, ShortageDetector};
use crate::sound::SoundControl;
use crate::{SenderConfig, SenderEvent};

/// What a layer's routes could carry when its last frame was planned. The rates are of coded video.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    /// By the capacity of their links, whatever the layer's own maximum.
    pub capacity: Bitrate,
    /// The same, or less if the airtime limit holds the layer back.
    pub steady_rate: Bitrate,
    /// A queue would have made that frame late.
    pub is_backlogged: bool,
    /// The frames that the layer has left out so far.
    pub frames_skipped: u64,
}

/// What became of one frame that had a route.
#[derive(Clone, Copy)]
pub(crate) struct FrameFate {
    /// There was no room for it.
    pub is_shed: bool,
    /// No encoder could make a useful picture of its budget, or ours does not.
    pub is_too_coarse: bool,
    /// How many times its rate a fair picture needs, if the encoder can tell.
    pub fair_rate_factor: f64,
}

pub(crate) struct RoomMonitor {
    stream: Name,
    sound: SoundControl,
    shortage: ShortageDetector,
}

impl RoomMonitor {
    pub fn new(config: &SenderConfig, frame_interval: Duration) -> Self {
        Self {
            stream: config.stream.clone(),
            sound: SoundControl::new(config.sound),
            shortage: ShortageDetector::new(!config.adaptive, frame_interval),
        }
    }

    pub fn sound(&self) -> &SoundControl {
        &self.sound
    }

    pub fn set_precoded(&mut self, is_precoded: bool) {
        self.shortage.set_precoded(is_precoded);
    }

    pub fn is_starved(&self) -> bool {
        self.shortage.get() == Shortage::Starved
    }

    /// Call once a frame, with the `budget` that is left for the video.
    pub fn review(
        &mut self,
        budget: &Budget,
        demand: &Demand,
        fate: FrameFate,
        events: &mut Events<SenderEvent>,
    ) {
        let room = budget.available(demand);
        let (was_paused, stream) = (self.sound.is_paused(), || self.stream.clone());
        self.sound.update(room + self.sound.cost(), room.min(demand.rate) * fate.fair_rate_factor, demand);
        if self.sound.is_paused() != was_paused {
            events.push(if was_paused { SenderEvent::SoundResumed } else { SenderEvent::SoundPaused }(
                stream(),
            ));
        }
        let event = self.shortage.update(fate.is_shed, fate.is_too_coarse).map(|shortage| match shortage {
            Shortage::Starved => SenderEvent::Starved(stream(), room.min(demand.rate)),
            Shortage::Overloaded => SenderEvent::Overloaded(stream(), demand.rate, budget.capacity),
            Shortage::None => SenderEvent::Fits(stream()),
        });
        event.into_iter().for_each(|event| events.push(event));
    }
}
