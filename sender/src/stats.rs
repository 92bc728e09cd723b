//! What a sender has to report.

use std::fmt;
use std::time::Duration;

use hopcast_common::Name;
use serde::Serialize;

/// One stream's sending so far.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SenderStats {
    /// The stream's name.
    pub stream: Name,
    /// Its policy.
    pub policy: &'static str,
    /// The rate last asked of the encoder.
    pub bitrate_kbps: f64,
    /// What its routes could last carry, headers included.
    pub capacity_kbps: f64,
    /// Its weight on a link that it shares.
    pub weight: f64,
    /// If it is a view, how many are nearer to the viewpoint.
    pub view_rank: Option<u8>,
    /// Whether it has paused to make room for those.
    pub paused: bool,
    /// Frames sent.
    pub frames_sent: u64,
    /// Key frames among them.
    pub key_frames: u64,
    /// Frames left out because they could not have arrived in time.
    pub frames_skipped: u64,
    /// Coded video sent.
    pub video_bytes: u64,
    /// The packets that it was cut into.
    pub packets: u64,
    /// Packets of parity.
    pub parity_packets: u64,
    /// Packets sent again because a receiver missed them.
    pub resent_packets: u64,
    /// The most routes to one receiver that its policy has known at once, in use or spare.
    pub routes_found: usize,
    /// The routes that it has used, most used first.
    pub routes: Vec<RouteShare>,
}

impl SenderStats {
    pub(crate) fn new(stream: Name, policy: &'static str) -> Self {
        Self {
            stream,
            policy,
            bitrate_kbps: 0.0,
            capacity_kbps: 0.0,
            weight: 1.0,
            view_rank: None,
            paused: false,
            frames_sent: 0,
            key_frames: 0,
            frames_skipped: 0,
            video_bytes: 0,
            packets: 0,
            parity_packets: 0,
            resent_packets: 0,
            routes_found: 0,
            routes: Vec::new(),
        }
    }
}

/// One route's part in a stream.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct RouteShare {
    /// Every node on it, both ends included.
    pub path: Vec<String>,
    /// Whether it is among the routes planned now.
    pub in_use: bool,
    /// Its share of the last half second's packets to that destination, from 0 to 1.
    pub share: f64,
    /// The packets of I, P and B frames that it has been given in all.
    pub packets: [u64; 3],
}

/// Something that a stream's operator should hear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SenderEvent {
    /// There has been no route to this receiver for a while.
    Unreachable(Name),
    /// There is one again.
    Reachable(Name),
    /// The quickest route to this receiver takes this long, which is more than the latency.
    TooFar(Name, Duration),
    /// The view of this name has paused, to make room for those nearer to the viewpoint.
    Paused(Name),
    /// It is being sent again.
    Resumed(Name),
}

impl SenderEvent {
    /// Whether something is wrong.
    pub fn is_warning(&self) -> bool {
        !matches!(self, Self::Reachable(_) | Self::Paused(_) | Self::Resumed(_))
    }
}

impl fmt::Display for SenderEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(name) => write!(f, "no route to {name}; the stream resumes when there is one"),
            Self::Reachable(name) => write!(f, "{name} is in reach again"),
            Self::Paused(view) => write!(f, "the view {view} pauses: there is room only for nearer ones"),
            Self::Resumed(view) => write!(f, "the view {view} resumes"),
            Self::TooFar(name, transit) => {
                write!(
                    f,
                    "packets take {} ms to reach {name}, so frames will be late: raise --latency",
                    transit.as_millis()
                )
            }
        }
    }
}
