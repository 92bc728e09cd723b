//! The thread that sends a stream's sound, in step with its pictures.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hopcast_common::sound::SoundFrame;
use hopcast_common::{Instant, millis};
use hopcast_media::Soundtrack;
use hopcast_session::SenderId;

use crate::error::{Error, ErrorKind, Result};
use crate::mesh::Mesh;

/// How long after its time to be played a source's sound is still waited for, for the sake of recordings.
const LATE_SOUND_TIMEOUT: Duration = millis(200);

/// Pictures that are later than this have stalled and gone on, which moves the clock. Less is jitter.
const MAX_JITTER: Duration = millis(200);

/// The weight of one picture in the estimate of when the stream began.
const GAIN: f64 = 1.0 / 16.0;

/// What the thread is told. It listens between any two frames of sound, so few ever wait.
enum Message {
    /// The source's timestamp for the stream's start.
    Origin(Duration),
    /// A picture's timestamp in the stream, and when it was captured.
    Picture(Duration, Instant),
}

pub struct SoundThread {
    messages: Sender<Message>,
    thread: JoinHandle<()>,
}

impl SoundThread {
    /// The sound begins with the first picture. Pictures are about `interval` apart.
    pub fn start(
        mut track: Soundtrack,
        mesh: Mesh,
        sender: SenderId,
        interval: Duration,
        latency: Duration,
    ) -> Result<Self> {
        let (messages, inbox) = mpsc::channel();
        let run = move || {
            let (Ok(Message::Origin(origin)), Ok(Message::Picture(first, captured))) =
                (inbox.recv(), inbox.recv())
            else {
                return;
            };
            let mut clock =
                PictureClock { inbox, capture: CaptureClock::new(first, captured), interval, end: None };
            let mut bitrate = None;
            for number in 0.. {
                let timestamp = SoundFrame::LENGTH * number;
                let Some(captured) = clock.wait_for(timestamp, || mesh.handle().now()) else { break };
                let begins = std::time::Instant::now() - mesh.handle().now().since(captured);
                let deadline = begins + latency + LATE_SOUND_TIMEOUT;
                let set = bitrate.map_or(Ok(()), |bitrate| track.set_bitrate(bitrate));
                match set.and_then(|()| track.frame(number, origin + timestamp, begins, deadline)) {
                    Ok(None) => {}
                    Ok(Some(frame)) => {
                        mesh.recordings().add_sent_sound(sender, &frame);
                        bitrate = mesh.with_session(|session, node, now| {
                            let sender = session.sender_mut(sender)?;
                            sender.send_sound(now, node, captured.min(now), frame);
                            sender.sound_bitrate()
                        });
                    }
                    Err(error) => return tracing::warn!("{error}; sending the video alone"),
                }
            }
        };
        let thread = thread::Builder::new().name("sound".into()).spawn(run);
        let thread = thread
            .map_err(|error| Error::new(ErrorKind::System, format!("cannot start a thread: {error}")))?;
        Ok(Self { messages, thread })
    }

    /// The stream's timestamps count from this one of the source's. It comes before the first picture.
    pub fn begin_at(&self, origin: Duration) {
        self.tell(Message::Origin(origin));
    }

    /// The picture for this timestamp has gone.
    pub fn follow(&self, timestamp: Duration, captured: Instant) {
        self.tell(Message::Picture(timestamp, captured));
    }

    fn tell(&self, message: Message) {
        // If the thread has ended, it has said why.
        let _ = self.messages.send(message);
    }

    /// Sends the sound up to the end of the last picture.
    pub fn finish(self) {
        drop(self.messages);
        // A panic there has been reported already.
        let _ = self.thread.join();
    }
}

/// Where timestamps fall on the node's clock, going by the pictures.
pub struct CaptureClock {
    /// The newest picture's timestamp and capture time, with the jitter smoothed away.
    newest: (Duration, Instant),
}

impl CaptureClock {
    pub fn new(timestamp: Duration, captured: Instant) -> Self {
        Self { newest: (timestamp, captured) }
    }

    pub fn add_picture(&mut self, timestamp: Duration, captured: Instant) {
        let expected = self.time_of(timestamp);
        let late = captured.since(expected);
        let step = if late > MAX_JITTER { late } else { late.mul_f64(GAIN) };
        self.newest = (timestamp, captured.min(expected + step));
    }

    pub fn time_of(&self, timestamp: Duration) -> Instant {
        let (known, at) = self.newest;
        at + timestamp.saturating_sub(known) - known.saturating_sub(timestamp)
    }
}

/// Paces the sound by the stream's pictures.
struct PictureClock {
    inbox: Receiver<Message>,
    capture: CaptureClock,
    interval: Duration,
    end: Option<Duration>,
}

impl PictureClock {
    /// Waits until it is time for `timestamp`, and says when that was. `None` if the stream ends before it.
    fn wait_for(&mut self, timestamp: Duration, now: impl Fn() -> Instant) -> Option<Instant> {
        while self.end.is_none() {
            match self.inbox.recv_timeout(self.capture.time_of(timestamp).since(now())) {
                Ok(Message::Origin(_)) => {}
                Ok(Message::Picture(known, captured)) => self.capture.add_picture(known, captured),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => self.end = Some(self.capture.newest.0 + self.interval),
            }
        }
        self.end.is_none_or(|end| timestamp < end).then(|| self.capture.time_of(timestamp))
    }
}
