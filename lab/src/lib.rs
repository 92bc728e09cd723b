//! Real hopcast nodes on a simulated radio mesh, in virtual time.

pub mod mesh;
mod seed;
pub mod video;

pub use mesh::Mesh;
pub use seed::Seed;
pub use video::{Camera, Viewer};
