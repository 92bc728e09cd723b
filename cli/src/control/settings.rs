//! The settings that can change while a stream runs.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use hopcast_common::Bitrate;
use hopcast_common::text::nearest;
use hopcast_common::video::Fraction;
use hopcast_routing::Tuning;

use crate::config::file::normal_key;
use crate::config::publisher::{parse_bitrate, parse_latency};
use crate::config::shape::{parse_rate, parse_size};
use crate::config::{PublisherConfig, SendConfig};
use crate::error::{Error, Result};

/// The value of `size` and `fps` that means the source's own.
const OWN: &str = "source";

/// One change to a running stream. It parses from `KEY=VALUE`, with the values of the flag of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// `max_bitrate`.
    MaxBitrate(Bitrate),
    /// `latency`.
    Latency(Duration),
    /// `size`. `None`, written `source`, is the source's own.
    Size(Option<(u32, u32)>),
    /// `fps`, likewise.
    Fps(Option<Fraction>),
    /// `priority`.
    Priority(u8),
}

impl Setting {
    /// Every key.
    pub const KEYS: [&str; 5] = ["max_bitrate", "latency", "size", "fps", "priority"];

    pub(crate) fn key_and_value(&self) -> (&'static str, String) {
        match *self {
            Self::MaxBitrate(bitrate) => ("max_bitrate", format!("{}k", bitrate.as_kbps())),
            Self::Latency(latency) => ("latency", format!("{}ms", latency.as_micros() as f64 / 1e3)),
            Self::Size(Some((width, height))) => ("size", format!("{width}x{height}")),
            Self::Size(None) => ("size", OWN.into()),
            Self::Fps(Some(Fraction { num, den: 1 })) => ("fps", num.to_string()),
            Self::Fps(Some(Fraction { num, den })) => ("fps", format!("{num}/{den}")),
            Self::Fps(None) => ("fps", OWN.into()),
            Self::Priority(priority) => ("priority", priority.to_string()),
        }
    }
}

impl FromStr for Setting {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (key, value) =
            text.split_once('=').ok_or_else(|| Error::config("write a setting like max_bitrate=800k"))?;
        let (key, value) = (normal_key(key), value.trim());
        let unless_own = Some(value).filter(|value| *value != OWN);
        let setting = match key.as_str() {
            "max_bitrate" => parse_bitrate(value, PublisherConfig::BITRATES, "2000k").map(Self::MaxBitrate),
            "latency" => parse_latency(value).map(Self::Latency),
            "size" => unless_own.map(parse_size).transpose().map(Self::Size),
            "fps" => unless_own.map(parse_rate).transpose().map(Self::Fps).map_err(String::from),
            "priority" => {
                let priority = value.parse().ok().filter(|priority| *priority <= Tuning::MAX_PRIORITY);
                priority.map(Self::Priority).ok_or_else(|| format!("give 0 to {}", Tuning::MAX_PRIORITY))
            }
            _ => {
                let nearest = nearest(&key, Self::KEYS).unwrap_or_default();
                return Err(Error::config(format!("unknown setting {key:?}: the nearest is `{nearest}`")));
            }
        };
        setting.map_err(|problem| Error::config(format!("`{key}`: {problem}")))
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, value) = self.key_and_value();
        write!(f, "{key}={value}")
    }
}

/// A running stream's settings, as they were last asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StreamSettings {
    /// The most that the coded video may use.
    pub max_bitrate: Bitrate,
    /// The most that a frame may take to the screen.
    pub latency: Duration,
    /// `None` is the source's own.
    pub size: Option<(u32, u32)>,
    /// Likewise.
    pub fps: Option<Fraction>,
    /// Its rank where streams compete.
    pub priority: u8,
}

impl StreamSettings {
    pub(crate) fn of(config: &SendConfig) -> Self {
        let PublisherConfig { max_bitrate, latency, priority, .. } = config.publisher;
        Self { max_bitrate, latency, size: config.size, fps: config.fps, priority }
    }

    /// Each of them, in the order of [`Setting::KEYS`].
    pub fn all(&self) -> [Setting; 5] {
        [
            Setting::MaxBitrate(self.max_bitrate),
            Setting::Latency(self.latency),
            Setting::Size(self.size),
            Setting::Fps(self.fps),
            Setting::Priority(self.priority),
        ]
    }

    /// Those that are not as they were `before`.
    pub(crate) fn changes_since(&self, before: &Self) -> Vec<Setting> {
        self.all().into_iter().filter(|setting| !before.all().contains(setting)).collect()
    }

    pub(super) fn with(mut self, setting: &Setting) -> Self {
        match *setting {
            Setting::MaxBitrate(bitrate) => self.max_bitrate = bitrate,
            Setting::Latency(latency) => self.latency = latency,
            Setting::Size(size) => self.size = size,
            Setting::Fps(fps) => self.fps = fps,
            Setting::Priority(priority) => self.priority = priority,
        }
        self
    }
}
