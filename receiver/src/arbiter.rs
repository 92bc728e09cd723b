//! Divides this node's radio among streams that reach it by different links.
//!
//! Such streams meet in no queue, so no relay can weigh them, and the air serves their links alike. But one
//! radio hears one frame at a time: what a light stream yields, a heavy one's link gains. So the lighter ones
//! are given ceilings, as high as leaves each heavier one's link able to carry its part.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::InterfaceId;
use hopcast_common::wire::{Claim, Packet};
use hopcast_common::{Bitrate, Instant, Size, StreamId, millis};
use hopcast_relay::{Node, WayIn};
use hopcast_routing::share;

const PERIOD: Duration = millis(100);

/// The weight of one period in the average of a stream's rate.
const RATE_GAIN: f64 = 0.4;

/// A stream that has claimed nothing for this long has gone.
const MEMORY: Duration = millis(500);

/// A stream yields only to one at least this many times as heavy, so equals are left to the air.
const HEAVIER: f64 = 1.5;

/// A heavier stream's link is to carry this many times its part: a busy link's capacity swings.
const MARGIN: f64 = 1.2;

/// A stream that is held back elsewhere needs room for no more than this many times what it brings.
const GROWTH: f64 = 1.3;

/// In one period the whole moves by this power of the error, within these bounds. Encoders take several
/// periods to follow, so more makes it swing.
const GAIN: f64 = 0.15;
const STEPS: (f64, f64) = (0.9, 1.05);

/// The whole is no less than this share of what is arriving, whatever a noisy measurement says.
const LEAST_WHOLE: f64 = 0.6;

#[derive(Default)]
pub(crate) struct Arbiter {
    claimants: BTreeMap<StreamId, Claimant>,
    /// The rate that is being divided at each radio.
    wholes: BTreeMap<InterfaceId, Bitrate>,
    reviewed: Instant,
}

struct Claimant {
    claim: Claim,
    heard: Instant,
    arrived: Size,
    rate: Bitrate,
}

/// A stream at one of the radios.
struct Rival {
    id: StreamId,
    claim: Claim,
    rate: Bitrate,
    way: WayIn,
}

impl Rival {
    fn outweighs(&self, other: &Self) -> bool {
        self.way.path != other.way.path && self.claim.weight.value() >= HEAVIER * other.claim.weight.value()
    }
}

impl Arbiter {
    /// Counts a packet. From time to time, returns the ceiling of each stream, if it is to have one.
    pub fn note(&mut self, now: Instant, node: &Node, packet: &Packet) -> Vec<(StreamId, Option<Bitrate>)> {
        let Some(claim) = packet.claim else { return Vec::new() };
        let newcomer = Claimant { claim, heard: now, arrived: Size::ZERO, rate: Bitrate::ZERO };
        let claimant = self.claimants.entry(packet.stream).or_insert(newcomer);
        (claimant.claim, claimant.heard, claimant.arrived) = (claim, now, claimant.arrived + packet.size());
        let period = now.since(self.reviewed);
        if period < PERIOD {
            return Vec::new();
        }
        self.reviewed = now;
        self.claimants.retain(|_, claimant| now.since(claimant.heard) < MEMORY);

        let (mut radios, mut ceilings) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (&id, Claimant { claim, arrived, rate, .. }) in &mut self.claimants {
            *rate = *rate * (1.0 - RATE_GAIN) + std::mem::take(arrived) / period * RATE_GAIN;
            match node.way_in(id).and_then(|way| Some((way.path.interface?, way))) {
                Some((radio, way)) => {
                    radios.entry(radio).or_default().push(Rival { id, claim: *claim, rate: *rate, way })
                }
                None => ceilings.push((id, None)),
            }
        }
        self.wholes.retain(|radio, _| radios.contains_key(radio));
        for (radio, rivals) in radios {
            let wanted = rivals.iter().map(|rival| rival.claim.want()).sum::<Bitrate>() * MARGIN;
            let whole = self.wholes.entry(radio).or_insert(wanted);
            *whole = adjusted(*whole, &rivals).unwrap_or(wanted).min(wanted);
            ceilings.extend(parts(*whole, &rivals).map(|(rival, part)| {
                let yields = rivals.iter().any(|other| other.outweighs(rival));
                (rival.id, (yields && part < rival.claim.want()).then_some(part))
            }));
        }
        ceilings
    }
}

fn parts(whole: Bitrate, rivals: &[Rival]) -> impl Iterator<Item = (&Rival, Bitrate)> {
    rivals.iter().zip(share::divide(whole, &rivals.iter().map(|rival| rival.claim).collect::<Vec<_>>()))
}

/// `whole`, moved towards where the tightest link of a heavier stream just carries its part. `None` among equals.
fn adjusted(whole: Bitrate, rivals: &[Rival]) -> Option<Bitrate> {
    let needs: Vec<_> =
        parts(whole, rivals).map(|(rival, part)| (rival.way.path, part.min(rival.rate * GROWTH))).collect();
    let slack = |rival: &Rival| {
        let need: Bitrate =
            needs.iter().filter(|(path, _)| *path == rival.way.path).map(|&(_, need)| need).sum();
        rival.way.capacity / (need * MARGIN).max(Bitrate::kbps(1))
    };
    let heavier = rivals.iter().filter(|rival| rivals.iter().any(|other| rival.outweighs(other)));
    let step = heavier.map(slack).min_by(f64::total_cmp)?.powf(GAIN).clamp(STEPS.0, STEPS.1);
    let arriving: Bitrate = rivals.iter().map(|rival| rival.rate).sum();
    // While it is above what arrives, lowering it would bind nobody.
    let whole = if step < 1.0 { whole.min(arriving) } else { whole };
    Some((whole * step).max(arriving * LEAST_WHOLE))
}
