//! The queues of all the links on one interface, counted as one, since the papers' nodes have one queue each.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hopcast_common::ewma::Ewma;
use hopcast_common::radio::InterfaceId;
use hopcast_common::wire::Packet;

use crate::link_layer::Links;

/// Cheng and Mohapatra's α: the weight of the newest queue length in its average.
const LEN_GAIN: f64 = 0.5;

/// `None` stands for all routed paths.
type Interface = Option<InterfaceId>;

#[derive(Default)]
pub(super) struct InterfaceQueues {
    mean_lens: BTreeMap<Interface, Ewma<f64>>,
}

impl InterfaceQueues {
    /// A packet has come for `interface`. Returns how many wait there, and the moving average of that.
    pub fn on_arrival(&mut self, links: &Links, interface: Interface) -> (usize, f64) {
        let on_it = links.iter().filter(|link| link.path().interface == interface);
        let len: usize = on_it.map(|link| link.tx().queue_len()).sum();
        (len, self.mean_lens.entry(interface).or_default().update(len as f64, LEN_GAIN))
    }
}

/// Drops a packet that `wanted` picks from the longest queue on `interface` that has one, and returns whether any had.
pub(super) fn evict(links: &mut Links, interface: Interface, wanted: impl Fn(&Packet) -> bool) -> bool {
    let mut on_it: Vec<_> = links.iter_mut().filter(|link| link.path().interface == interface).collect();
    on_it.sort_by_key(|link| Reverse(link.tx().queue_len()));
    on_it.into_iter().any(|link| link.evict(&wanted))
}
