//! The thread that codes a source's sound for its archive. It follows the archive's frames, whatever becomes of the
//! live stream.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::sound::SoundFrame;
use hopcast_common::{Bitrate, secs};
use hopcast_media::Soundtrack;
use hopcast_media::archive::SoundWriter;

use crate::Mesh;
use crate::command::log::LogPrefix;
use crate::publisher::CaptureClock;

/// Unless the live stream's is higher.
const BITRATE: Bitrate = Bitrate::kbps(128);

/// How long after its picture a source's sound is waited for.
const LATE_SOUND_TIMEOUT: Duration = secs(2);

/// The most sound that is kept from before a picture, after a time with none, and from after one.
const MAX_BEFORE: Duration = secs(10);
const MAX_AFTER: Duration = secs(1);

/// The most pictures that wait for their sound. The next after any that is dropped stands for it.
const MAX_WAITING: usize = 4096;

/// A picture's timestamp, how long it lasts, and when the source gave it.
type Picture = (Duration, Duration, Instant);

pub struct ArchivedSound {
    pictures: SyncSender<Picture>,
    thread: JoinHandle<()>,
}

impl ArchivedSound {
    /// Also returns the track that is left for the live stream.
    pub fn start(track: Soundtrack, writer: SoundWriter, mesh: Mesh) -> Result<(Self, Soundtrack)> {
        let bitrate = track.bitrate().max(BITRATE);
        let ((live, own), (pictures, inbox)) = (track.split(bitrate)?, mpsc::sync_channel(MAX_WAITING));
        let prefix = LogPrefix::current();
        let thread = thread::Builder::new().name("archive-sound".into()).spawn(move || {
            if let Err(error) = code(own, inbox, &writer, &mesh) {
                prefix.during(|| mesh.warn(format!("{error}; the archive goes on without sound")));
            }
        })?;
        Ok((Self { pictures, thread }, live))
    }

    /// The archive has been given a picture. It never waits.
    pub fn follow(&self, timestamp: Duration, length: Duration, arrived: Instant) {
        let _ = self.pictures.try_send((timestamp, length, arrived));
    }

    /// Waits for the sound up to the end of the last picture.
    pub fn finish(self) {
        drop(self.pictures);
        // A panic there has been reported already.
        let _ = self.thread.join();
    }
}

fn code(mut track: Soundtrack, pictures: Receiver<Picture>, writer: &SoundWriter, mesh: &Mesh) -> Result<()> {
    let (epoch, node_epoch) = (Instant::now(), mesh.handle().now());
    let (mut clock, mut number) = (None, 0);
    for (timestamp, length, arrived) in pictures {
        let captured = node_epoch + (arrived - epoch) - (epoch - arrived);
        let clock = clock.get_or_insert(CaptureClock::new(timestamp, captured));
        clock.add_picture(timestamp, captured);
        number = number.max(SoundFrame::number_at(timestamp.saturating_sub(MAX_BEFORE)));
        while SoundFrame::LENGTH * number < timestamp + length.min(MAX_AFTER) {
            let at = clock.time_of(SoundFrame::LENGTH * number);
            let begins = epoch + at.since(node_epoch) - node_epoch.since(at);
            let frame =
                track.frame(number, SoundFrame::LENGTH * number, begins, begins + LATE_SOUND_TIMEOUT)?;
            frame.into_iter().for_each(|frame| writer.add(frame.timestamp(), frame.data));
            number += 1;
        }
    }
    Ok(())
}
