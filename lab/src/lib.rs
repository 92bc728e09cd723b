//! Real hopcast nodes on a simulated radio mesh, in virtual time.

mod agenda;
mod air;
pub mod input;
pub mod mesh;
pub mod network;
pub mod scenario;
mod seed;
mod traffic;
pub mod video;
mod world;

pub use mesh::Mesh;
pub use network::Network;
pub use scenario::{Scenario, ScenarioFile};
pub use seed::Seed;
pub use video::{Camera, CountingViewer, SyntheticCamera, Viewer};
pub use world::{CAMERA, Lab, Sketch, Spin, StreamIndex, StreamSpec, Tapped, VIEWER};
