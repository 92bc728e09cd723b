//! Tells the user whom a stream is waiting for.

use std::time::{Duration, Instant};

use hopcast_common::{Name, secs};

use crate::publisher::Stream;

/// How long a viewer may be missing before the names in the mesh are listed.
const LIST_NAMES_AFTER: Duration = secs(5);

pub struct WaitLog {
    list_names_at: Option<Instant>,
    /// The source never ends, so a viewer that comes late has missed nothing that will not come again.
    is_endless: bool,
}

impl WaitLog {
    /// A stream that `is_restart` has had its viewers, so the short wait for them is not told.
    pub fn begin(stream: &Stream, is_endless: bool, is_restart: bool) -> Self {
        match stream.awaited_viewers().filter(|_| !is_restart) {
            Some(names) if names.is_empty() => {
                let address =
                    stream.with_sender(|sender, node| format!("{}/{}", node.name(), sender.stats().stream));
                let address = address.unwrap_or_default();
                tracing::info!("on offer, and waiting for a viewer: `hopcast receive --from {address}`");
            }
            Some(names) => tracing::info!("waiting for {}", list(&names)),
            None => {}
        }
        Self { list_names_at: Some(Instant::now() + LIST_NAMES_AFTER), is_endless }
    }

    /// Once the missing viewers have been named, an endless source waits only for the first.
    pub fn update(&mut self, stream: &mut Stream) {
        if self.list_names_at.take_if(|at| *at <= Instant::now()).is_none() {
            return;
        }
        let missing = stream.with_sender(|sender, _| sender.waiting_for()).filter(|names| !names.is_empty());
        let Some(viewers) = missing.as_deref().map(list).or_else(|| self.awaited(stream)) else { return };
        let advice =
            match list(&stream.with_sender(|_, node| node.known_names()).unwrap_or_default()).as_str() {
                "" => "no other node is in reach: check the key, and --interface or --peer".to_owned(),
                known => format!("the nodes in reach are {known}"),
            };
        tracing::warn!("still waiting for {viewers}; {advice}");
        if self.is_endless {
            stream.frames().start_with_first_viewer();
        }
    }

    /// Those whom the stream has yet to start for, in words.
    pub fn awaited(&self, stream: &mut Stream) -> Option<String> {
        let names = stream.awaited_viewers().filter(|_| !stream.frames().has_started())?;
        Some(if names.is_empty() { "a viewer".to_owned() } else { list(&names) })
    }
}

fn list(names: &[Name]) -> String {
    names.iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}
