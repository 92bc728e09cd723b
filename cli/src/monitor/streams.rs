//! The streams that begin or end at a node, without the figures that have expired.

use std::time::Duration;

use hopcast_common::coding::Coding;
use hopcast_common::time::as_millis;
use hopcast_common::video::StreamFormat;
use hopcast_common::view::Bearing;
use hopcast_common::{Instant, Name, StreamId, millis, secs};
use hopcast_receiver::{Receiver, StreamState, StreamStats, ViewStatus};
use hopcast_relay::Node;
use hopcast_routing::margin::RouteMargin;
use hopcast_sender::{Limit, RouteShare, Sender, SenderStats};
use hopcast_session::Session;
use hopcast_session::backfill::{ArchiveStatus, BackfillStatus};
use serde::Serialize;

use super::stream_name::StreamName;

/// Routes are announced every second, so two announcements may be lost.
const ROUTE_LIFETIME: Duration = millis(3500);

/// A stream that has ended is listed for this long.
const ENDED_LISTED_FOR: Duration = secs(300);

/// A source that gives no frame for this long, or for three frames' time, has stopped.
const SOURCE_TIMEOUT: Duration = millis(1500);

/// A route with less of a stream's packets than this is only being probed.
const MIN_SHARE: f64 = 0.02;

#[derive(Default, Serialize)]
pub struct Streams {
    pub sending: Vec<Sending>,
    pub receiving: Vec<Receiving>,
    pub viewpoint: Option<Bearing>,
    pub views: Vec<ViewStatus>,
    pub archives: Vec<ArchiveStatus>,
    pub backfill: Vec<BackfillStatus>,
}

impl Streams {
    /// Adds those of one node. Its senders are asked to keep the routes fresh for the next reading.
    pub fn add(&mut self, now: Instant, session: &mut Session, node: &Node) {
        self.sending.extend(session.senders().map(|sender| Sending::of(now, sender, node)));
        self.archives.extend(session.archives().statuses());
        self.backfill.extend(session.backfills(now, node));
        if let Some(receiver) = session.receiver_mut() {
            receiver.watch_routes(now);
            self.receiving.extend(receiver.streams().filter_map(|id| Receiving::of(now, receiver, id)));
            self.receiving.sort_by_key(Receiving::name);
            (self.viewpoint, self.views) = (receiver.viewpoint(), receiver.views());
        }
    }

    /// The margins of all their routes.
    pub fn margins(&self) -> impl Iterator<Item = &RouteMargin> {
        let sent = self.sending.iter().flat_map(|stream| &stream.margins);
        sent.chain(self.receiving.iter().flat_map(|stream| &stream.margins))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SendingState {
    Starting,
    Live,
    Paused,
    NoRoute,
    NoFrames,
    Ended,
}

/// One stream that is being sent.
#[derive(Serialize)]
pub struct Sending {
    pub source: Name,
    #[serde(flatten)]
    pub stats: SenderStats,
    pub state: SendingState,
    pub latency_ms: f64,
    /// The time since its source gave a frame.
    pub frame_age_ms: Option<f64>,
    /// What sets its bitrate now, in words.
    pub limited_by: String,
    /// The size and frame rate that it is coded at now, unless it comes coded.
    pub coded: Option<Coding>,
    /// Of each route that carries it now.
    pub margins: Vec<RouteMargin>,
    /// What limits the picture now, as a sentence.
    pub summary: String,
    #[serde(skip)]
    pub limit: Limit,
}

impl Sending {
    fn of(now: Instant, sender: &Sender, node: &Node) -> Self {
        let (mut stats, limit, (format, latency, captured)) =
            (sender.stats(), sender.limit(node), sender.timing());
        let frame_age = captured.map(|at| now.since(at));
        let state = match frame_age {
            _ if sender.is_done() => SendingState::Ended,
            _ if limit == Limit::NoRoute => SendingState::NoRoute,
            None => SendingState::Starting,
            Some(age) if age > SOURCE_TIMEOUT.max(3 * format.video.frame_interval()) => {
                SendingState::NoFrames
            }
            Some(_) if stats.paused => SendingState::Paused,
            Some(_) => SendingState::Live,
        };
        if state != SendingState::Live {
            stats.bitrate_kbps = 0.0;
            stats.lean_bitrate_kbps = stats.lean_bitrate_kbps.and(Some(0.0));
            stats.routes.iter_mut().for_each(|route| route.share = 0.0);
        }
        let mut margins = sender.margins(node);
        margins.retain(|margin| {
            stats.routes.iter().any(|route| is_carrying(route) && route.path == margin.path)
        });
        let limited_by = match state {
            SendingState::NoFrames => "its source, which gives no frames".into(),
            _ => limit.to_string(),
        };
        Self {
            source: node.name().clone(),
            stats,
            state,
            latency_ms: as_millis(latency),
            frame_age_ms: frame_age.map(as_millis),
            limited_by,
            coded: sender.coding(),
            margins,
            summary: String::new(),
            limit,
        }
    }

    /// The routes that carry it now.
    pub fn paths(&self) -> impl Iterator<Item = &[String]> {
        self.stats.routes.iter().filter(|route| is_carrying(route)).map(|route| &route.path[..])
    }
}

fn is_carrying(route: &RouteShare) -> bool {
    route.in_use && route.share >= MIN_SHARE
}

/// The newest run of one stream that reaches a node.
#[derive(Serialize)]
pub struct Receiving {
    #[serde(flatten)]
    pub stats: StreamStats,
    pub state: StreamState,
    pub format: StreamFormat,
    /// The time since anything came from its sender.
    pub heard_age_ms: f64,
    /// The time since a frame was shown.
    pub frame_age_ms: Option<f64>,
    /// The age of its routes, while it has any.
    pub routes_age_ms: Option<f64>,
    /// Of about the last second's frames, while any are due.
    pub missed_pct: Option<f64>,
    pub starved: bool,
    /// Of each of its routes, as its sender has announced them.
    pub margins: Vec<RouteMargin>,
    /// If it is being decoded here.
    pub picture: Option<PictureStatus>,
    /// What limits the picture now, as a sentence.
    pub summary: String,
}

impl Receiving {
    fn of(now: Instant, receiver: &Receiver, id: StreamId) -> Option<Self> {
        let health = receiver.health(id, now).filter(|health| !health.is_superseded)?;
        if health.state == StreamState::Ended && health.heard_age > ENDED_LISTED_FOR {
            return None;
        }
        let mut stats = receiver.stats(id)?;
        let is_sent = matches!(health.state, StreamState::Starting | StreamState::Live | StreamState::Late);
        let routes_age = health.routes_age.filter(|age| is_sent && *age < ROUTE_LIFETIME);
        stats.routes.retain(|_| routes_age.is_some());
        Some(Self {
            stats,
            state: health.state,
            format: receiver.description(id)?.format,
            heard_age_ms: as_millis(health.heard_age),
            frame_age_ms: health.frame_age.map(as_millis),
            routes_age_ms: routes_age.map(as_millis),
            missed_pct: match health.state {
                StreamState::Live => Some((1000.0 * health.missed).round() / 10.0),
                StreamState::Late => Some(100.0),
                _ => None,
            },
            starved: health.is_starved && is_sent,
            margins: routes_age.map_or_else(Vec::new, |_| receiver.margins(id).to_vec()),
            picture: None,
            summary: String::new(),
        })
    }

    pub fn name(&self) -> StreamName {
        StreamName { source: self.stats.source.clone(), stream: self.stats.stream.clone() }
    }

    /// The routes that carry it now.
    pub fn paths(&self) -> impl Iterator<Item = &[String]> {
        self.stats.routes.iter().filter(|route| route.share >= MIN_SHARE).map(|route| &route.path[..])
    }
}

/// The newest picture shown of a stream.
#[derive(Serialize)]
pub struct PictureStatus {
    #[serde(flatten)]
    pub of: StreamName,
    /// Goes up by one for each new picture.
    pub number: u64,
    pub age_ms: f64,
    pub estimated_psnr: Option<f64>,
    pub estimated_mos: Option<u8>,
}
