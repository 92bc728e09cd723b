//! Live control of the streams that a node sends.

mod registry;
mod settings;
mod stream;

pub use self::registry::StreamControls;
pub use self::settings::{Setting, StreamSettings};
pub use self::stream::StreamControl;
