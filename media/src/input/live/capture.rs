//! One run of frames from a source that may be absent, fail or fall silent.

use std::thread;
use std::time::{Duration, Instant};

use super::connection::{Connection, Stamped, Trouble};
use super::udp::Listener;
use crate::input::sound::Tap;
use crate::input::{HangUp, LiveSpec, SourceOptions};
use crate::{Result, pipeline};

/// The pause before trying again doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// A source's samples, across as many connections as it takes. Each outage is logged once.
pub(super) struct Capture {
    spec: LiveSpec,
    options: SourceOptions,
    tap: Option<Tap>,
    hang_up: HangUp,
    /// Kept between connections, so that no datagram is missed.
    listener: Option<Listener>,
    connection: Option<Connection>,
    /// The pause before the next attempt, during an outage.
    pause: Option<Duration>,
    has_worked: bool,
    ended: bool,
}

impl Capture {
    pub fn new(spec: LiveSpec, options: SourceOptions, tap: Option<Tap>, hang_up: HangUp) -> Result<Self> {
        pipeline::init()?;
        let listener = match &spec {
            LiveSpec::Udp(url) => Some(Listener::bind(url)?),
            _ => None,
        };
        Ok(Self {
            spec,
            options,
            tap,
            hang_up,
            listener,
            connection: None,
            pause: None,
            has_worked: false,
            ended: false,
        })
    }

    fn pull(&mut self) -> Result<Stamped, Trouble> {
        let mut connection = match (self.connection.take(), &self.listener) {
            (Some(connection), _) => connection,
            (None, Some(listener)) => {
                Connection::receiving(listener, self.options, self.tap.as_ref(), &self.hang_up)?
            }
            (None, None) => Connection::to(&self.spec, self.options, self.tap.as_ref())?,
        };
        let sample = connection.pull(&self.hang_up)?;
        self.connection = Some(connection);
        Ok(sample)
    }

    fn back_off(&mut self, cause: &str) {
        if self.pause.is_none() {
            tracing::warn!("no video from {}: {cause}; trying again until there is", self.spec);
        }
        tracing::debug!("{}: {cause}", self.spec);
        let pause = self.pause.unwrap_or(FIRST_PAUSE);
        self.pause = Some(LONGEST_PAUSE.min(pause * 2));
        // Where we listen, it is the other end that tries, and we must be there when it does.
        let until = Instant::now() + if self.spec.listens() { FIRST_PAUSE } else { pause };
        while Instant::now() < until && !self.hang_up.is_requested() {
            thread::sleep(FIRST_PAUSE);
        }
    }
}

impl Iterator for Capture {
    type Item = Result<Stamped>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.ended && !self.hang_up.is_requested() {
            match self.pull() {
                Ok(sample) => {
                    if self.pause.take().is_some() {
                        tracing::info!("video is coming from {}", self.spec);
                    }
                    self.has_worked = true;
                    return Some(Ok(sample));
                }
                Err(_) if self.hang_up.is_requested() => self.ended = true,
                // Only the user's own pipeline can mean to end. A camera that does is rebooting.
                Err(Trouble::Ended) if matches!(self.spec, LiveSpec::Pipeline(_)) => self.ended = true,
                Err(Trouble::Ended) => self.back_off("it ended the stream"),
                Err(Trouble::Passing(cause)) => self.back_off(&cause),
                Err(Trouble::Lasting(error)) if self.has_worked => self.back_off(&error.to_string()),
                Err(Trouble::Lasting(error)) => {
                    self.ended = true;
                    return Some(Err(error));
                }
            }
        }
        None
    }
}
