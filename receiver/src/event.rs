//! What a receiver tells its operator.

use std::fmt;

use hopcast_common::Name;
use hopcast_common::playout::StreamDescription;
use hopcast_common::video::Codec;
use hopcast_common::wire::SenderState;
use hopcast_routing::margin::{FailingHop, MarginChange};

use crate::{MAX_STREAMS, StreamState};

/// Something that a receiver's operator should hear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReceiverEvent {
    /// Nothing has come for a while of this sender's stream, which has the default name.
    Silent(Name),
    /// Its stream is coming again.
    Resumed(Name),
    /// As [`ReceiverEvent::Silent`], for this sender's stream of this name.
    StreamSilent(Name, Name),
    /// As [`ReceiverEvent::Resumed`].
    StreamResumed(Name, Name),
    /// This sender answers, and the source of this stream gives it no frames.
    NoFrames(Name, Name),
    /// This sender's source for this stream gives frames, and none can be shown in time.
    Late(Name, Name),
    /// There are more than [`MAX_STREAMS`].
    TooManyStreams,
    /// There is no route to this node, which a subscription names.
    OutOfReach(Name),
    /// This node does not send the stream that a subscription names. It offers these.
    NotOffered(Name, Vec<Name>),
    /// This sender says that the routes carry too little for a useful picture of this stream.
    Starved(Name, Name),
    /// They carry enough again.
    Unstarved(Name, Name),
    /// This sender has paused this stream's sound, to leave room for its picture.
    SoundPaused(Name, Name),
    /// It is sending the sound again.
    SoundResumed(Name, Name),
    /// This sender says of this stream that this hop is running out of margin, and that no sound route avoids it.
    MarginLow(Name, Name, FailingHop),
    /// The stream has a sound route again.
    MarginRecovered(Name, Name),
}

impl ReceiverEvent {
    /// Whether something is wrong.
    pub fn is_warning(&self) -> bool {
        !matches!(
            self,
            Self::Resumed(_)
                | Self::StreamResumed(..)
                | Self::Unstarved(..)
                | Self::SoundResumed(..)
                | Self::MarginRecovered(..)
        )
    }

    /// The sender and the name of the stream that it is about, if it is about one.
    pub fn stream(&self) -> Option<(Name, Name)> {
        match self {
            Self::Silent(source) | Self::Resumed(source) => {
                Some((source.clone(), StreamDescription::default_name()))
            }
            Self::StreamSilent(source, stream)
            | Self::StreamResumed(source, stream)
            | Self::NoFrames(source, stream)
            | Self::Late(source, stream)
            | Self::Starved(source, stream)
            | Self::Unstarved(source, stream)
            | Self::SoundPaused(source, stream)
            | Self::MarginLow(source, stream, _)
            | Self::MarginRecovered(source, stream)
            | Self::SoundResumed(source, stream) => Some((source.clone(), stream.clone())),
            Self::TooManyStreams | Self::OutOfReach(_) | Self::NotOffered(..) => None,
        }
    }

    /// What a stream's new state calls for. Depth shares the fate of its view, and is not told of again.
    pub(crate) fn of_state(stream: &StreamDescription, state: StreamState) -> Option<Self> {
        let (source, name) = (stream.source.clone(), stream.name.clone());
        let is_unnamed = name == StreamDescription::default_name();
        Some(match state {
            _ if stream.format.codec == Codec::Depth => return None,
            StreamState::Silent if is_unnamed => Self::Silent(source),
            StreamState::Silent => Self::StreamSilent(source, name),
            StreamState::Live if is_unnamed => Self::Resumed(source),
            StreamState::Live => Self::StreamResumed(source, name),
            StreamState::NoFrames => Self::NoFrames(source, name),
            StreamState::Late => Self::Late(source, name),
            StreamState::Starting | StreamState::Paused | StreamState::Ended => return None,
        })
    }

    /// As [`ReceiverEvent::of_state`], for a change in its margin.
    pub(crate) fn of_margin(stream: &StreamDescription, change: MarginChange) -> Option<Self> {
        let (source, name) = (stream.source.clone(), stream.name.clone());
        (stream.format.codec != Codec::Depth).then_some(match change {
            MarginChange::Low(hop) => Self::MarginLow(source, name, hop),
            MarginChange::Recovered => Self::MarginRecovered(source, name),
        })
    }

    /// What a change in a sender's announced state calls for.
    pub(crate) fn of_change(
        stream: &StreamDescription,
        before: SenderState,
        now: SenderState,
    ) -> impl Iterator<Item = Self> {
        let picture = (now.is_starved != before.is_starved).then_some(if now.is_starved {
            Self::Starved
        } else {
            Self::Unstarved
        });
        let sound = (now.is_sound_paused != before.is_sound_paused).then_some(if now.is_sound_paused {
            Self::SoundPaused
        } else {
            Self::SoundResumed
        });
        picture.into_iter().chain(sound).map(|event| event(stream.source.clone(), stream.name.clone()))
    }
}

impl fmt::Display for ReceiverEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Silent(name) => write!(f, "nothing is arriving from {name}; waiting for it"),
            Self::Resumed(name) => write!(f, "the stream from {name} has resumed"),
            Self::StreamSilent(source, stream) => {
                write!(f, "nothing is arriving from {source}/{stream}; waiting for it")
            }
            Self::StreamResumed(source, stream) => write!(f, "the stream from {source}/{stream} has resumed"),
            Self::NoFrames(source, stream) => {
                write!(f, "the camera of {source}/{stream} gives no frames, though {source} answers")
            }
            Self::Late(source, stream) => write!(f, "no frame of {source}/{stream} can be shown in time"),
            Self::OutOfReach(name) => write!(f, "no node called {name} is in reach; waiting for it"),
            Self::NotOffered(name, offers) if offers.is_empty() => {
                write!(f, "{name} offers no stream; waiting for one")
            }
            Self::NotOffered(name, offers) => {
                let offers = offers.iter().map(Name::as_str).collect::<Vec<_>>().join(", ");
                write!(f, "{name} does not send what it was asked for; it offers {offers}")
            }
            Self::Starved(source, stream) => {
                write!(f, "{source}/{stream} gets too little bitrate for a useful picture")
            }
            Self::Unstarved(source, stream) => {
                write!(f, "{source}/{stream} has room for a useful picture again")
            }
            Self::SoundPaused(source, stream) => {
                write!(f, "the sound of {source}/{stream} pauses: there is room only for the picture")
            }
            Self::SoundResumed(source, stream) => write!(f, "the sound of {source}/{stream} resumes"),
            Self::MarginLow(source, stream, hop) => {
                write!(f, "the route of {source}/{stream} is at risk: {hop}")
            }
            Self::MarginRecovered(source, stream) => {
                write!(f, "the route of {source}/{stream} has margin again")
            }
            Self::TooManyStreams => {
                write!(f, "this node receives at most {MAX_STREAMS} streams, and ignores the rest")
            }
        }
    }
}
