//! What all the radios of an 802.11 air share: its settings, its event queue and its random numbers.

use std::time::Duration;

use hopcast_common::radio::Purpose;
use hopcast_common::{Bitrate, micros};
use rand::rngs::StdRng;

use super::access::AccessMethod;
use super::hcca::HccaSchedule;
use super::phy::{Mode, Phy};
use super::ppdu::Ppdu;
use crate::air::{Environment, Frame, RadioIndex};
use crate::event_queue::EventQueue;
use crate::mesh::{RadioRules, Wifi};

/// What ns-2 adds to a timeout for propagation, there and back.
const NS2_ROUND_TRIP: Duration = micros(4);

pub(super) struct Context {
    pub settings: Wifi,
    pub rules: RadioRules,
    pub phy: Phy,
    /// The attempts at a unicast frame that sets no limit of its own, and at an RTS: the short retry limit.
    pub max_attempts: u8,
    pub queue_frames: usize,
    pub hcca: Option<HccaSchedule>,
    pub events: EventQueue<(RadioIndex, Event)>,
    pub rng: StdRng,
}

/// A timer of one radio.
pub(super) enum Event {
    /// Ignored if the radio's back-off timer has been moved since.
    BackoffExpired,
    /// The carrier sensing that follows a black burst is over.
    EndBurstSensing,
    /// The data that follows a CTS, or the next of a TXOP, is due.
    SendData,
    /// A CTS or an acknowledgement is due.
    Respond(Ppdu),
    EndTransmission,
    ResponseTimeout,
    /// The radio releases the rest of its TXOP.
    SendCfEnd,
    ReorderTimeout,
}

impl Context {
    /// How `radio` is to gain the channel for a frame.
    pub fn access_method(&self, radio: RadioIndex, to: Option<RadioIndex>, frame: &Frame) -> AccessMethod {
        let is_video = matches!(frame.purpose(), Some(Purpose::Data | Purpose::Repair));
        // All of a link's datagrams take its slot, so that none overtakes another.
        let takes_slot = self.rules.tdma.is_some() && frame.purpose().is_some();
        match (&self.hcca, to) {
            (Some(hcca), Some(to)) if takes_slot && hcca.reservation(radio, to).is_some() => {
                AccessMethod::Slot(to)
            }
            (Some(hcca), Some(to)) if takes_slot && hcca.reservation(to, radio).is_some() => {
                AccessMethod::ReverseSlot(to)
            }
            (Some(hcca), Some(to)) if is_video && hcca.reservation(radio, to).is_some() => {
                AccessMethod::Reserved(to)
            }
            _ if frame.settings.black_burst.is_some() => AccessMethod::BlackBurst,
            _ if self.settings.edca => AccessMethod::Edca(frame.settings.access),
            _ => AccessMethod::Dcf,
        }
    }

    /// How long after its frame a radio gives up on a response of this length that has not begun.
    pub fn response_timeout(&self, response: Duration) -> Duration {
        if self.rules.ns2_mac { self.phy.sifs + response + NS2_ROUND_TRIP } else { self.phy.ack_timeout() }
    }

    /// The mode that the link or the whole air fixes for unicast frames, if either does.
    pub fn fixed_mode(&self, env: &Environment, from: RadioIndex, to: RadioIndex) -> Option<Mode> {
        let of_link = env.links.get(&(from, to)).and_then(|link| link.direction.rate);
        of_link.or(self.fixed_rate()).map(|rate| self.phy.mode_for(rate))
    }

    /// The slowest mode that the air and its links leave to unicast frames.
    pub fn slowest_mode(&self, env: &Environment) -> Mode {
        let of_links = env.links.values().filter_map(|link| link.direction.rate);
        let slowest = of_links.fold(self.fixed_rate().unwrap_or_default(), Bitrate::min);
        self.phy.mode_for(slowest)
    }

    pub fn fixed_rate(&self) -> Option<Bitrate> {
        let phy = &self.phy;
        phy.high_throughput.map_or(self.settings.rate, |it| Some(phy.rates[phy.data_modes.start + it.mcs?]))
    }
}
