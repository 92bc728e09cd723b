//! What the two ends of a stream say to each other. Relays never read these.

mod announcement;
mod extension;
mod feedback;
mod fragment;
mod margin;
mod request;
mod skipped;

use announcement::ANNOUNCEMENT;
pub use announcement::{Announcement, RouteInUse, SentCounts};
pub use extension::{ExtendedFeedback, ExtendedMessage, FrameAck, SenderState};
pub use feedback::{Feedback, NackRange};
pub use fragment::{Fragment, FrameHeader, PayloadUnit};
pub use margin::{HopMargin, MarginVerdict};
pub use request::SubscribeRequest;
pub use skipped::Skipped;

use super::{Malformed, Reader, Wire, Writer};
use crate::sound::SoundFrame;

/// The payload of a packet on [`super::Port::Video`] or [`super::Port::Audio`].
#[derive(Clone, Debug, PartialEq)]
pub enum StreamMessage {
    /// What the stream is, and how much of it has been sent.
    Announcement(Announcement),
    /// Part of a frame, or parity for it.
    Fragment(Fragment),
    /// A source frame that will not come.
    Skipped(Skipped),
    /// A frame of sound.
    Sound(SoundFrame),
}

impl Wire for StreamMessage {
    fn write(&self, out: &mut Writer) {
        match self {
            Self::Announcement(announcement) => out.u8(ANNOUNCEMENT).put(announcement),
            Self::Fragment(fragment) => out.u8(2).put(fragment),
            Self::Skipped(skipped) => out.u8(3).put(skipped),
            Self::Sound(sound) => out.u8(4).varint(sound.number.into()).sized(&sound.data),
        };
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        match input.u8("message's type")? {
            ANNOUNCEMENT => Announcement::read(input).map(Self::Announcement),
            2 => Fragment::read(input).map(Self::Fragment),
            3 => Skipped::read(input).map(Self::Skipped),
            4 => {
                let number = input.varint("sound's number")?;
                let data =
                    Some(input.sized("sound")?).filter(|data| !data.is_empty()).ok_or(Malformed("sound"))?;
                Ok(Self::Sound(SoundFrame { number, data }))
            }
            _ => Err(Malformed("message's type")),
        }
    }
}
