//! Gives a recorder what this node codes, as a viewer would have it with nothing lost.

use std::time::Duration;

use hopcast_common::key_frames::KeyFrameAge;
use hopcast_common::playout::{Playout, ReceivedFrame, StreamDescription};
use hopcast_common::secs;
use hopcast_common::sound::SoundFrame;
use hopcast_common::video::{CodedFrame, FrameInfo};
use hopcast_session::SenderId;

use super::recorder::Recorder;
use crate::node_app::Consumer;

/// Sound further ahead of the next picture is from the run before, or for pictures that are not being coded.
const MAX_SOUND_LEAD: Duration = secs(1);

#[derive(Default)]
pub struct SentFeed {
    /// The run of the stream, and its newest frame.
    newest: Option<(SenderId, StreamDescription, FrameInfo)>,
    key_frame_age: KeyFrameAge,
}

impl SentFeed {
    /// Returns whether the recorder needs a key frame.
    pub fn add_frame(
        &mut self,
        recorder: &Recorder,
        sender: SenderId,
        stream: StreamDescription,
        frame: &CodedFrame,
    ) -> bool {
        let CodedFrame { info, units, side_info, .. } = frame.clone();
        let goes_on =
            self.newest.replace((sender, stream.clone(), info)).is_some_and(|(before, was, last)| {
                (before, &was) == (sender, &stream) && last.number < info.number
            });
        let frame = ReceivedFrame {
            info,
            data: units.concat().into(),
            complete: true,
            references_lost: 0,
            side_info,
        };
        for step in (!goes_on).then_some(Playout::Start(stream)).into_iter().chain([Playout::Decode(frame)]) {
            self.key_frame_age.follow(&step);
            recorder.add(step);
        }
        self.key_frame_age.falls_short_of(recorder.key_frame_demand())
    }

    pub fn add_sound(&self, recorder: &Recorder, sender: SenderId, frame: &SoundFrame) {
        if let Some((ours, stream, newest)) = &self.newest
            && *ours == sender
            && frame.timestamp() < newest.timestamp + stream.format.video.frame_interval() + MAX_SOUND_LEAD
        {
            recorder.add(Playout::Sound(frame.clone()));
        }
    }
}
