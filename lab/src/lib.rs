//! Real hopcast nodes on a simulated radio mesh, in virtual time.

mod address;
mod air;
mod compat;
mod event_queue;
pub mod input;
mod label;
pub mod mesh;
pub mod network;
mod pipeline;
mod plan;
pub mod reproduce;
pub mod run;
pub mod scenario;
mod seed;
mod spreadsheet;
mod stats;
pub mod sweep;
mod trace;
mod traffic;
pub mod video;
mod world;

#[allow(deprecated)]
pub use compat::{Sketch, Studio};
pub use mesh::Mesh;
pub use network::Network;
pub use pipeline::{ClipCache, Mode, Recorder};
pub use run::Report;
pub use scenario::{Scenario, ScenarioFile, Setup};
pub use seed::Seed;
pub use trace::TraceFiles;
pub use video::{Camera, CountingViewer, SyntheticCamera, Viewer};
pub use world::{CAMERA, Lab, MeshBuilder, Spin, StreamIndex, StreamSpec, Tapped, VIEWER};
