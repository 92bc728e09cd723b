//! The fields that stream messages have gained since the first release, whose nodes pass over them.

use super::{ANNOUNCEMENT, Announcement, Feedback, HopMargin, StreamMessage};
use crate::wire::{Malformed, Reader, Wire, Writer};

/// Where a fragment's count of skipped references is: in the byte after the message's type, above these bits.
const SKIPPED_BYTE: usize = 1;
const SKIPPED_SHIFT: u32 = 3;

/// Where a viewer's wish for fresh routes is: in the flags after its id.
const FEEDBACK_FLAGS_BYTE: usize = 4;
const WANTS_ROUTES_BIT: u8 = 1 << 6;

/// A [`StreamMessage`], with the later fields of its type.
#[derive(Clone, Debug, PartialEq)]
pub struct ExtendedMessage {
    /// What every release reads.
    pub message: StreamMessage,
    /// Of a fragment: how many of the newest reference frames its frame does not depend on. Under 32.
    pub references_skipped: u8,
    /// Of an announcement.
    pub state: SenderState,
    /// Of an announcement: one for each link of its itinerary, or none.
    pub margins: Vec<HopMargin>,
    /// Of an announcement: if the stream carries on from others with new settings or in a new format, the session of
    /// the first of them.
    pub first_session: Option<u32>,
}

/// What a sender adds to its announcements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SenderState {
    /// Its encoder can predict from an older frame, so it has a use for a [`FrameAck`].
    pub wants_acks: bool,
    /// Its routes carry too little for a useful picture.
    pub is_starved: bool,
    /// It is sending no sound, to leave room for the picture.
    pub is_sound_paused: bool,
}

impl From<StreamMessage> for ExtendedMessage {
    fn from(message: StreamMessage) -> Self {
        Self {
            message,
            references_skipped: 0,
            state: SenderState::default(),
            margins: Vec::new(),
            first_session: None,
        }
    }
}

impl Wire for ExtendedMessage {
    fn write(&self, out: &mut Writer) {
        let start = out.0.len();
        match &self.message {
            StreamMessage::Announcement(announcement) => {
                announcement.write_with(out.u8(ANNOUNCEMENT), &self.margins);
                let SenderState { wants_acks, is_starved, is_sound_paused } = self.state;
                let flags = [wants_acks, is_starved, is_sound_paused, self.first_session.is_some()];
                if flags.contains(&true) {
                    out.flags(flags).when(self.first_session, Writer::u32);
                }
            }
            StreamMessage::Fragment(_) => {
                out.put(&self.message).0[start + SKIPPED_BYTE] |= self.references_skipped << SKIPPED_SHIFT
            }
            message => message.write(out),
        }
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        if input.0.first() == Some(&ANNOUNCEMENT) {
            input.u8("message's type")?;
            let (announcement, margins) = Announcement::read_with_margins(input)?;
            let flags = input.when(!input.is_empty(), |input| input.flags("sender's state"))?;
            let [wants_acks, is_starved, is_sound_paused, carries_on] = flags.unwrap_or_default();
            let first_session = input.when(carries_on, |input| input.u32("first session"))?;
            let state = SenderState { wants_acks, is_starved, is_sound_paused };
            return Ok(Self {
                state,
                margins,
                first_session,
                ..StreamMessage::Announcement(announcement).into()
            });
        }
        let skipped = input.0.get(SKIPPED_BYTE).map_or(0, |byte| byte >> SKIPPED_SHIFT);
        let mut read = Self::from(StreamMessage::read(input)?);
        if let StreamMessage::Fragment(_) = read.message {
            read.references_skipped = skipped;
        }
        Ok(read)
    }
}

/// [`Feedback`], with its later fields.
#[derive(Clone, Debug, PartialEq)]
pub struct ExtendedFeedback {
    /// What every release reads.
    pub feedback: Feedback,
    /// Where there is damage and this is absent, only a key frame will do.
    pub ack: Option<FrameAck>,
    /// Someone is reading its node's status, so the routes are to be announced often.
    pub wants_routes: bool,
}

/// How a stream is arriving.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FrameAck {
    /// The newest frame that has arrived whole, with all that it depends on.
    pub frame: u64,
    /// The share of the recent packets that were not of such a frame, or not in time.
    pub missed: f64,
}

impl Wire for ExtendedFeedback {
    fn write(&self, out: &mut Writer) {
        let start = out.0.len();
        out.put(&self.feedback).0[start + FEEDBACK_FLAGS_BYTE] |=
            u8::from(self.wants_routes) * WANTS_ROUTES_BIT;
        out.when(self.ack, |out, ack| out.varint(ack.frame).share(ack.missed));
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let wants_routes =
            input.0.get(FEEDBACK_FLAGS_BYTE).is_some_and(|flags| flags & WANTS_ROUTES_BIT != 0);
        let feedback = Feedback::read(input)?;
        let ack = input.when(!input.is_empty(), |input| {
            Ok(FrameAck { frame: input.varint("acknowledged frame")?, missed: input.share("share missed")? })
        })?;
        Ok(Self { feedback, ack, wants_routes })
    }
}
