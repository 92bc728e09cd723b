//! The nodes that a process runs, and the notices that they have given.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use hopcast_common::Name;
use hopcast_common::view::Bearing;
use hopcast_receiver::Receiver;
use hopcast_relay::{Host, NodeStatus};

use super::links::LinkStatus;
#[cfg(feature = "media")]
use super::pictures::Pictures;
use super::status::{Notice, Status};
use super::stream_name::StreamName;
use super::streams::Streams;
use crate::node_app::{NodeApp, NodeHandle};

/// The `tracing` target of a node's own events.
pub const NODE_EVENT: &str = "hopcast::node";

/// How many of the latest notices are kept.
const MAX_NOTICES: usize = 100;

/// Watches one node, or in the demo several. Its clones share what they know.
#[derive(Clone)]
pub struct Monitor {
    /// The node whose topology is shown.
    focus: Name,
    started: Instant,
    logs_notices: bool,
    state: Arc<Mutex<State>>,
    #[cfg(feature = "media")]
    pictures: Pictures,
}

/// Nodes lock this during their turns, so nothing may ask a node while holding it.
#[derive(Default)]
struct State {
    nodes: BTreeMap<Name, NodeHandle>,
    notices: VecDeque<Notice>,
}

impl Monitor {
    /// A monitor that shows the mesh as `focus` sees it, and logs notices.
    pub fn new(focus: Name) -> Self {
        Self {
            focus,
            started: Instant::now(),
            logs_notices: true,
            state: Arc::default(),
            #[cfg(feature = "media")]
            pictures: Pictures::default(),
        }
    }

    /// Keeps notices out of the log, for a caller that tells them its own way.
    pub fn without_log(self) -> Self {
        Self { logs_notices: false, ..self }
    }

    /// Watches a node, in place of any earlier one of that name.
    pub fn attach(&self, name: Name, handle: NodeHandle) {
        self.state().nodes.insert(name, handle);
    }

    /// Records all that has happened on a host.
    pub fn take_events(&self, name: &Name, host: &mut Host<NodeApp>) {
        while let Some(event) = host.node.poll_event() {
            self.record_event(name, None, &event, event.is_warning());
        }
        let has_several_senders = host.app.session.senders().nth(1).is_some();
        for sender in host.app.session.senders_mut() {
            while let Some(event) = sender.poll_event() {
                let (stream, mut text) = (sender.stats().stream, event.to_string());
                if has_several_senders && !format!(" {text} ").contains(&format!(" {stream} ")) {
                    text = format!("{stream}: {text}");
                }
                let about = StreamName { source: name.clone(), stream };
                self.record_event(name, Some(about), text, event.is_warning());
            }
        }
        while let Some(event) = host.app.session.receiver_mut().and_then(Receiver::poll_event) {
            let about = event.stream().map(|(source, stream)| StreamName { source, stream });
            self.record_event(name, about, &event, event.is_warning());
        }
    }

    /// Any stream's thread may be taking the node's turn, so these are logged without that thread's prefix.
    fn record_event(&self, node: &Name, about: Option<StreamName>, text: impl Display, warning: bool) {
        match (self.logs_notices, warning) {
            (true, true) => tracing::warn!(target: NODE_EVENT, "{text}"),
            (true, false) => tracing::info!(target: NODE_EVENT, "{text}"),
            (false, _) => tracing::debug!("{node}: {text}"),
        }
        self.list(node, about, text, warning);
    }

    /// Records one notice.
    pub fn record(&self, node: &Name, text: impl Display, warning: bool) {
        match (self.logs_notices, warning) {
            (true, true) => tracing::warn!("{text}"),
            (true, false) => tracing::info!("{text}"),
            (false, _) => tracing::debug!("{node}: {text}"),
        }
        self.list(node, None, text, warning);
    }

    /// Records a notice without logging it.
    pub fn list(&self, node: &Name, about: Option<StreamName>, text: impl Display, warning: bool) {
        let (source, stream) = about.map(|about| (about.source, about.stream)).unzip();
        let notices = &mut self.state().notices;
        let id = notices.back().map_or(1, |last| last.id + 1);
        if notices.len() == MAX_NOTICES {
            notices.pop_front();
        }
        let (at_s, node, text) = (self.uptime_s(), node.clone(), text.to_string());
        notices.push_back(Notice { id, at_s, node, source, stream, text, warning });
    }

    pub fn notices_after(&self, id: u64) -> Vec<Notice> {
        self.state().notices.iter().filter(|notice| notice.id > id).cloned().collect()
    }

    /// What one of the nodes knows; `None` until it has started.
    pub fn node(&self, name: &Name) -> Option<NodeStatus> {
        Some(self.handle(name)?.with(|host, now| host.node.status(now)))
    }

    /// Turns the viewpoint of the node in focus, and says whether that receives.
    pub fn set_viewpoint(&self, viewpoint: Bearing) -> bool {
        let turn = |host: &mut Host<NodeApp>, now| {
            host.app.session.receiver_mut()?.set_viewpoint(viewpoint);
            host.advance(now);
            Some(())
        };
        self.handle(&self.focus).and_then(|handle| handle.with(turn)).is_some()
    }

    /// How things stand; `None` until the node in focus has started.
    pub fn status(&self) -> Option<Status> {
        let (node, links) = self.handle(&self.focus)?.with(|host, now| {
            let mut node = host.node.status(now);
            let links =
                Vec::from_iter(node.links.drain(..).map(|link| LinkStatus::new(now, &host.node, link)));
            (node, links)
        });
        let mut streams = Streams::default();
        for handle in self.handles() {
            handle.with(|host, now| streams.add(now, &mut host.app.session, &host.node));
        }
        let mut status = Status::new(self.uptime_s(), node, links, streams);
        status.ip = self.handle(&self.focus)?.with(|host, _| host.node.ip_status());
        status.events = self.notices_after(0);
        #[cfg(feature = "media")]
        {
            status.picture = self.pictures.first().map(|picture| picture.status());
            for stream in &mut status.streams.receiving {
                stream.picture = self.pictures.of(&stream.name()).map(|(picture, _)| picture.status());
            }
        }
        Some(status)
    }

    /// The ways to all of its nodes.
    pub fn handles(&self) -> Vec<NodeHandle> {
        self.state().nodes.values().cloned().collect()
    }

    #[cfg(feature = "media")]
    pub fn pictures(&self) -> &Pictures {
        &self.pictures
    }

    fn handle(&self, name: &Name) -> Option<NodeHandle> {
        self.state().nodes.get(name).cloned()
    }

    fn uptime_s(&self) -> f64 {
        self.started.elapsed().as_millis() as f64 / 1e3
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
