//! The life of a node's streams, with no I/O. The `hopcast` library and the lab both drive it.
//!
//! A [`Session`] is the application that runs on a node: its senders, its receiver, and a [`Reception`] for
//! each consumer of video. A [`FrameLoop`] takes one source's frames to its senders. It lives outside the
//! session, so that its driver can encode without holding up the node.
//!
//! Only hopcast's own crates use this one, and it carries no promise of compatibility.

#![doc(hidden)]

pub mod backfill;
mod receiving;
mod sending;
mod session;

pub use receiving::{Played, Received, Reception, Selection, SelectionEvent};
pub use sending::{
    BitrateControl, CameraSetting, Content, EncodeJob, ExternalEncoder, Frame, FrameEvent, FrameLoop,
    FrameLoopConfig, LayerKind, Passed, ReencodeSwitch, Step,
};
pub use session::{FetcherId, ReceptionId, SenderId, Session};
