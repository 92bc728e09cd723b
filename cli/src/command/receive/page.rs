//! The first stream played, as an HTML report.

use anyhow::Result;
use hopcast_media::StreamQuality;

use super::history::History;
use super::stream_report::{CODED_REFERENCE, StreamReport};
use crate::command::report::{Page, psnr_over_time, score_figures};

pub fn build(stream: &StreamReport, history: &History) -> Result<Page> {
    let mut page = Page::new("Received video", &stream.summary());
    let Some((stats, format)) = stream.network.as_ref().zip(stream.format) else { return Ok(page) };
    if let StreamQuality::Scored { score, .. } = &stream.quality {
        let ssim = stream.ssim.map(|ssim| ("SSIM", format!("{ssim:.4}")));
        page.figures(score_figures(score).into_iter().chain(ssim));
        if stream.reference.is_some() {
            page.text(CODED_REFERENCE);
        }
        page.lines(&psnr_over_time(score));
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
