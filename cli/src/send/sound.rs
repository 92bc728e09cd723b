//! `--audio`, and the thread that sends a stream's sound, in step with its pictures.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::sound::SoundFrame;
use hopcast_common::{Bitrate, millis};
use hopcast_media::{SoundSpec, Soundtrack, Source};

use super::options::parse_bitrate_within;
use crate::station::SenderHandle;

/// How long after its turn to be played a source's sound is still waited for, for the sake of recordings.
const PATIENCE: Duration = millis(200);

/// The weight of one picture in the estimate of when the stream began.
const GAIN: f64 = 1.0 / 16.0;

/// Opus's least, and well past where it is transparent.
const BITRATES: (Bitrate, Bitrate) = (Bitrate::kbps(6), Bitrate::kbps(256));

/// What sound goes with a stream.
#[derive(Clone, Default, clap::Args)]
pub struct SoundFlags {
    /// Send sound too: the source's (a camera's is the microphone's), or mic, mic:DEVICE or gst:PIPELINE
    #[arg(long, value_name = "FROM", num_args = 0..=1, require_equals = true, default_missing_value = "source")]
    audio: Option<SoundSpec>,
    /// The bitrate of the sound
    #[arg(long, value_name = "RATE", default_value = "48k", requires = "audio")]
    #[arg(value_parser = |text: &str| parse_bitrate_within(text, BITRATES, "48k"))]
    audio_bitrate: Bitrate,
}

impl SoundFlags {
    /// Whether the source must be asked for its own sound.
    pub fn wants_own(&self) -> bool {
        self.audio == Some(SoundSpec::Source)
    }

    pub fn open(&self, source: &mut Source) -> hopcast_media::Result<Option<Soundtrack>> {
        self.audio.as_ref().map_or(Ok(None), |spec| source.soundtrack(spec, self.audio_bitrate))
    }
}

/// What the thread is told. It listens between any two frames of sound, so few ever wait.
enum Cue {
    /// The source's timestamp for the stream's start.
    Origin(Duration),
    /// A picture's time in the stream, and when it was captured.
    Picture(Duration, Instant),
}

pub struct SoundPump {
    cues: Sender<Cue>,
    thread: JoinHandle<()>,
}

impl SoundPump {
    /// The sound begins with the first picture. Pictures are about `interval` apart.
    pub fn start(
        mut track: Soundtrack,
        sender: SenderHandle,
        interval: Duration,
        latency: Duration,
    ) -> Result<Self> {
        let (cues, inbox) = mpsc::channel();
        let pump = move || {
            let (Ok(Cue::Origin(origin)), Ok(Cue::Picture(first, captured))) = (inbox.recv(), inbox.recv())
            else {
                return;
            };
            let mut clock = Clock { inbox, newest: (first, captured), interval, end: None };
            for number in 0.. {
                let timestamp = SoundFrame::LENGTH * number;
                let Some(begins) = clock.wait_for(timestamp) else { break };
                match track.frame(number, origin + timestamp, begins, begins + latency + PATIENCE) {
                    Ok(None) => {}
                    Ok(Some(frame)) => sender.with(|sender, node, now| {
                        sender.send_sound(now, node, now - begins.elapsed(), frame);
                    }),
                    Err(error) => return tracing::warn!("{error}; sending the video alone"),
                }
            }
        };
        Ok(Self { cues, thread: thread::Builder::new().name("sound".into()).spawn(pump)? })
    }

    /// The stream's timestamps count from this one of the source's. It comes before the first picture.
    pub fn begin_at(&self, origin: Duration) {
        self.tell(Cue::Origin(origin));
    }

    /// The picture for this time in the stream has gone.
    pub fn follow(&self, timestamp: Duration, captured: Instant) {
        self.tell(Cue::Picture(timestamp, captured));
    }

    fn tell(&self, cue: Cue) {
        // If the thread has ended, it has said why.
        let _ = self.cues.send(cue);
    }

    /// Sends the sound up to the end of the last picture.
    pub fn finish(self) {
        drop(self.cues);
        // A panic ends the process.
        let _ = self.thread.join();
    }
}

/// Where the stream's timestamps fall in real time, going by its pictures.
struct Clock {
    inbox: Receiver<Cue>,
    /// The newest picture's, with the jitter of its capture smoothed away.
    newest: (Duration, Instant),
    interval: Duration,
    end: Option<Duration>,
}

impl Clock {
    fn moment_of(&self, timestamp: Duration) -> Instant {
        let (known, moment) = self.newest;
        moment + timestamp.saturating_sub(known) - known.saturating_sub(timestamp)
    }

    /// Waits until it is time for `timestamp`, and says when that was. `None` if the stream ends before it.
    fn wait_for(&mut self, timestamp: Duration) -> Option<Instant> {
        while self.end.is_none() {
            match self.inbox.recv_timeout(self.moment_of(timestamp).saturating_duration_since(Instant::now()))
            {
                Ok(Cue::Origin(_)) => {}
                Ok(Cue::Picture(known, captured)) => {
                    let expected = self.moment_of(known);
                    let late = captured.saturating_duration_since(expected);
                    // Pictures that stall and go on have moved the clock; a little lateness is only jitter.
                    let step = if late > PATIENCE { late } else { late.mul_f64(GAIN) };
                    self.newest = (known, captured.min(expected + step));
                }
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => self.end = Some(self.newest.0 + self.interval),
            }
        }
        self.end.is_none_or(|end| timestamp < end).then(|| self.moment_of(timestamp))
    }
}
