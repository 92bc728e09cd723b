//! From the name that an operator types to one stream, and from a node's name to its address.

use std::collections::BTreeSet;
use std::time::Duration;

use hopcast_common::video::Codec;
use hopcast_common::{Name, NodeId, secs};
use hopcast_relay::Node;

use super::outcome::{Cause, Refusal};
use crate::monitor::StreamName;
use crate::node_app::NodeHandle;

/// A stream that has stopped still counts for this long, so that a command meant for it does not reach its namesake.
const KNOWN_FOR: Duration = secs(300);

/// The most names that an error lists.
const MAX_LISTED: usize = 8;

/// The streams that a node sends or receives.
pub struct Directory {
    node: Name,
    streams: BTreeSet<StreamName>,
    /// The other nodes that it has heard of.
    nodes: Vec<Name>,
}

impl Directory {
    /// Those that pass through the node's session, and `others`.
    pub fn of(handle: &NodeHandle, others: Vec<StreamName>) -> Self {
        handle.with(|host, now| {
            let (node, session) = (host.node.name().clone(), &host.app.session);
            let mut streams = BTreeSet::from_iter(others);
            let sent = session.senders().filter(|it| !it.is_done() && it.timing().0.codec != Codec::Depth);
            streams.extend(sent.map(|it| StreamName { source: node.clone(), stream: it.stats().stream }));
            let received = session.receiver().into_iter().flat_map(|receiver| {
                receiver
                    .streams()
                    .filter(|id| receiver.health(*id, now).is_some_and(|it| it.heard_age < KNOWN_FOR))
                    .filter_map(|id| receiver.description(id))
                    .filter(|it| it.format.codec != Codec::Depth)
            });
            streams.extend(received.map(StreamName::from));
            Self { node, streams, nodes: host.node.topology().names().cloned().collect() }
        })
    }

    /// The one stream that `text` names. A node that was itself named `prefers_own` streams to their namesakes.
    pub fn find(&self, text: &str, prefers_own: bool) -> Result<StreamName, Refusal> {
        let mut found = Vec::from_iter(self.streams.iter().filter(|it| it.to_string() == text));
        if found.is_empty() {
            found.extend(self.streams.iter().filter(|it| it.stream.as_str() == text));
        }
        if prefers_own && found.iter().any(|it| it.source == self.node) {
            found.retain(|it| it.source == self.node);
        }
        match found[..] {
            [one] => Ok(one.clone()),
            [] => Err(Cause::Unknown.because(format!(
                "{} has no stream called {text}: it has {}",
                self.node,
                listed(&self.streams)
            ))),
            _ => Err(Cause::Invalid
                .because(format!("{text} could be {}: write it as one of those", listed(found)))),
        }
    }

    /// The node that sends the stream that `text` names. `NODE/STREAM` need not be received here.
    pub fn source_of(&self, text: &str, prefers_own: bool) -> Result<Name, Refusal> {
        let is_prefix =
            |node: &&Name| text.strip_prefix(node.as_str()).is_some_and(|rest| rest.starts_with('/'));
        self.find(text, prefers_own).map(|stream| stream.source).or_else(|refusal| {
            let named = self.nodes.iter().find(is_prefix).filter(|_| refusal.cause == Cause::Unknown);
            named.cloned().ok_or(refusal)
        })
    }

    /// The address of another node, if `node` can reach it now.
    pub fn address_of(&self, name: &Name, node: &Node) -> Result<NodeId, Refusal> {
        let (own, reachable) = (&self.node, node.known_names());
        if reachable.contains(name) {
            Ok(name.id())
        } else if self.nodes.contains(name) || self.streams.iter().any(|it| it.source == *name) {
            Err(Cause::Unreachable.because(format!("{own} has no route to {name} now: nothing was changed")))
        } else {
            let reachable = listed(reachable);
            Err(Cause::Unknown.because(format!("{own} knows no node called {name}: it reaches {reachable}")))
        }
    }
}

fn listed(names: impl IntoIterator<Item = impl ToString>) -> String {
    let names = Vec::from_iter(names.into_iter().map(|name| name.to_string()));
    match names.len() {
        0 => "none".into(),
        1..=MAX_LISTED => names.join(", "),
        count => format!("{} and {} more", names[..MAX_LISTED].join(", "), count - MAX_LISTED),
    }
}
