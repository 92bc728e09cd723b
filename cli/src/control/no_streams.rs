//! What stands for a node's streams in the relay-only build, which has none.

use std::path::Path;

use super::command::Action;
use super::outcome::{Cause, Refusal, StreamReport};
use crate::monitor::StreamName;
use crate::node_app::NodeHandle;

pub struct Streams;

impl Streams {
    pub fn names(&self) -> Vec<StreamName> {
        Vec::new()
    }

    pub fn apply(
        &self,
        _: &StreamName,
        _: &Action,
        _: Option<&Path>,
        _: &NodeHandle,
    ) -> Result<StreamReport, Refusal> {
        Err(Cause::Impossible.because("this build of hopcast only relays"))
    }

    pub fn finish(&self) {}
}
