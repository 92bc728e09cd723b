//! Ranks the views that a node receives by their angle to its viewpoint.

use hopcast_common::video::Codec;
use hopcast_common::view::{Bearing, Rank};
use hopcast_common::{Name, StreamId};
use serde::Serialize;

use crate::stream::Stream;

/// Views whose angles differ by less than this many degrees share a rank.
const SAME_ANGLE: f64 = 0.5;

/// Feedback is not acknowledged, so a new rank is told this many times.
const TELLINGS: u8 = 4;

/// What is kept of a stream that is a view.
pub(crate) struct View {
    direction: Bearing,
    rank: Rank,
    tellings_left: u8,
}

impl View {
    pub fn new(direction: Bearing) -> Self {
        Self { direction, rank: Rank::default(), tellings_left: 0 }
    }

    /// Whether its sender may not know its rank yet.
    pub fn has_news(&self) -> bool {
        self.tellings_left > 0
    }

    /// Its rank, for feedback that is about to go.
    pub fn tell(&mut self) -> Rank {
        self.tellings_left = self.tellings_left.saturating_sub(1);
        self.rank
    }
}

/// One view that is arriving.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ViewStatus {
    /// Which stream it is.
    #[serde(skip)]
    pub id: StreamId,
    /// The sending node.
    pub source: Name,
    /// The stream's name there.
    pub stream: Name,
    /// The way that its camera looks.
    pub direction: Bearing,
    /// How many views are nearer to the viewpoint.
    pub rank: u8,
}

/// The views that are arriving, nearest first. Depth is not among them: it takes the rank of its view.
pub(crate) fn list<'a>(streams: impl Iterator<Item = (&'a StreamId, &'a Stream)>) -> Vec<ViewStatus> {
    let status = |(&id, stream): (_, &Stream)| {
        let (View { direction, rank, .. }, about) = (stream.view.as_ref()?, stream.description.as_ref()?);
        (!stream.closed && !stream.said_silent && about.format.codec != Codec::Depth).then(|| ViewStatus {
            id,
            source: about.source.clone(),
            stream: about.name.clone(),
            direction: *direction,
            rank: rank.nearer,
        })
    };
    let mut views: Vec<_> = streams.filter_map(status).collect();
    views.sort_by(|a, b| (a.rank, &a.source, &a.stream).cmp(&(b.rank, &b.source, &b.stream)));
    views
}

/// Gives each of `views` its rank among those that are `arriving`.
pub(crate) fn rank<'a>(
    viewpoint: Option<Bearing>,
    arriving: &[ViewStatus],
    views: impl Iterator<Item = (StreamId, &'a mut View)>,
) {
    let angle = |direction| viewpoint.map_or(0.0, |viewpoint| viewpoint.angle_to(direction));
    let angles: Vec<_> = arriving.iter().map(|view| (angle(view.direction), view.id)).collect();
    for (id, view) in views {
        let own = angle(view.direction);
        let nearer = angles.iter().filter(|(other, _)| other + SAME_ANGLE < own).count();
        let before = angles.iter().filter(|&&other| other < (own, id)).count();
        let turn = (256 * before / angles.len().max(1)).min(255);
        let rank = Rank { nearer: nearer as u8, turn: turn as u8 };
        if std::mem::replace(&mut view.rank, rank) != rank {
            view.tellings_left = TELLINGS;
        }
    }
}
