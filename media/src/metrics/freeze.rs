//! Pictures that stay on the screen for too long.

use std::time::Duration;

use serde::Serialize;

/// A time in which the picture froze and the source did not.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Freeze {
    /// The source frame that stayed on the screen.
    pub frame: u64,
    /// When the source shows that frame, in seconds from the start of its first lap.
    pub start_s: f64,
    /// How long it stayed, in seconds.
    pub duration_s: f64,
}

/// Whether a picture `held` this long is a freeze, where pictures are due every `interval`.
///
/// The rule is that of `freezeCount` in the W3C's WebRTC statistics.
pub fn is_freeze(held: Duration, interval: Duration) -> bool {
    held >= (3 * interval).max(interval + Duration::from_millis(150))
}
