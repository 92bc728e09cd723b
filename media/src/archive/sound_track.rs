//! The sound of a joined file. Holes are filled with silence, since many players would close them and so run ahead
//! of the picture.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::Instant;
use hopcast_common::sound::SoundFrame;

use crate::Result;
use crate::output::{ContainerFile, SoundQueue};
use crate::sound::SoundCodec;

/// An Opus packet of 20 ms, in stereo, with CELT's silence flag set (RFC 6716, section 4.3).
const SILENCE: Bytes = Bytes::from_static(&[0xfc, 0xff, 0xfe]);

/// Of a longer hole, only this much is filled.
const MAX_SILENCE: Duration = Duration::from_secs(2 * 3600);

/// Packets that are yet to be written, in order, each with its time.
pub(super) type Waiting = VecDeque<(Instant, Bytes)>;

/// Each packet goes to the nearest multiple of its length from the file's start.
pub(super) struct SoundTrack {
    queue: SoundQueue,
    next: u32,
}

impl SoundTrack {
    pub fn new(codec: SoundCodec, start: Instant) -> Result<Self> {
        Ok(Self { queue: SoundQueue::new(codec, start)?, next: 0 })
    }

    /// Writes what begins before `until`. No more packets will come for the time before `settled`.
    pub fn write(
        &mut self,
        file: &mut ContainerFile,
        waiting: &mut Waiting,
        settled: Instant,
        until: Instant,
    ) -> Result<()> {
        let (start, half) = (file.start(), SoundFrame::LENGTH / 2);
        let first = SoundFrame::number_at(until.since(start).saturating_sub(MAX_SILENCE));
        for number in self.next.max(first)..u32::MAX {
            let at = start + SoundFrame::LENGTH * number;
            while waiting.pop_front_if(|(begins, _)| *begins + half < at).is_some() {}
            if at >= until || (waiting.is_empty() && at >= settled) {
                break;
            }
            let data =
                waiting.pop_front_if(|(begins, _)| *begins < at + half).map_or(SILENCE, |(_, data)| data);
            self.next = number + 1;
            self.queue.add(SoundFrame { number, data });
            self.queue.take(start, None)?.iter().try_for_each(|sound| file.write_sound(sound))?;
        }
        Ok(())
    }
}
