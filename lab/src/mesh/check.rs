//! Refusing a mesh that cannot be simulated.

use std::time::Duration;

use hopcast_common::radio::Position;
use hopcast_common::{Bitrate, Size, micros, millis};

use super::{AirModel, Carrier, Change, Direction, Flow, Link, Load, Mesh, Movement};
use super::{NodeIndex, NodeSpec, Propagation, Wifi};

/// A mesh that cannot be simulated, and why.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadMesh(pub(crate) String);

type Checked = Result<(), BadMesh>;

fn require(holds: bool, complaint: &str) -> Checked {
    if holds { Ok(()) } else { Err(BadMesh(complaint.to_owned())) }
}

fn is_chance(value: f64) -> bool {
    (0.0..=1.0).contains(&value)
}

fn is_finite(place: &Position) -> bool {
    place.x.is_finite() && place.y.is_finite()
}

impl Mesh {
    /// The most nodes that a mesh may have.
    pub const MAX_NODES: usize = 20_000;

    /// The first thing that is wrong with it, if anything is.
    pub fn check(&self) -> Checked {
        let too_many = format!("a mesh may have at most {} nodes", Self::MAX_NODES);
        require(self.nodes.len() <= Self::MAX_NODES, &too_many)?;
        require(self.attempts >= 1, "a radio needs at least 1 attempt")?;
        require(self.queue_frames >= 1, "a radio's queue must hold at least 1 frame")?;
        if let AirModel::Wifi(wifi) = &self.air {
            self.check_wifi(wifi)?;
        }
        for (index, node) in self.nodes.iter().enumerate() {
            self.about("node", &[index], || self.check_node(node))?;
        }
        for link in &self.links {
            self.about("link", &link.ends, || self.check_link(link))?;
        }
        for flow in &self.traffic {
            self.about("traffic", &flow.route, || check_flow(flow))?;
        }
        self.events.iter().try_for_each(|event| self.check_change(&event.change))
    }

    /// Runs `check` on something that concerns `nodes`, and names them in its complaint.
    pub(crate) fn about(&self, what: &str, nodes: &[NodeIndex], check: impl FnOnce() -> Checked) -> Checked {
        if let Some(stray) = nodes.iter().find(|node| **node >= self.nodes.len()) {
            return Err(BadMesh(format!("{what}: there is no node number {stray}")));
        }
        check().map_err(|complaint| {
            let names: Vec<_> = nodes.iter().map(|node| self.nodes[*node].name.as_str()).collect();
            BadMesh(format!("{what} {}: {complaint}", names.join("-")))
        })
    }

    /// Whether positions, rather than links, decide who hears whom.
    pub fn goes_by_position(&self) -> bool {
        matches!(&self.air, AirModel::Wifi(wifi) if wifi.propagation != Propagation::Links)
    }

    fn check_wifi(&self, wifi: &Wifi) -> Checked {
        self.check_radio_rate(wifi.rate)?;
        self.check_radio_rate(wifi.multicast_rate)?;
        require((-110.0..=0.0).contains(&wifi.sensitivity_dbm), "sensitivity must be from -110 to 0 dBm")?;
        match wifi.propagation {
            Propagation::Links => {}
            Propagation::Range(metres) => require(metres > 0.0, "the range must be above 0 m")?,
            Propagation::PathLoss(loss) => {
                require(
                    (loss.power_dbm - loss.first_metre_db).is_finite(),
                    "power and loss must be numbers",
                )?;
                require(
                    (1.0..=10.0).contains(&loss.exponent),
                    "the path loss exponent must be from 1 to 10",
                )?;
                require((0.0..=30.0).contains(&loss.shadowing_db), "shadowing must be from 0 to 30 dB")?;
            }
        }
        if let Some(fading) = wifi.fading {
            require((0.0..=1e6).contains(&fading.k_factor), "fading's K factor must be from 0 to a million")?;
            require(fading.coherence >= micros(1), "fading's coherence time must be at least 1us")?;
        }
        let Some(hcca) = &wifi.hcca else { return Ok(()) };
        require(hcca.service_interval >= millis(1), "the service interval must be at least 1ms")?;
        hcca.reservations.iter().try_for_each(|reserved| {
            self.about("reservation", &[reserved.from, reserved.to], || {
                require(
                    reserved.from != reserved.to && !reserved.txop.is_zero(),
                    "it needs two nodes and a length",
                )
            })
        })
    }

    fn check_radio_rate(&self, rate: Option<Bitrate>) -> Checked {
        let (Some(rate), AirModel::Wifi(wifi)) = (rate, &self.air) else { return Ok(()) };
        let rates = wifi.standard.rates();
        if rates.contains(&rate) {
            return Ok(());
        }
        let known: Vec<_> = rates.iter().map(|rate| rate.as_mbps().to_string()).collect();
        Err(BadMesh(format!(
            "these radios have no rate of {} Mb/s: use one of {}",
            rate.as_mbps(),
            known.join(", ")
        )))
    }

    fn check_node(&self, node: &NodeSpec) -> Checked {
        require(node.clock.drift_ppm.abs() <= 1e5, "its clock may drift by at most 100000 ppm")?;
        let sound = match &node.movement {
            None => return require(!self.goes_by_position(), "it needs a position"),
            Some(Movement::Still(place)) => is_finite(place),
            Some(Movement::Waypoints(stops)) => {
                let in_order = !stops.is_empty() && stops.is_sorted_by_key(|(at, _)| *at);
                require(in_order, "it needs at least one waypoint, and all in order of time")?;
                stops.iter().all(|(_, place)| is_finite(place))
            }
            Some(Movement::Random(walk)) => {
                let [least, most] = walk.speed;
                require(
                    0.0 < least && least <= most && most <= 1e4,
                    "give two speeds above 0, the lower first",
                )?;
                is_finite(&walk.start) && walk.area.iter().all(is_finite)
            }
        };
        require(sound, "its position must be a pair of numbers")
    }

    pub(crate) fn check_link(&self, link: &Link) -> Checked {
        require(link.ends[0] != link.ends[1], "it must join two different nodes")?;
        let brief = link.fades.is_some_and(|fades| fades.lasting.min(fades.every) < micros(100));
        require(!brief, "fades and the gaps between them must last at least 100us")?;
        for direction in [&link.forth, &link.back] {
            check_direction(direction)?;
            if link.carrier != Carrier::Peer && matches!(self.air, AirModel::Wifi(_)) {
                self.check_radio_rate(direction.rate)?;
                require(
                    direction.capacity.is_none(),
                    "an 802.11 link cannot follow a trace: make it a peer link",
                )?;
            }
        }
        Ok(())
    }

    pub(crate) fn check_change(&self, change: &Change) -> Checked {
        let (ends, change) = match change {
            Change::PowerOff(node) | Change::RadiosOff(node) | Change::On(node) => {
                return self.about("event at", &[*node], || Ok(()));
            }
            Change::Link(ends, change) => (ends, change),
        };
        self.about("event on", ends, || {
            let joins = |link: &&Link| link.ends == *ends || link.ends == [ends[1], ends[0]];
            let link = self.links.iter().find(joins);
            require(link.is_some() || self.goes_by_position(), "no link joins these nodes")?;
            let mut changed = link.cloned().unwrap_or_else(|| Link::new(*ends, Direction::default()));
            change.apply(&mut changed.forth);
            self.check_link(&changed)
        })
    }
}

fn check_direction(direction: &Direction) -> Checked {
    let mut losses = direction.loss_by_rate.iter().map(|(_, loss)| *loss).chain([direction.loss]);
    require(losses.all(is_chance), "loss must be from 0 to 1")?;
    require(is_chance(direction.duplication), "duplication must be from 0 to 1")?;
    require(direction.signal_dbm.is_none_or(f64::is_finite), "its signal must be a number")?;
    require(direction.rate != Some(Bitrate::ZERO), "its rate must be above 0; to cut it, set its loss to 1")
}

pub(crate) fn check_flow(flow: &Flow) -> Checked {
    let moves_on = flow.route.len() >= 2 && flow.route.windows(2).all(|hop| hop[0] != hop[1]);
    require(moves_on, "its route needs at least two nodes, each different from the one before")?;
    require((Size::bytes(1)..=Size::bytes(2000)).contains(&flow.payload), "a packet holds 1 to 2000 bytes")?;
    require(flow.until.is_none_or(|until| until > flow.from), "it must start before it stops")?;
    let (Load::Constant(rate) | Load::Poisson(rate)) = flow.load else { return Ok(()) };
    require(rate > Bitrate::ZERO, "its rate must be above 0")?;
    require(flow.payload / rate >= Duration::from_micros(10), "it may send at most 100000 packets a second")
}
