//! Real hopcast nodes on a simulated radio mesh, in virtual time.

pub mod input;
pub mod mesh;
pub mod scenario;
mod seed;
pub mod video;

pub use mesh::Mesh;
pub use scenario::{Scenario, ScenarioFile};
pub use seed::Seed;
pub use video::{Camera, Viewer};
