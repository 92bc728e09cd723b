//! From the NODE flags to a running node.

mod address;
mod flags;
mod key_file;

pub use flags::NodeFlags;
