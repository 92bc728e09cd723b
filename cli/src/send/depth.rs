//! `--depth`: a second stream whose frames have the numbers and the deadlines of their view's.

use std::ffi::OsString;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::Name;
use hopcast_common::video::{CodedFrame, VideoFormat};
use hopcast_common::view::depth_name;
use hopcast_media::SourceSpec;
use hopcast_media::depth::{DepthEncoder, DepthSource};
use hopcast_sender::{Sender, SenderConfig};

use super::Options;
use super::feed::POLL;
use crate::failure::usage;
use crate::station::{SenderHandle, Station};
use crate::stop::Stop;

/// The user is told once this many maps in a row have been too large to send.
const NOTICEABLE_RUN: u32 = 30;

#[derive(clap::Args)]
pub struct DepthFlags {
    /// Send 16-bit depth in step with the video, from a file or a gst:PIPELINE
    #[arg(long, value_name = "SOURCE", value_hint = clap::ValueHint::FilePath, conflicts_with = "passthrough")]
    depth: Option<OsString>,
    /// The most that a depth sample may be off, in its own units; maps are skipped sooner than that
    #[arg(long, value_name = "UNITS", default_value_t = 25, requires = "depth")]
    depth_tolerance: u16,
}

/// A source of depth that is open, and how it is to be sent.
pub struct DepthFeed {
    source: DepthSource,
    stream: Name,
    tolerance: u16,
}

impl DepthFlags {
    /// The name of the depth stream that goes with `view`, if there is to be one.
    pub fn stream_name(&self, view: &Name) -> Option<Name> {
        self.depth.as_ref().and_then(|_| depth_name(view))
    }

    pub fn open(&self, view: &Name, looping: bool) -> Result<Option<DepthFeed>> {
        let Some(source) = &self.depth else { return Ok(None) };
        let stream =
            depth_name(view).ok_or_else(|| usage("--depth adds `.depth` to the name: shorten --stream"))?;
        let spec = SourceSpec::parse(source).map_err(|error| usage(error.to_string()))?;
        Ok(Some(DepthFeed {
            source: DepthSource::open(&spec, looping)?,
            stream,
            tolerance: self.depth_tolerance,
        }))
    }
}

impl DepthFeed {
    /// Waits for the first map, and starts a sender beside that of a `view`. `None` if asked to stop first.
    pub(super) fn start(
        mut self,
        options: &Options,
        view: VideoFormat,
        node: &Station,
        stop: &Stop,
    ) -> Result<Option<Depth>> {
        while !stop.is_requested() {
            let Some(maps) = self.source.format(POLL)? else { continue };
            let encoder =
                DepthEncoder::new(VideoFormat { frame_rate: view.frame_rate, ..maps }, self.tolerance)?;
            let config = SenderConfig { stream: self.stream, gop: None, ..options.sender_config(true) };
            let sender = node.add_sender(Sender::new(config, encoder.stream_format()));
            let patience = view.frame_interval().min(options.latency) / 4;
            return Ok(Some(Depth { source: self.source, encoder, sender, patience, too_large: 0 }));
        }
        Ok(None)
    }
}

pub struct Depth {
    pub sender: SenderHandle,
    source: DepthSource,
    encoder: DepthEncoder,
    /// How long a live map may come after its picture.
    patience: Duration,
    too_large: u32,
}

impl Depth {
    /// Sends the map for the view's frame `number`, which has just gone.
    pub fn send(&mut self, number: u64, timestamp: Duration, captured: Instant) -> Result<()> {
        let sent = self.code(number, timestamp)?.is_some_and(|frame| {
            self.sender.with(|sender, node, now| {
                sender.send_frame(now, node, now - captured.elapsed(), frame).is_ok()
            })
        });
        if !sent {
            self.skip(number, timestamp, captured);
        }
        Ok(())
    }

    pub fn skip(&self, number: u64, timestamp: Duration, captured: Instant) {
        self.sender.with(|sender, node, now| {
            sender.skip_frame(now, node, now - captured.elapsed(), number, timestamp)
        });
    }

    fn code(&mut self, number: u64, timestamp: Duration) -> Result<Option<CodedFrame>> {
        let Some(map) = self.source.map_for(timestamp, self.patience)? else { return Ok(None) };
        let Some(order) = self.sender.with(|sender, node, now| sender.order(now, node)) else {
            return Ok(None);
        };
        let coded = self.encoder.encode(number, &map, order)?;
        self.too_large = if coded.is_some() { 0 } else { self.too_large + 1 };
        if self.too_large == NOTICEABLE_RUN {
            tracing::warn!(
                "the depth maps are too large to send: raise --depth-tolerance, --max-bitrate or --latency"
            );
        }
        Ok(coded)
    }
}
