//! The first stream played, as an HTML report.

use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::millis;
use hopcast_media::StreamQuality;
use hopcast_receiver::StreamStats;

use super::report::StreamReport;
use crate::report::{LineChart, Page, psnr_over_time, score_figures};

/// The time between samples at first.
const FIRST_INTERVAL: Duration = millis(250);

/// At this many, every other sample goes and the interval doubles. A plot has no room for more.
const MAX_SAMPLES: usize = 2048;

/// A stream's statistics over time.
pub struct History {
    interval: Duration,
    samples: Vec<(Instant, StreamStats)>,
}

impl Default for History {
    fn default() -> Self {
        Self { interval: FIRST_INTERVAL, samples: Vec::new() }
    }
}

impl History {
    /// Takes a sample of the stream, if one is due.
    pub fn sample(&mut self, stats: impl FnOnce() -> Option<StreamStats>) {
        if self.samples.last().is_none_or(|(at, _)| at.elapsed() >= self.interval) {
            self.samples.extend(stats().map(|stats| (Instant::now(), stats)));
        }
        if self.samples.len() == MAX_SAMPLES {
            self.samples = self.samples.drain(..).step_by(2).collect();
            self.interval *= 2;
        }
    }

    /// Plots a value of two neighbouring samples and the seconds between them.
    fn chart(&self, title: &str, unit: &str, value: fn(&StreamStats, &StreamStats, f64) -> f64) -> LineChart {
        let points =
            self.samples.iter().zip(self.samples.iter().skip(1)).map(|((then, before), (now, after))| {
                ((*now - self.samples[0].0).as_secs_f64(), value(before, after, (*now - *then).as_secs_f64()))
            });
        LineChart::new(title, "seconds", unit).series("", points).including_zero()
    }
}

pub fn build(stream: &StreamReport, history: &History) -> Result<Page> {
    let mut page = Page::new("Received video", &stream.summary());
    let Some((stats, format)) = stream.network.as_ref().zip(stream.format) else { return Ok(page) };
    if let StreamQuality::Scored { score, .. } = &stream.quality {
        page.figures(score_figures(score)).lines(&psnr_over_time(score));
    }
    page.lines(&history.chart("Bitrate", "kb/s", |before, after, seconds| {
        after.video_bytes.saturating_sub(before.video_bytes) as f64 * 8e-3 / seconds
    }));
    page.lines(&history.chart("Delay", "ms", |before, after, _| {
        if after.video_bytes == before.video_bytes { f64::NAN } else { after.delay_ms.last }
    }));
    page.lines(
        &history.chart("Frames not there in time", "so far", |_, after, _| after.frames_missed as f64),
    );
    page.delivery(stats);
    if let StreamQuality::Scored { worst_frames, .. } = &stream.quality {
        page.worst_frames(worst_frames, &format.video)?;
    }
    Ok(page)
}
