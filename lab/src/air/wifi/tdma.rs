//! TDMA along the routes in use: a reservation for each link that is carrying video, whatever policy chose it.
//!
//! A cycle is a row of equal slots and then a contention period. Links that interfere get different slots.

use std::time::Duration;

use hopcast_common::{Instant, Size, millis, secs};

use super::colouring::colour;
use super::hcca::{HccaSchedule, REPLY_LEAD};
use super::phy::{LINK_HEADERS, Mode, Phy, QOS_FIELD};
use super::propagation::PropagationModel;
use crate::air::{Environment, RadioIndex};
use crate::mesh::{BadMesh, Tdma};

/// A link loses its slot once it has had no video for this long.
const IDLE_TIMEOUT: Duration = secs(1);

/// How often idle links are released, and positions looked at again.
const REFRESH_INTERVAL: Duration = millis(250);

/// The most slots in a cycle. A link that finds none free contends.
const MAX_SLOTS: u32 = 16;

/// hopcast's largest IP packet, and cross traffic's.
const MAX_DATAGRAM: Size = Size::bytes(1280);
const MAX_PACKET: Size = Size::bytes(2052);

type Link = [RadioIndex; 2];

pub(super) struct TdmaScheduler {
    settings: Tdma,
    /// Long enough for any one exchange.
    min_contention: Duration,
    /// With when each last had video. They are in order of first use, so a route's slots follow each other.
    links: Vec<(Link, Instant)>,
    next_refresh: Instant,
}

impl TdmaScheduler {
    /// Refuses a slot that a full datagram would not fit in at this mode, the slowest that unicast may use.
    pub fn new(now: Instant, settings: Tdma, phy: &Phy, mode: Mode) -> Result<Self, BadMesh> {
        let exchange = |size| phy.airtime(size + LINK_HEADERS + QOS_FIELD, mode) + phy.ack_wait(mode);
        let min_slot = REPLY_LEAD + phy.eifs() + exchange(MAX_DATAGRAM);
        if settings.slot < min_slot {
            let needed_ms = min_slot.as_millis() + 1;
            return Err(BadMesh(format!(
                "a TDMA slot must hold a full datagram: raise `slot_ms` to {needed_ms}"
            )));
        }
        let multicast = phy.airtime(MAX_DATAGRAM + LINK_HEADERS + QOS_FIELD, 0);
        let longest = multicast.max(phy.handshake() + exchange(MAX_PACKET));
        let min_contention = phy.eifs() + phy.slot * phy.cw_min + longest;
        Ok(Self { settings, min_contention, links: Vec::new(), next_refresh: now })
    }

    /// Takes a frame that is being queued, with its link if it is video. Returns whether the schedule is due again.
    pub fn on_frame(&mut self, now: Instant, video_link: Option<Link>) -> bool {
        if let Some(link) = video_link {
            match self.links.iter_mut().find(|(known, _)| *known == link) {
                Some((_, last_used)) => *last_used = now,
                None => {
                    self.links.push((link, now));
                    return true;
                }
            }
        }
        self.next_refresh <= now
    }

    /// Gives each link in use a slot in which it interferes with no other.
    pub fn schedule(
        &mut self,
        now: Instant,
        env: &mut Environment,
        propagation: &mut PropagationModel,
    ) -> HccaSchedule {
        self.next_refresh = now + REFRESH_INTERVAL;
        self.links.retain(|(_, last_used)| now.since(*last_used) < IDLE_TIMEOUT);
        let links: Vec<_> =
            self.links.iter().map(|&(link, _)| (link, propagation.in_range_of(now, env, link))).collect();
        let reaches = |one: usize, other: usize| {
            links[other].0.iter().any(|end| links[one].0.contains(end) || links[one].1.contains(end))
        };
        let conflicts =
            |link| (0..link).filter(|&other| reaches(link, other) || reaches(other, link)).collect();
        let slots = colour(&(0..links.len()).map(conflicts).collect::<Vec<_>>(), MAX_SLOTS);
        let Tdma { slot: length, contention_share } = self.settings;
        let reserved = length * slots.iter().flatten().max().map_or(0, |last| last + 1);
        let cycle = reserved.div_f64(1.0 - contention_share).max(reserved + self.min_contention);
        let mut schedule = HccaSchedule::empty(cycle, env.radios.len());
        for ((link, in_range), slot) in links.iter().zip(slots) {
            if let Some(slot) = slot {
                schedule.grant(*link, length * slot..length * (slot + 1), in_range);
            }
        }
        schedule
    }
}
