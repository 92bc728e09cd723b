//! The second encoder, which runs only while some viewer cannot take the main copy of a stream.

use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::video::VideoFormat;
use hopcast_media::{Encoder, SourceFrame};
use hopcast_relay::Node;
use hopcast_sender::Sender;

use super::{Options, outlet};
use crate::station::SenderHandle;

/// The share of the time that both encoders together may take. The lean copy loses frames before the main one does.
const BUSIEST: f64 = 0.85;

pub struct LeanCopy {
    sender: SenderHandle,
    options: Options,
    video: VideoFormat,
    /// Opened when first needed. If that fails, it is not tried again.
    encoder: Option<Option<Encoder>>,
    /// How far encoding has run over its share of the time.
    overtime: Duration,
}

impl LeanCopy {
    pub fn new(sender: SenderHandle, options: Options, video: VideoFormat) -> Self {
        Self { sender, options, video, encoder: None, overtime: Duration::ZERO }
    }

    /// Sends a frame on which the main copy began its work at `began`.
    pub fn send(&mut self, frame: &SourceFrame, captured: Instant, began: Instant) -> Result<()> {
        let has_time = self.overtime.is_zero();
        let Some(order) = self.with_lean(|lean, node, now| lean.order(now, node)) else { return Ok(()) };
        let open = || {
            outlet::encoder(&self.options, self.video)
                .inspect_err(|error| tracing::warn!("no lean copy of the stream: {error}"))
                .ok()
        };
        let work = order
            .filter(|_| has_time)
            .and_then(|order| Some((order, self.encoder.get_or_insert_with(open).as_mut()?)));
        let coded = work.map(|(order, encoder)| encoder.encode(frame, order)).transpose()?;
        let sent = coded.and_then(|coded| {
            self.with_lean(|lean, node, now| lean.send_frame(now, node, now - captured.elapsed(), coded))?
                .ok()
        });
        if sent.is_none() {
            self.skip(frame, captured);
        }
        let interval = self.video.frame_interval();
        let overtime = (self.overtime + began.elapsed()).saturating_sub(interval.mul_f64(BUSIEST));
        self.overtime = overtime.min(interval);
        Ok(())
    }

    pub fn skip(&self, frame: &SourceFrame, captured: Instant) {
        self.with_lean(|lean, node, now| {
            lean.skip_frame(now, node, now - captured.elapsed(), frame.number, frame.timestamp);
        });
    }

    fn with_lean<T>(
        &self,
        act: impl FnOnce(&mut Sender, &mut Node, hopcast_common::Instant) -> T,
    ) -> Option<T> {
        self.sender.with(|sender, node, now| sender.lean_copy().map(|lean| act(lean, node, now)))
    }
}
