//! Where a frame goes once its time has come: through the encoder to the sender, and into any copies.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::Name;
use hopcast_common::video::{Codec, CodedFrame, StreamFormat, VideoFormat};
use hopcast_media::{Captured, Encoder, Soundtrack, SourceFormat};
use hopcast_relay::Node;
use hopcast_sender::{Sender, SenderConfig, SenderStats};

use super::Options;
use super::depth::Depth;
use super::feed::POLL;
use super::lean::LeanCopy;
use super::recording::Recording;
use super::sound::SoundPump;
use crate::evalvid::{Clock, SenderFiles};
use crate::output::Overwrite;
use crate::station::{SenderHandle, Station};

/// x264 gets a thread for each this many pixels, about a VGA picture.
const PIXELS_PER_THREAD: u32 = 300_000;

/// What to keep of a stream at its sending end.
#[derive(Default, clap::Args)]
pub struct Copies {
    /// Keep the captured frames, uncompressed, for `hopcast measure`
    #[arg(long, value_name = "FILE.y4m")]
    pub record_source: Option<PathBuf>,
    /// Write EvalVid's sender trace and dump, st and sd, and the coded video in this folder
    #[arg(long, value_name = "FOLDER")]
    pub evalvid: Option<PathBuf>,
    #[command(flatten)]
    pub overwrite: Overwrite,
}

pub struct Outlet {
    sender: SenderHandle,
    format: StreamFormat,
    /// `None` for video that is coded already.
    encoder: Option<Encoder>,
    depth: Option<Depth>,
    lean: LeanCopy,
    sound: Option<SoundPump>,
    recording: Option<Recording>,
    /// A failure to write them does not stop the video; it is told at the end.
    evalvid: Option<Result<SenderFiles>>,
    has_begun: bool,
}

impl Outlet {
    /// Starts a sender on `node`, which begins to look for its receivers.
    pub fn open(
        options: &Options,
        copies: &Copies,
        source: SourceFormat,
        depth: Option<Depth>,
        sound: Option<Soundtrack>,
        node: &Station,
    ) -> Result<Self> {
        let (format, encoder) = match source {
            SourceFormat::Raw(video) => {
                encoder(options, video).map(|encoder| (encoder.stream_format(), Some(encoder)))?
            }
            SourceFormat::Coded(format) => (format, None),
        };
        let mut sender = Sender::new(
            SenderConfig {
                sound: sound.as_ref().map(Soundtrack::bitrate),
                second_encoder: encoder.is_some(),
                ..options.sender_config(encoder.is_some())
            },
            format,
        );
        let recording = copies
            .record_source
            .as_deref()
            .map(|path| Recording::start(path, copies.overwrite, format.video))
            .transpose()?;
        let mut evalvid = None;
        if let Some(folder) = &copies.evalvid {
            sender.trace_packets();
            let clock = Clock::wall(node.now());
            evalvid = Some(Ok(SenderFiles::create(folder, Some(format.codec), clock, copies.overwrite)?));
        }
        let (sender, interval) = (node.add_sender(sender), format.video.frame_interval());
        let sound = sound
            .map(|track| SoundPump::start(track, sender.clone(), interval, options.latency))
            .transpose()?;
        let lean = LeanCopy::new(sender.clone(), options.clone(), format.video);
        Ok(Self { sender, format, encoder, depth, lean, sound, recording, evalvid, has_begun: false })
    }

    pub fn format(&self) -> StreamFormat {
        self.format
    }

    /// The named receivers that have yet to answer. `None` once there are none, and somebody watches.
    pub fn waiting_for(&self) -> Option<Vec<Name>> {
        let mut lists = self.senders().map(|sender| sender.with(|sender, _, _| sender.waiting_for()));
        let unwatched = || self.with_sender(|sender, _, _| !sender.is_watched()).then(Vec::new);
        lists.find(|names| !names.is_empty()).or_else(unwatched)
    }

    /// The stream's timestamps count from this one of the source's.
    pub fn begin_at(&self, origin: Duration) {
        self.sound.iter().for_each(|sound| sound.begin_at(origin));
    }

    /// What a viewer asks for.
    pub fn address(&self) -> String {
        self.with_sender(|sender, node, _| format!("{}/{}", node.name(), sender.stats().stream))
    }

    /// The other nodes that are in reach.
    pub fn known_names(&self) -> Vec<Name> {
        self.with_sender(|_, node, _| node.known_names())
    }

    /// How long after its capture it is a frame's turn among the views of that instant.
    pub fn spacing(&self) -> Duration {
        self.with_sender(|sender, _, _| sender.spacing())
    }

    /// Encodes the frame if it needs it and the network has room, then asks when it was `captured`, and sends it.
    pub fn send(&mut self, mut frame: Captured, captured: impl FnOnce() -> Instant) -> Result<()> {
        let began = Instant::now();
        let coded = match &frame {
            Captured::Coded(coded) => Some(coded.clone()),
            Captured::Raw(raw) => {
                let order = self.with_sender(|sender, node, now| sender.order(now, node));
                let encoder = self.encoder.as_mut().expect("a source of pictures has an encoder");
                order.map(|order| encoder.encode(raw, order)).transpose()?
            }
        };
        let captured = captured();
        match coded.map(|coded| self.hand_over(coded, captured)) {
            Some(Ok(())) => {
                let (&mut number, &mut timestamp) = frame.place_mut();
                self.depth.iter_mut().try_for_each(|depth| depth.send(number, timestamp, captured))?;
            }
            Some(Err(refusal)) => {
                tracing::warn!("frame {} is skipped: {refusal}", frame.place_mut().0);
                self.tell_of_skip(&mut frame, captured);
            }
            None => self.tell_of_skip(&mut frame, captured),
        }
        self.pass(&frame, captured);
        match &frame {
            Captured::Raw(raw) => self.lean.send(raw, captured, began),
            Captured::Coded(_) => Ok(()),
        }
    }

    /// Tells the receivers that the frame will not come.
    pub fn skip(&mut self, mut frame: Captured, captured: Instant) {
        self.tell_of_skip(&mut frame, captured);
        self.pass(&frame, captured);
        if let Captured::Raw(raw) = &frame {
            self.lean.skip(raw, captured);
        }
    }

    fn tell_of_skip(&mut self, frame: &mut Captured, captured: Instant) {
        let (&mut number, &mut timestamp) = frame.place_mut();
        self.with_sender(|sender, node, now| {
            sender.skip_frame(now, node, now - captured.elapsed(), number, timestamp)
        });
        self.depth.iter().for_each(|depth| depth.skip(number, timestamp, captured));
        self.has_begun = true;
    }

    /// Waits until the last frame is delivered or overdue, and the copies are written.
    pub fn finish(mut self) -> Result<()> {
        self.sound.take().into_iter().for_each(SoundPump::finish);
        if self.has_begun {
            self.senders().for_each(|sender| sender.with(|sender, _, now| sender.finish(now)));
            while !self.senders().all(|sender| sender.with(|sender, _, _| sender.is_done())) {
                std::thread::sleep(POLL);
            }
            // The sender may shed a coded frame that it is handed, so it has the true count.
            let SenderStats { frames_sent, frames_skipped, .. } =
                self.with_sender(|sender, _, _| sender.stats());
            match frames_skipped {
                0 => tracing::info!("sent {frames_sent} frames"),
                skipped => tracing::info!("sent {frames_sent} frames and skipped {skipped}"),
            }
        }
        self.recording.map_or(Ok(()), Recording::finish).and(self.evalvid.transpose().map(drop))
    }

    fn hand_over(&mut self, coded: CodedFrame, captured: Instant) -> Result<()> {
        let traced = self.evalvid.is_some().then(|| coded.clone());
        let packets: Vec<_> = self.with_sender(|sender, node, now| {
            let sent = sender.send_frame(now, node, now - captured.elapsed(), coded);
            sent.map(|()| std::iter::from_fn(|| sender.poll_trace()).collect())
        })?;
        self.has_begun = true;
        if let (Some(Ok(files)), Some(frame)) = (&mut self.evalvid, traced)
            && let Err(error) = files.add_frame(&frame, &packets)
        {
            self.evalvid = Some(Err(error));
        }
        Ok(())
    }

    /// Keeps the sound and the recording up with a frame, sent or not.
    fn pass(&mut self, frame: &Captured, captured: Instant) {
        let turn = frame.turn(self.format.video.frame_interval());
        self.sound.iter().for_each(|sound| sound.follow(turn, captured));
        if let (Some(recording), Captured::Raw(frame)) = (&mut self.recording, frame) {
            recording.add(&frame.picture);
        }
    }

    fn senders(&self) -> impl Iterator<Item = &SenderHandle> {
        [&self.sender].into_iter().chain(self.depth.as_ref().map(|depth| &depth.sender))
    }

    fn with_sender<T>(&self, act: impl FnOnce(&mut Sender, &mut Node, hopcast_common::Instant) -> T) -> T {
        self.sender.with(act)
    }
}

pub(super) fn encoder(options: &Options, video: VideoFormat) -> Result<Encoder> {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get) as u32;
    let threads = (video.width * video.height / PIXELS_PER_THREAD).clamp(1, cores);
    Ok(match options.codec {
        Codec::H264 => Encoder::h264(options.encoder, threads, video, options.max_bitrate)?,
        codec => Encoder::new(codec, video, options.max_bitrate)?,
    })
}
