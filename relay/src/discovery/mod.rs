//! The state of on-demand route discovery: this node's own searches, and the floods passing through it.

mod floods;
mod searches;

pub(crate) use self::floods::{Floods, Step};
pub(crate) use self::searches::Searches;
