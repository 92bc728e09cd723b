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
    /// The rate last asked of the second encoder, while some viewer is on the lean copy.
    pub lean_bitrate_kbps: Option<f64>,
    /// Those who watch, or are to.
    pub viewers: Vec<ViewerStats>,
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
            lean_bitrate_kbps: None,
            viewers: Vec::new(),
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

/// One viewer of a stream.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ViewerStats {
    /// Its node.
    pub name: Name,
    /// It asked for the stream, and was not named by the sender.
    pub asked: bool,
    /// It is on the lean copy.
    pub lean: bool,
    /// What its routes could last carry, headers included.
    pub capacity_kbps: f64,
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
    /// This viewer has asked for the stream.
    Joined(Name),
    /// It has not been heard for a while, and is forgotten.
    Left(Name),
    /// It has asked, and the stream has all the viewers that it takes.
    TooManyViewers(Name),
    /// This viewer cannot take what the others do, and goes to the lean copy.
    Thinned(Name),
    /// It goes back to the main one.
    Restored(Name),
}

impl SenderEvent {
    /// Whether something is wrong.
    pub fn is_warning(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::TooFar(..) | Self::TooManyViewers(_))
    }
}

impl fmt::Display for SenderEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(name) => write!(f, "no route to {name}; the stream resumes when there is one"),
            Self::Reachable(name) => write!(f, "{name} is in reach again"),
            Self::Paused(view) => write!(f, "the view {view} pauses: there is room only for nearer ones"),
            Self::Resumed(view) => write!(f, "the view {view} resumes"),
            Self::Joined(name) => write!(f, "{name} has asked for the stream"),
            Self::Left(name) => write!(f, "{name} has left"),
            Self::TooManyViewers(name) => {
                let most = crate::SenderConfig::MAX_VIEWERS;
                write!(f, "{name} is turned away, as a stream has at most {most} viewers: use a media server")
            }
            Self::Thinned(name) => {
                write!(f, "{name} is on a bad branch, and gets a leaner copy of the stream")
            }
            Self::Restored(name) => write!(f, "{name} gets the full stream again"),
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
