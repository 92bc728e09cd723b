//! Which neighbours are worth a link. In a dense mesh, most are not.

use hopcast_common::NodeId;
use hopcast_common::link::LinkState;
use hopcast_routing::View;
use hopcast_routing::search::FRAIL;

use super::Neighbour;

/// A node asks for this many links on merit. More come from neighbours that ask for it.
pub(super) const PREFERRED: usize = 6;

/// Above this loss, a link is wanted only if nothing else leads to its far end.
const POOR: f64 = 0.6;

/// Where there are more neighbours than links to give, one must prove to be better than this.
const CHOOSY: f64 = 0.4;

/// The losses at which a link that has a bypass is left idle, and is taken up again.
const IDLE_ABOVE: f64 = 0.5;
const WAKE_BELOW: f64 = 0.33;

/// Marks the neighbours to open links with. A choice stands unless its handshake fails, so that links do not churn.
pub(super) fn choose<'a>(
    me: NodeId,
    is_crowd: bool,
    view: &View,
    neighbours: impl Iterator<Item = &'a mut Neighbour>,
) {
    let (linked, mut others): (Vec<_>, Vec<_>) = neighbours.partition(|neighbour| neighbour.wanted);
    // Loss in steps of a tenth, then a tie-break that both ends agree on.
    others
        .sort_by_key(|other| ((other.loss_in() * 10.0) as u8, (other.id.0 ^ me.0).wrapping_mul(0x9e37_79b9)));

    let mut good = linked.iter().filter(|neighbour| neighbour.loss_in() < POOR).count();
    let mut bridging = linked.iter().any(|neighbour| view.link((me, neighbour.id)).is_none());
    for other in others {
        let is_good = if is_crowd { other.feared_loss() < CHOOSY } else { other.loss_in() < POOR };
        if other.wants_us || (good < PREFERRED && is_good) {
            other.wanted = true;
            good += 1;
            bridging = true;
        } else if !bridging && !is_near(view, me, other.id) {
            // One at a time: the first such link may bring the others near.
            other.wanted = true;
            bridging = true;
        }
    }
}

/// Whether the link to `other` should carry nothing: it loses too much to carry video, each try would hold
/// the radio through all its retries, and two sound links lead to the same place.
pub(crate) fn should_idle(view: &View, me: NodeId, other: &Neighbour, is_idle: bool) -> bool {
    let is_sound = |link: LinkState| link.etx() <= FRAIL;
    let is_bypass =
        |(between, first)| is_sound(first) && view.link((between, other.id)).is_some_and(is_sound);
    other.loss() > if is_idle { WAKE_BELOW } else { IDLE_ABOVE } && view.links_from(me).any(is_bypass)
}

/// Whether `other` is linked to one of this node's neighbours.
pub(crate) fn is_near(view: &View, me: NodeId, other: NodeId) -> bool {
    view.links_from(me).any(|(between, _)| view.link((between, other)).is_some())
}
