//! The streams of one node that can be controlled, by name.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopcast_common::Name;

use super::stream::StreamControl;
use crate::error::{Error, Result};

/// Clones share the streams. A stream is listed from when its source is first awaited until it ends.
#[derive(Clone, Default)]
pub struct StreamControls(Arc<Mutex<BTreeMap<Name, StreamControl>>>);

/// A stream's place in the list. Dropping it ends the control.
pub(crate) struct Listing(StreamControls, StreamControl);

impl StreamControls {
    /// The stream of this name. The error lists those that there are.
    pub fn get(&self, stream: &Name) -> Result<StreamControl> {
        let streams = self.lock();
        streams.get(stream).cloned().ok_or_else(|| {
            let known = Vec::from_iter(streams.keys().map(Name::as_str)).join(", ");
            let known = if known.is_empty() { "none" } else { &known };
            Error::config(format!("this node sends no stream called {stream}: it sends {known}"))
        })
    }

    /// Every stream, in the order of their names.
    pub fn all(&self) -> Vec<StreamControl> {
        self.lock().values().cloned().collect()
    }

    pub(crate) fn add(&self, control: &StreamControl) -> Result<Listing> {
        let (mut streams, name) = (self.lock(), control.stream());
        if streams.contains_key(name) {
            return Err(Error::config(format!(
                "this node already sends {name}: give each stream its own name"
            )));
        }
        streams.insert(name.clone(), control.clone());
        Ok(Listing(self.clone(), control.clone()))
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<Name, StreamControl>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.0.lock().remove(self.1.stream());
        self.1.end();
    }
}
