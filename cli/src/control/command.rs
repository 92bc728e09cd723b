//! What an operator asks of a stream. Its values stay text until they reach the node that can judge them.

use std::time::Duration;

use hopcast_common::time::parse_duration;
use hopcast_common::wire::{Malformed, Reader, Wire, Writer};

use super::text::{MAX_WORD, is_line, read_line, write_line};

const MAX_SETTINGS: usize = 10;
const MAX_SETTING_BYTES: usize = 64;

/// One command for one node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    /// `STREAM` or `SOURCE/STREAM`.
    pub stream: String,
    /// Who asks, for the notice.
    pub asker: String,
    /// What is to be done.
    pub action: Action,
}

/// What a command does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Nothing: the reply says how the stream stands.
    Get,
    /// Each is `KEY=VALUE`.
    Set(Vec<String>),
    /// To the file of this name.
    StartRecording(String),
    StopRecording,
    Pause,
    Resume,
    Seek(Duration),
    Next,
}

impl Action {
    /// Whether any node that has the stream can do it, and not only its source.
    pub fn is_about_recording(&self) -> bool {
        matches!(self, Self::StartRecording(_) | Self::StopRecording)
    }

    /// What it has done to `stream`, unless it changes nothing.
    pub fn done_to(&self, stream: &str) -> Option<String> {
        Some(match self {
            Self::Get => return None,
            Self::Set(settings) => format!("{stream} is set to {}", settings.join(" ")),
            Self::StartRecording(file) => format!("{stream} is being recorded to {file}"),
            Self::StopRecording => format!("{stream} is no longer recorded"),
            Self::Pause => format!("{stream} is paused"),
            Self::Resume => format!("{stream} is resumed"),
            Self::Seek(time) => format!("{stream} goes to {:.1}s", time.as_secs_f64()),
            Self::Next => format!("{stream} goes to its next file"),
        })
    }
}

impl Command {
    /// Refuses a command that could not cross the mesh as it is, so that every node takes the same ones.
    pub fn check(&self) -> Result<(), String> {
        let check = |what, text: &String, max_bytes| match is_line(text, max_bytes) {
            true => Ok(()),
            false => Err(format!("{what} is at most {max_bytes} bytes, with no control characters")),
        };
        check("a stream's name", &self.stream, MAX_WORD)?;
        match &self.action {
            Action::Set(settings) if !(1..=MAX_SETTINGS).contains(&settings.len()) => {
                Err(format!("give 1 to {MAX_SETTINGS} settings, like max_bitrate=800k"))
            }
            Action::Set(settings) => {
                settings.iter().try_for_each(|it| check("a setting", it, MAX_SETTING_BYTES))
            }
            Action::StartRecording(file) => check("a file's name", file, MAX_WORD),
            _ => Ok(()),
        }
    }
}

impl Wire for Command {
    fn write(&self, out: &mut Writer) {
        write_line(out, &self.stream, MAX_WORD);
        write_line(out, &self.asker, MAX_WORD);
        match &self.action {
            Action::Get => out.u8(0),
            Action::Set(settings) => {
                out.u8(1).list(settings, |out, it| write_line(out, it, MAX_SETTING_BYTES))
            }
            Action::StartRecording(file) => write_line(out.u8(2), file, MAX_WORD),
            Action::StopRecording => out.u8(3),
            Action::Pause => out.u8(4),
            Action::Resume => out.u8(5),
            Action::Seek(time) => out.u8(6).span(*time),
            Action::Next => out.u8(7),
        };
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let (stream, asker) = (read_line(input, "stream", MAX_WORD)?, read_line(input, "asker", MAX_WORD)?);
        let action = match input.u8("action")? {
            0 => Action::Get,
            1 => Action::Set(input.list("settings", |input| read_line(input, "setting", MAX_SETTING_BYTES))?),
            2 => Action::StartRecording(read_line(input, "file", MAX_WORD)?),
            3 => Action::StopRecording,
            4 => Action::Pause,
            5 => Action::Resume,
            6 => Action::Seek(input.span("time")?),
            7 => Action::Next,
            _ => return Err(Malformed("action")),
        };
        let command = Self { stream, asker, action };
        command.check().map(|()| command).map_err(|_| Malformed("settings"))
    }
}

/// Reads a place in a file: `90s`, `1.5min`, `90` or `1:30`.
pub fn parse_position(text: &str) -> Result<Duration, &'static str> {
    let seconds =
        |part| parse_duration(&format!("{part}s")).ok().filter(|_| !text.contains(char::is_alphabetic));
    let add = |sum: Duration, part| sum.checked_mul(60)?.checked_add(seconds(part)?);
    let on_a_clock = || text.splitn(3, ':').try_fold(Duration::ZERO, add);
    on_a_clock().or_else(|| parse_duration(text).ok()).ok_or("write a time like 90s or 1:30")
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;

    #[test]
    fn a_position_is_a_span_or_a_time_on_a_clock() {
        for (text, ms) in
            [("0", 0), ("1.5min", 90_000), ("250ms", 250), ("1:30.5", 90_500), ("1:00:01", 3_601_000)]
        {
            assert_eq!(parse_position(text), Ok(millis(ms)), "{text}");
        }
        for text in ["", "-5", "1:", "1:2:3:4", "soon", "5m", "9999999999999999999:0:0"] {
            assert!(parse_position(text).is_err(), "{text}");
        }
    }
}
