//! Asking a node for one of its streams, until it comes and for as long as it does.

use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::video::Codec;
use hopcast_common::view::depth_name;
use hopcast_common::wire::{Packet, Port, Request, Wire};
use hopcast_common::{Instant, Name, StreamId, millis, secs};
use hopcast_relay::{Events, Node};
use hopcast_routing::search;

use crate::ReceiverEvent;

/// How often a wish that has not come true is looked at, and at most sent.
const INSISTENT: Duration = millis(100);

/// How often it is renewed while the stream comes, and how often it is sent once there is little hope.
const ROUTINE: Duration = secs(1);
const PATIENT: Duration = millis(400);

/// A stream that has been silent this long may have forgotten its viewer.
const SILENT: Duration = millis(500);

/// After this long, the operator is told what there is instead.
const DISAPPOINTMENT: Duration = secs(5);

/// How often one hop may send a request.
const TRIES: u8 = 8;

/// What a viewer asks of one node.
#[derive(Clone, Debug)]
pub struct Wish {
    /// The node.
    pub source: Name,
    /// The stream. With none, it is the one of the usual name, or else the first on offer.
    pub stream: Option<Name>,
    /// With no stream named, it is all that are on offer.
    pub every_view: bool,
    /// The depth that goes with them is wanted too.
    pub depth: bool,
}

impl Wish {
    /// The streams to ask for, given the source's `offers` and a stream that is `coming` already.
    fn names(&self, offers: &[Name], coming: Option<&Name>) -> Vec<Name> {
        let is_depth = |name: &Name| offers.iter().any(|view| depth_name(view).as_ref() == Some(name));
        let mut views = offers.iter().filter(|name| !is_depth(name)).cloned();
        let usual = StreamDescription::usual_name();
        let mut names = match self.stream.as_ref().or(coming.filter(|_| !self.every_view)) {
            Some(name) => vec![name.clone()],
            None if self.every_view && !offers.is_empty() => views.collect(),
            None => vec![views.next().filter(|_| !offers.contains(&usual)).unwrap_or(usual)],
        };
        names.extend(names.iter().filter(|_| self.depth).filter_map(depth_name).collect::<Vec<_>>());
        names
    }
}

pub(crate) struct Pursuit {
    wish: Wish,
    pub next: Instant,
    hope: Hope,
}

#[derive(Clone, Copy)]
enum Hope {
    Fresh,
    Until(Instant),
    /// The stream has come, or the operator has been told that it does not.
    Settled,
}

impl Pursuit {
    pub fn of(wish: Wish) -> Self {
        Self { wish, next: Instant::LONG_AGO, hope: Hope::Fresh }
    }

    pub fn is_for(&self, stream: &StreamDescription) -> bool {
        let is_named = self.wish.stream.as_ref().map(|name| *name == stream.name);
        stream.source == self.wish.source && is_named.unwrap_or(stream.format.codec != Codec::Depth)
    }

    /// Sends a request. `coming` is a stream that would do and has not ended, and when it was last heard.
    pub fn pursue(
        &mut self,
        now: Instant,
        node: &mut Node,
        coming: Option<(&Name, Instant)>,
        events: &mut Events<ReceiverEvent>,
    ) {
        let coming = coming.filter(|&(_, heard)| now.since(heard) < SILENT).map(|(name, _)| name);
        let route = search::best(node.view(), node.id(), self.wish.source.id());
        let report = node.view().report(self.wish.source.id()).filter(|_| route.is_some());
        let offers = report.map_or(&[][..], |report| &report.offers);
        let names = self.wish.names(offers, coming);

        self.hope = match self.hope {
            _ if coming.is_some() => Hope::Settled,
            Hope::Fresh => Hope::Until(now + DISAPPOINTMENT),
            Hope::Until(at) if at <= now => {
                events.push(match route {
                    Some(_) => ReceiverEvent::NotOffered(self.wish.source.clone(), offers.to_vec()),
                    None => ReceiverEvent::OutOfReach(self.wish.source.clone()),
                });
                Hope::Settled
            }
            hope => hope,
        };
        let is_likely = matches!(self.hope, Hope::Until(_)) || names.iter().any(|name| offers.contains(name));
        self.next = now
            + if coming.is_some() {
                ROUTINE
            } else if is_likely {
                INSISTENT
            } else {
                PATIENT
            };

        let Some(route) = route else { return };
        for stream in names {
            let request = Request { viewer: node.name().clone(), stream }.encode();
            let packet = Packet::new(
                StreamId { source: node.id(), session: 0 },
                Port::Feedback,
                now + ROUTINE,
                request,
            );
            node.send(
                now,
                Packet { tries: TRIES, ends_burst: true, routes: [route.clone()].into(), ..packet },
            );
        }
    }
}
