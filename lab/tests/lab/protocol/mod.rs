//! The node, the sender and the receiver together, in virtual time.

mod announcements;
mod backfill;
mod endpoints;
mod health;
mod histories;
mod ip;
mod keys;
mod limits;
mod margin;
mod neighbours;
mod paths;
mod radios;
mod rates;
mod repair;
mod routes;
mod sharing;
mod strangers;
mod telemetry;
mod viewers;

use std::time::Duration;

use hopcast_common::{Bitrate, Instant, millis, secs};
use hopcast_lab::mesh::Direction;
use hopcast_lab::{Lab, StreamIndex, VIEWER};
use hopcast_relay::Cause;
use hopcast_sender::SenderStats;

/// Long enough for links to come up and be measured.
const SETTLE: Duration = secs(4);

fn kbps(rate: u64) -> Direction {
    Direction::at(Bitrate::kbps(rate)).delayed(millis(1))
}

fn sender_stats(lab: &Lab, stream: StreamIndex) -> SenderStats {
    lab.sender(stream).expect("the sender is running").stats()
}

/// Runs for `span`, and returns the rate of coded video in it, in kb/s.
fn coded_kbps(lab: &mut Lab, stream: StreamIndex, span: Duration) -> f64 {
    let before = sender_stats(lab, stream).video_bytes;
    lab.run_for(span);
    (sender_stats(lab, stream).video_bytes - before) as f64 * 8e-3 / span.as_secs_f64()
}

fn discarded(lab: &Lab, node: &str, cause: Cause) -> u64 {
    lab.node(node).unwrap().counters().discarded.get(&cause).map_or(0, |by_kind| by_kind.total())
}

fn times_logged(lab: &Lab, node: &str, words: &str) -> usize {
    lab.log().iter().filter(|(_, logged_by, line)| logged_by.as_str() == node && line.contains(words)).count()
}

/// How long after `since` the viewer first had an undamaged picture that was captured after it.
#[track_caller]
fn time_to_picture(lab: &Lab, since: Instant) -> Duration {
    let pictures =
        lab.frames_due(VIEWER).into_iter().filter(|(captured, outcome)| *captured >= since && outcome.clean);
    let first = pictures.filter_map(|(_, outcome)| outcome.shown).min();
    first.unwrap_or_else(|| panic!("no picture\n{}", lab.report())).since(since)
}

/// How many more bytes are allocated after `act` than before. The lab's own record of frames is among them.
fn memory_growth(act: impl FnOnce()) -> i64 {
    allocation_counter::measure(act).bytes_current
}
