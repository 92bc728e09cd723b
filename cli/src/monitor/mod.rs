//! What a process knows of its nodes, gathered for the log, the HTTP server and `--stats`.

mod observed;
#[cfg(feature = "media")]
mod screen;
mod stats;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use hopcast_common::Name;
use hopcast_common::view::Bearing;
use hopcast_receiver::{StreamStats, ViewStatus};
use hopcast_relay::driver::Handle;
use hopcast_relay::{Host, NodeStatus};
use hopcast_sender::SenderStats;
use serde::Serialize;

pub use self::observed::{Happening, Observed};
pub use self::stats::{StatsFlags, StatsWriter};

/// The version of the status JSON.
pub const STATUS_VERSION: u32 = 1;

/// How many of the latest events are kept.
const MAX_EVENTS: usize = 100;

/// The status JSON: one node's view of the mesh, and the streams that begin or end in this process.
#[derive(Serialize)]
pub struct Status {
    pub version: u32,
    pub uptime_s: f64,
    #[serde(flatten)]
    pub node: NodeStatus,
    #[serde(flatten)]
    pub streams: Streams,
    pub picture: Option<PictureStatus>,
    pub events: Vec<Event>,
}

#[derive(Default, Serialize)]
pub struct Streams {
    pub sending: Vec<Sending>,
    pub receiving: Vec<StreamStats>,
    pub viewpoint: Option<Bearing>,
    pub views: Vec<ViewStatus>,
}

/// One stream that is being sent.
#[derive(Serialize)]
pub struct Sending {
    #[serde(flatten)]
    pub stats: SenderStats,
    /// What sets its bitrate now, in words.
    pub limited_by: String,
}

/// The newest picture shown.
#[derive(Serialize)]
pub struct PictureStatus {
    /// Goes up by one for each new picture.
    pub number: u64,
    pub age_ms: f64,
    pub estimated_psnr: Option<f64>,
    pub estimated_mos: Option<u8>,
}

#[derive(Clone, Serialize)]
pub struct Event {
    /// Goes up by one for each event.
    pub id: u64,
    /// On the scale of `uptime_s`.
    pub at_s: f64,
    pub node: Name,
    pub text: String,
    pub warning: bool,
}

/// Watches one node, or in the demo several. Its clones share what they know.
#[derive(Clone)]
pub struct Monitor {
    /// The node whose view of the mesh is shown.
    focus: Name,
    started: Instant,
    logs_events: bool,
    state: Arc<Mutex<State>>,
}

/// A running node, whatever its application.
trait Probe: Send + Sync {
    fn node(&self) -> NodeStatus;
    fn add_streams(&self, streams: &mut Streams);
    fn look(&self, viewpoint: Bearing) -> bool;
}

impl<A: Observed> Probe for Handle<A> {
    fn node(&self) -> NodeStatus {
        self.with(|host, now| host.node.status(now))
    }

    fn add_streams(&self, streams: &mut Streams) {
        self.with(|host, _| host.app.add_streams(&host.node, streams));
    }

    fn look(&self, viewpoint: Bearing) -> bool {
        self.with(|host, now| {
            let turned = host.app.look(viewpoint);
            host.advance(now);
            turned
        })
    }
}

/// Nodes lock this during their turns, so nothing may ask a node while holding it.
#[derive(Default)]
struct State {
    probes: BTreeMap<Name, Arc<dyn Probe>>,
    events: VecDeque<Event>,
    #[cfg(feature = "media")]
    screen: Option<Arc<screen::OnScreen>>,
}

impl Monitor {
    /// A monitor that shows the mesh as `focus` sees it, and logs events.
    pub fn new(focus: Name) -> Self {
        Self { focus, started: Instant::now(), logs_events: true, state: Arc::default() }
    }

    /// Keeps events out of the log, for a caller that tells them its own way.
    pub fn without_log(self) -> Self {
        Self { logs_events: false, ..self }
    }

    /// Watches a node, in place of any earlier one of that name.
    pub fn attach<A: Observed>(&self, name: Name, handle: Handle<A>) {
        self.state().probes.insert(name, Arc::new(handle));
    }

    /// Records all that has happened on a host.
    pub fn take_events<A: Observed>(&self, name: &Name, host: &mut Host<A>) {
        while let Some(event) = host.node.poll_event() {
            self.record(name, Happening { text: event.to_string(), warning: event.is_warning() });
        }
        while let Some(happening) = host.app.next_happening() {
            self.record(name, happening);
        }
    }

    /// Records one event.
    pub fn record(&self, node: &Name, Happening { text, warning }: Happening) {
        match (self.logs_events, warning) {
            (true, true) => tracing::warn!("{text}"),
            (true, false) => tracing::info!("{text}"),
            (false, _) => tracing::debug!("{node}: {text}"),
        }
        let events = &mut self.state().events;
        let id = events.back().map_or(1, |last| last.id + 1);
        if events.len() == MAX_EVENTS {
            events.pop_front();
        }
        events.push_back(Event { id, at_s: self.uptime_s(), node: node.clone(), text, warning });
    }

    /// What one of the nodes knows; `None` until it has started.
    pub fn node(&self, name: &Name) -> Option<NodeStatus> {
        let probe = self.state().probes.get(name)?.clone();
        Some(probe.node())
    }

    /// Turns the viewpoint of the node in focus, and says whether that receives.
    pub fn look(&self, viewpoint: Bearing) -> bool {
        let probe = self.state().probes.get(&self.focus).cloned();
        probe.is_some_and(|probe| probe.look(viewpoint))
    }

    /// How things stand; `None` until the node in focus has started.
    pub fn status(&self) -> Option<Status> {
        let node = self.node(&self.focus)?;
        let (probes, mut streams) = (self.state().probes.clone(), Streams::default());
        probes.values().for_each(|probe| probe.add_streams(&mut streams));
        let picture = self.picture_status();
        let events = self.state().events.iter().cloned().collect();
        Some(Status { version: STATUS_VERSION, uptime_s: self.uptime_s(), node, streams, picture, events })
    }

    fn uptime_s(&self) -> f64 {
        self.started.elapsed().as_millis() as f64 / 1e3
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Without media there is never a picture.
#[cfg(not(feature = "media"))]
impl Monitor {
    pub fn jpeg(&self) -> Option<bytes::Bytes> {
        None
    }

    fn picture_status(&self) -> Option<PictureStatus> {
        None
    }
}
