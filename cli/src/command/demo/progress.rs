//! Logs the demo's events and figures while it runs.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hopcast_common::{Name, Size, secs};

use super::mesh::DemoMesh;
use crate::http::RelayControl;
use crate::monitor::{Notice, Status};

/// About how many lines of figures a short demo has.
const LINES: u32 = 10;

/// A relay that carries less than this share of the packets is only being probed.
const IN_USE_SHARE: f64 = 0.1;

pub struct ProgressLog<'a> {
    mesh: &'a DemoMesh,
    interval: Duration,
    next_line: Duration,
    /// The totals at the last line.
    totals: Totals,
    /// The packets that each relay forwarded between the last two lines.
    carried: BTreeMap<Name, u64>,
    last_event: u64,
    is_streaming: bool,
}

struct Totals {
    at: Instant,
    bytes: u64,
    repaired: u64,
    forwarded: BTreeMap<Name, u64>,
}

impl<'a> ProgressLog<'a> {
    pub fn new(mesh: &'a DemoMesh, length: Duration) -> Self {
        let interval = secs((length / LINES).as_secs().clamp(1, 5));
        let totals = Totals { at: Instant::now(), bytes: 0, repaired: 0, forwarded: BTreeMap::new() };
        Self {
            mesh,
            interval,
            next_line: interval,
            totals,
            carried: BTreeMap::new(),
            last_event: 0,
            is_streaming: false,
        }
    }

    /// Logs the new events, and the figures if they are due.
    pub fn update(&mut self, position: Duration) {
        let Some(status) = self.mesh.monitor.status() else { return };
        let seconds = position.as_secs_f64();
        // Before the first frame only warnings are logged: links coming up would be noise.
        let is_new = |event: &&Notice| event.id > self.last_event && (self.is_streaming || event.warning);
        for event in status.events.iter().filter(is_new) {
            let names_itself = event.text.starts_with(event.node.as_str());
            let node = if names_itself { String::new() } else { format!("{}: ", event.node) };
            tracing::info!("{seconds:5.1} s  {node}{}", event.text);
        }
        self.last_event = status.events.last().map_or(0, |event| event.id);
        if !self.is_streaming {
            self.is_streaming = status.streams.sending.iter().any(|stream| stream.stats.frames_sent > 0);
            self.totals.at = Instant::now();
        }
        if position >= self.next_line {
            tracing::info!("{seconds:5.1} s  {}", self.figures(&status));
            self.next_line += self.interval;
        }
    }

    /// The running relay that has recently forwarded the most packets.
    pub fn relay_in_use(&self) -> Option<Name> {
        let now = self.forwarded();
        let recent = |relay: &Name| {
            self.forwarded_since_last_line(&now, relay) + self.carried.get(relay).unwrap_or(&0)
        };
        let running = self.mesh.relays().into_iter().filter(|relay| relay.running).map(|relay| relay.name);
        running.filter(|relay| recent(relay) > 0).max_by_key(recent)
    }

    fn figures(&mut self, status: &Status) -> String {
        let forwarded = self.forwarded();
        self.carried = forwarded
            .keys()
            .map(|relay| (relay.clone(), self.forwarded_since_last_line(&forwarded, relay)))
            .collect();
        let senders =
            forwarded.keys().chain([&self.mesh.camera]).filter_map(|name| self.mesh.monitor.node(name));
        let repaired = senders.map(|node| node.counters.repaired).sum();
        let bytes = status.streams.receiving.iter().map(|stream| stream.stats.video_bytes).sum();
        let before =
            std::mem::replace(&mut self.totals, Totals { at: Instant::now(), bytes, repaired, forwarded });

        let rate = Size::bytes(bytes.saturating_sub(before.bytes) as usize) / before.at.elapsed();
        let psnr = status
            .picture
            .as_ref()
            .and_then(|picture| picture.estimated_psnr)
            .filter(|_| bytes > before.bytes);
        let quality = psnr.map(|psnr| format!(", estimated PSNR {psnr:.1} dB")).unwrap_or_default();
        format!(
            "{rate} {}, {} packets resent{quality}",
            self.route(),
            repaired.saturating_sub(before.repaired)
        )
    }

    fn route(&self) -> String {
        let all: u64 = self.carried.values().sum();
        let in_use = self.carried.iter().filter(|(_, packets)| **packets as f64 > IN_USE_SHARE * all as f64);
        let names: Vec<&str> = in_use.map(|(relay, _)| relay.as_str()).collect();
        if names.is_empty() { "with no route".into() } else { format!("via {}", names.join(" and ")) }
    }

    fn forwarded(&self) -> BTreeMap<Name, u64> {
        let statuses = self.mesh.relays().into_iter().filter_map(|relay| self.mesh.monitor.node(&relay.name));
        statuses.map(|node| (node.name, node.counters.forwarded)).collect()
    }

    /// A total that has fallen means that the relay has restarted.
    fn forwarded_since_last_line(&self, now: &BTreeMap<Name, u64>, relay: &Name) -> u64 {
        let [now, before] =
            [now, &self.totals.forwarded].map(|totals| totals.get(relay).copied().unwrap_or(0));
        now.checked_sub(before).unwrap_or(now)
    }
}
