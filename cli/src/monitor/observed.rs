//! What the monitor asks of the application on a node.

use hopcast_common::view::Bearing;
use hopcast_receiver::Receiver;
use hopcast_relay::{Application, Node};
use hopcast_sender::Sender;

use super::{Sending, Streams};

/// Something that happened, in plain words.
pub struct Happening {
    pub text: String,
    pub warning: bool,
}

/// An application whose events and streams can be shown.
pub trait Observed: Application + Send + 'static {
    /// The next thing that has happened.
    fn next_happening(&mut self) -> Option<Happening> {
        None
    }

    /// Adds the figures of its streams.
    fn add_streams(&self, _node: &Node, _streams: &mut Streams) {}

    /// Turns its viewpoint, and says whether it can have one.
    fn look(&mut self, _viewpoint: Bearing) -> bool {
        false
    }
}

impl Observed for () {}

impl Observed for Sender {
    fn next_happening(&mut self) -> Option<Happening> {
        self.poll_event().map(|event| Happening { text: event.to_string(), warning: event.is_warning() })
    }

    fn add_streams(&self, node: &Node, streams: &mut Streams) {
        streams.sending.push(Sending { stats: self.stats(), limited_by: self.limit(node).to_string() });
    }
}

impl Observed for Receiver {
    fn next_happening(&mut self) -> Option<Happening> {
        self.poll_event().map(|event| Happening { text: event.to_string(), warning: event.is_warning() })
    }

    fn add_streams(&self, _: &Node, streams: &mut Streams) {
        streams.receiving.extend(self.streams().filter_map(|id| self.stats(id)));
        (streams.viewpoint, streams.views) = (self.viewpoint(), self.views());
    }
}

impl<A: Observed> Observed for Option<A> {
    fn next_happening(&mut self) -> Option<Happening> {
        self.as_mut()?.next_happening()
    }

    fn add_streams(&self, node: &Node, streams: &mut Streams) {
        self.iter().for_each(|app| app.add_streams(node, streams));
    }
}
