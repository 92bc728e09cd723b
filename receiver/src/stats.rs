//! What became of a stream's frames and packets.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::Name;
use hopcast_common::playout::StreamDescription;
use hopcast_common::time::as_millis;
use hopcast_common::wire::{Announcement, SentCounts};
use serde::Serialize;

use crate::assembly::Assembly;
use crate::{SoundStats, StreamRoute};

/// One stream's reception so far.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamStats {
    /// The node that sends it.
    pub source: Name,
    /// Its name there.
    pub stream: Name,
    /// The time that its frames are allowed.
    pub latency_ms: f64,
    /// Whether it is over.
    pub ended: bool,
    /// Whether it comes as the low simulcast layer, for viewers on a slow branch.
    pub lean: bool,
    /// Its sound, if it has any.
    pub sound: Option<SoundStats>,
    /// Source frames that have fallen due.
    pub frames_due: u64,
    /// Those of them that were not there in time, for whatever reason.
    pub frames_missed: u64,
    /// Coded video received.
    pub video_bytes: u64,
    /// Packets that came twice, or after their frame had gone to the decoder.
    pub surplus_packets: u64,
    /// Losses by frame type.
    pub loss: LossStats,
    /// From a frame's entering the sender to its being whole here.
    pub delay_ms: DelayStats,
    /// The mean difference in that delay between one frame and the next.
    pub jitter_ms: f64,
    /// The routes that its sender last said it was using, busiest first.
    pub routes: Vec<StreamRoute>,
}

/// Losses by frame type. What was sent is known from the sender, and is up to a second behind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct LossStats {
    /// Of I frames.
    pub i: KindStats,
    /// Of P frames.
    pub p: KindStats,
    /// Of B frames.
    pub b: KindStats,
}

/// Losses among one type of frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct KindStats {
    /// Frames sent.
    pub frames: u64,
    /// Those that never became whole.
    pub frames_lost: u64,
    /// Those that were whole, but decoded too late to be shown.
    pub frames_late: u64,
    /// Their packets.
    pub packets: u64,
    /// Those that neither came nor could be rebuilt from parity.
    pub packets_lost: u64,
}

/// A distribution of delays, in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct DelayStats {
    /// The newest.
    pub last: f64,
    /// The mean.
    pub mean: f64,
    /// The median, to half a millisecond.
    pub median: f64,
    /// The 95th percentile, likewise.
    pub p95: f64,
    /// The longest.
    pub max: f64,
}

const DELAY_STEP_MS: f64 = 0.5;

/// Longer delays are counted as this, which bounds the histogram.
const MAX_DELAY_MS: f64 = 20_000.0;

const MAX_UNSETTLED: usize = 64;

/// Collects a [`StreamStats`].
#[derive(Default)]
pub(crate) struct StatsCollector {
    pub frames_due: u64,
    pub frames_missed: u64,
    pub video_bytes: u64,
    pub surplus_packets: u64,
    kinds: [KindStats; 3],
    received: [SentCounts; 3],
    /// Whether the last announcement was of the low layer, and the highest counts that this layer has
    /// announced.
    layer: Option<(bool, [SentCounts; 3])>,
    /// What has been sent to this receiver, in either layer.
    sent: [SentCounts; 3],
    /// What the sender said it had sent up to some frame that has yet to leave the jitter buffer.
    unsettled: VecDeque<(u64, [SentCounts; 3])>,
    delays: BTreeMap<u32, u64>,
    delay: DelayStats,
    delay_sum: f64,
    jitter_sum: f64,
}

impl StatsCollector {
    pub fn on_announcement(&mut self, announcement: &Announcement) {
        let same_layer = self.layer.filter(|&(is_low, _)| is_low == announcement.lean);
        let (_, counted) = self.layer.insert(same_layer.unwrap_or((announcement.lean, announcement.sent)));
        for ((sent, counted), announced_counts) in self.sent.iter_mut().zip(counted).zip(announcement.sent) {
            sent.frames += announced_counts.frames.saturating_sub(counted.frames);
            sent.packets += announced_counts.packets.saturating_sub(counted.packets);
            *counted = SentCounts {
                frames: counted.frames.max(announced_counts.frames),
                packets: counted.packets.max(announced_counts.packets),
            };
        }
        if let Some(newest) = announcement
            .newest
            .filter(|newest| self.unsettled.back().is_none_or(|&(at, _)| at < newest.number))
        {
            self.unsettled.truncate(MAX_UNSETTLED);
            self.unsettled.push_back((newest.number, self.sent));
        }
    }

    /// A frame has left the jitter buffer, `delay` after it entered the sender.
    pub fn on_release(&mut self, frame: &Assembly, delay: Duration, in_time: bool) {
        self.settle(frame.header.info.number);
        let kind = frame.header.info.kind as usize;
        self.received[kind].packets += u64::from(frame.payloads_held());
        if frame.is_complete() {
            self.received[kind].frames += 1;
            self.kinds[kind].frames_late += u64::from(!in_time);
            self.record_delay(as_millis(delay).min(MAX_DELAY_MS));
        }
    }

    /// Every frame before `number` has been released or never will be, so what is missing of them is lost.
    pub fn settle(&mut self, number: u64) {
        while let Some((_, sent)) = self.unsettled.pop_front_if(|(newest, _)| *newest < number) {
            for (kind, stats) in self.kinds.iter_mut().enumerate() {
                stats.frames = sent[kind].frames;
                stats.packets = sent[kind].packets;
                stats.frames_lost = stats.frames.saturating_sub(self.received[kind].frames);
                stats.packets_lost = stats.packets.saturating_sub(self.received[kind].packets);
            }
        }
    }

    fn record_delay(&mut self, delay: f64) {
        self.jitter_sum += if self.delays.is_empty() { 0.0 } else { (delay - self.delay.last).abs() };
        self.delay_sum += delay;
        self.delay = DelayStats { last: delay, max: self.delay.max.max(delay), ..self.delay };
        *self.delays.entry((delay / DELAY_STEP_MS).round() as u32).or_default() += 1;
    }

    pub fn stats(
        &self,
        description: &StreamDescription,
        sound: Option<SoundStats>,
        ended: bool,
        routes: Vec<StreamRoute>,
    ) -> StreamStats {
        let timed: u64 = self.delays.values().sum();
        let percentile = |share: f64| {
            let mut below = 0;
            let step = self.delays.iter().find(|&(_, count)| {
                below += count;
                below as f64 >= share * timed as f64
            });
            step.map_or(0.0, |(&step, _)| f64::from(step) * DELAY_STEP_MS).min(self.delay.max)
        };
        let mean = |sum: f64, count: u64| (1000.0 * sum / count.max(1) as f64).round() / 1000.0;
        let [i, p, b] = self.kinds;
        StreamStats {
            source: description.source.clone(),
            stream: description.name.clone(),
            latency_ms: as_millis(description.latency),
            ended,
            lean: self.layer.is_some_and(|(is_low, _)| is_low),
            sound,
            frames_due: self.frames_due,
            frames_missed: self.frames_missed,
            video_bytes: self.video_bytes,
            surplus_packets: self.surplus_packets,
            loss: LossStats { i, p, b },
            delay_ms: DelayStats {
                mean: mean(self.delay_sum, timed),
                median: percentile(0.5),
                p95: percentile(0.95),
                ..self.delay
            },
            jitter_ms: mean(self.jitter_sum, timed.saturating_sub(1)),
            routes,
        }
    }
}
