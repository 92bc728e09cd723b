//! Real nodes and sessions on a simulated [`Network`](crate::Network), in virtual time.

mod builder;
mod clock;
mod engine;
mod lab;
mod labels;
mod machine;
mod report;
mod routes;
mod source;
mod stream;

pub use self::builder::MeshBuilder;
pub use self::engine::{Spin, Tapped};
pub use self::lab::Lab;
pub use self::routes::{CAMERA, VIEWER};
pub use self::stream::{StreamIndex, StreamSpec};
