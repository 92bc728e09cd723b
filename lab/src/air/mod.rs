//! What carries frames between nodes: two models of radios, and point-to-point links.

mod host_bus;
mod ledger;
mod meter;
mod site;
mod table;
mod track;
mod way;
mod wifi;
mod wires;

use bytes::Bytes;
use hopcast_common::radio::{Purpose, RadioReading, RadioSettings};
use hopcast_common::{Instant, Size};

pub(crate) use ledger::Loss;
pub use ledger::{AirLosses, Airtime, RadioAirtime};
pub(crate) use site::{Arrival, Port, Site};
pub(crate) use wires::Wires;

use crate::Seed;
use crate::mesh::{AirModel, BadMesh, Hardware, Mesh, NodeIndex};
use crate::traffic;

/// A radio's place among all the mesh's radios.
pub(crate) type RadioIndex = usize;

/// One IP packet on its way over one hop.
#[derive(Clone)]
pub(crate) struct Frame {
    /// `None` for multicast.
    pub to: Option<NodeIndex>,
    /// With its IP header.
    pub size: Size,
    pub settings: RadioSettings,
    pub cargo: Cargo,
}

#[derive(Clone)]
pub(crate) enum Cargo {
    Datagram(Bytes, Purpose),
    Traffic(traffic::Packet),
}

impl Frame {
    /// `None` for cross traffic.
    fn purpose(&self) -> Option<Purpose> {
        match self.cargo {
            Cargo::Datagram(_, purpose) => Some(purpose),
            Cargo::Traffic(_) => None,
        }
    }
}

/// A model of radios. What gets through it goes to [`Site::deliver`].
pub(crate) trait Air {
    /// Queues a frame.
    fn send(&mut self, now: Instant, site: &mut Site, radio: RadioIndex, frame: Frame);

    /// When [`Air::step`] is next due.
    fn next_step(&self) -> Option<Instant>;

    /// Takes the step that is due.
    fn step(&mut self, now: Instant, site: &mut Site);

    /// Empties a radio's queues.
    fn flush(&mut self, site: &mut Site, radio: RadioIndex);

    /// What a radio has to say since it was last asked.
    fn reading(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> RadioReading;

    /// The nodes that a radio reaches, each with the chance that one attempt gets there.
    fn neighbours(&mut self, now: Instant, site: &mut Site, radio: RadioIndex) -> Vec<(NodeIndex, f64)>;
}

/// The air that `mesh` asks for.
pub(crate) fn build(
    mesh: &Mesh,
    hardware: &Hardware,
    site: &mut Site,
    seed: Seed,
) -> Result<Box<dyn Air>, BadMesh> {
    Ok(match &mesh.air {
        AirModel::Table { open_radios } => Box::new(table::TableAir::new(mesh, site, *open_radios, seed)),
        AirModel::Wifi(wifi) => Box::new(wifi::WifiAir::new(mesh, wifi, hardware, site, seed)?),
    })
}
