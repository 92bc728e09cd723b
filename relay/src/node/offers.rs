//! The streams that a node offers to any viewer. They spread with its report.

use hopcast_common::wire::Report;
use hopcast_common::{Instant, Name};
use serde::Serialize;

use super::Node;
use crate::Event;

/// A stream that a viewer may ask for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Offer {
    /// The node that sends it.
    pub source: Name,
    /// Its name there.
    pub stream: Name,
}

impl Node {
    /// Tells the mesh that this node has a stream of this name.
    pub fn offer(&mut self, now: Instant, stream: &Name) {
        let others = self.own_offers().filter(|other| *other != stream);
        let offers: Box<[Name]> = others.chain([stream]).cloned().collect();
        if offers.iter().map(|name| 1 + name.as_str().len()).sum::<usize>() > Report::MAX_OFFER_BYTES {
            let what = "bytes of stream names on offer";
            return self.events.push_once(Event::Full { what, limit: Report::MAX_OFFER_BYTES });
        }
        self.set_offers(now, offers);
    }

    /// Takes an offer back.
    pub fn withdraw(&mut self, now: Instant, stream: &Name) {
        self.set_offers(now, self.own_offers().filter(|other| *other != stream).cloned().collect());
    }

    /// What this node and those in its reach offer.
    pub fn offers(&self) -> Vec<Offer> {
        let sources = std::iter::once(self.name.clone()).chain(self.known_names());
        let reports = sources.filter_map(|source| self.view.report(source.id()));
        let offer =
            |report: &Report, stream: &Name| Offer { source: report.name.clone(), stream: stream.clone() };
        reports.flat_map(|report| report.offers.iter().map(move |stream| offer(report, stream))).collect()
    }

    fn own_offers(&self) -> impl Iterator<Item = &Name> {
        self.gossip.offers().iter()
    }

    fn set_offers(&mut self, now: Instant, offers: Box<[Name]>) {
        self.gossip.set_offers(offers);
        self.upkeep.review_by(now);
    }
}
