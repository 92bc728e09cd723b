//! What `/live` sends: records, each a line of JSON and the bytes that it counts. `dashboard/live.js` reads them.

use bytes::Bytes;
use hopcast_common::time::as_millis;
use hopcast_media::fmp4::Fragment;
use serde::Serialize;
use serde_json::json;

use crate::monitor::StreamName;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Track {
    Video,
    Sound,
}

/// One frame.
pub struct Record {
    pub stream: StreamName,
    /// Changes whenever the track's clock starts again.
    pub run: u32,
    pub track: Track,
    /// When the stream's timestamp zero was due on the screen, on the server's clock.
    pub zero_due_ms: f64,
    pub fragment: Fragment,
}

impl Record {
    pub fn encode(self) -> Bytes {
        let Fragment { header, data, time, timestamp } = self.fragment;
        let (mime, header) = header.unzip();
        let header = header.unwrap_or_default();
        let line = json!({
            "source": self.stream.source,
            "stream": self.stream.stream,
            "run": self.run,
            "track": self.track,
            "time_ms": time.as_millis() as u64,
            "due_ms": (self.zero_due_ms + as_millis(timestamp)).round() as i64,
            "mime": mime,
            "bytes": [header.len(), data.len()],
        });
        [format!("{line}\n").as_bytes(), &header, &data].concat().into()
    }
}

/// The server's clock, by which a browser knows when frames are due and how long its connection delays them.
pub fn time(clock_ms: f64) -> Bytes {
    format!("{}\n", json!({ "clock_ms": clock_ms, "bytes": [0, 0] })).into()
}
