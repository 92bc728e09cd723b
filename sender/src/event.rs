//! What a sender tells its operator.

use std::fmt;
use std::time::Duration;

use hopcast_common::{Bitrate, Name};
use hopcast_routing::margin::FailingHop;

/// Something that a stream's operator should hear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SenderEvent {
    /// There has been no route to this viewer for a while.
    Unreachable(Name),
    /// There is one again.
    Reachable(Name),
    /// The quickest route to this viewer takes this long, which is more than the latency.
    TooFar(Name, Duration),
    /// A route to it is quick enough again.
    InTime(Name),
    /// The view of this name has paused, to make room for those nearer to the viewpoint.
    Paused(Name),
    /// It is being sent again.
    Resumed(Name),
    /// This viewer has subscribed.
    Joined(Name),
    /// Its subscription has timed out.
    Left(Name),
    /// It has tried to subscribe, and the stream has all the viewers that it takes.
    TooManyViewers(Name),
    /// This viewer cannot take what the others do, and is demoted to the low simulcast layer.
    Thinned(Name),
    /// It is promoted back to the main layer.
    Restored(Name),
    /// The routes of the stream of this name carry only this much, which is too little for a useful picture.
    Starved(Name, Bitrate),
    /// The source of the stream of this name encodes for itself at the first rate, and its routes carry the second.
    Overloaded(Name, Bitrate, Bitrate),
    /// They carry enough again.
    Fits(Name),
    /// The sound of the stream of this name has paused, to leave room for its picture.
    SoundPaused(Name),
    /// It is being sent again.
    SoundResumed(Name),
    /// This hop on the way to this viewer is running out of margin, and no sound route avoids it.
    MarginLow(Name, FailingHop),
    /// There is a sound route to it again.
    MarginRecovered(Name),
}

impl SenderEvent {
    /// Whether something is wrong.
    pub fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_)
                | Self::TooFar(..)
                | Self::TooManyViewers(_)
                | Self::Starved(..)
                | Self::Overloaded(..)
                | Self::SoundPaused(_)
                | Self::MarginLow(..)
        )
    }
}

impl fmt::Display for SenderEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(name) => write!(f, "no route to {name}; the stream resumes when there is one"),
            Self::Reachable(name) => write!(f, "{name} is in reach again"),
            Self::InTime(name) => write!(f, "packets reach {name} in time again"),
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
            Self::Starved(stream, rate) => {
                write!(f, "{stream} gets only {:.0} kb/s, too little for a useful picture", rate.as_kbps())
            }
            Self::Overloaded(stream, needed, rate) => write!(
                f,
                "{stream} needs {:.0} kb/s and gets {:.0}, so frames are left out: lower the camera's bitrate, \
                 or add --steer or --reencode",
                needed.as_kbps(),
                rate.as_kbps()
            ),
            Self::Fits(stream) => write!(f, "{stream} has enough room again"),
            Self::SoundPaused(stream) => {
                write!(f, "the sound of {stream} pauses: there is room only for the picture")
            }
            Self::SoundResumed(stream) => write!(f, "the sound of {stream} resumes"),
            Self::MarginLow(name, hop) => write!(f, "the route to {name} is at risk: {hop}"),
            Self::MarginRecovered(name) => write!(f, "the route to {name} has margin again"),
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
