//! Opening two video files so that their pictures can be compared.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, Scope};
use std::time::Duration;

use hopcast_common::video::VideoFormat;

use crate::metrics::luma_mse;
use crate::{Error, Picture, Result, SourceFrame, VideoFile};

/// Frames decoded ahead of the comparison: enough to even out one slow frame.
const READ_AHEAD: usize = 2;

/// A video file, which may be read more than once.
#[derive(Clone, Debug)]
pub struct Clip {
    /// Where it is.
    pub path: PathBuf,
    /// The size and frame rate of raw I420 frames, if that is all it holds.
    pub raw: Option<VideoFormat>,
}

impl Clip {
    /// A file that describes itself.
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), raw: None }
    }

    fn open(&self) -> Result<VideoFile> {
        if self.path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            return Err(Error::file(
                &self.path,
                "a pipe cannot be read twice: save the video to a file first",
            ));
        }
        match self.raw {
            Some(format) => VideoFile::open_raw(&self.path, format),
            None => VideoFile::open_with_threads(&self.path, half_the_cores()),
        }
    }
}

/// Two videos are decoded at once. More threads than cores would only add their overhead.
fn half_the_cores() -> usize {
    /// FFmpeg advises against more.
    const MAX_THREADS: usize = 16;
    thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2).min(MAX_THREADS))
}

/// Two clips, and how the received one is brought to the source's size and range.
pub(super) struct ClipPair<'a> {
    source: &'a Clip,
    received: &'a Clip,
    /// Opened to learn their formats, and kept for the first pass.
    opened: [Cell<Option<VideoFile>>; 2],
    pub source_format: VideoFormat,
    pub received_format: VideoFormat,
    pub converts_range: bool,
    pub frames_hint: Option<u64>,
}

impl<'a> ClipPair<'a> {
    pub(super) fn open(source: &'a Clip, received: &'a Clip) -> Result<Self> {
        let files = [source.open()?, received.open()?];
        let [source_format, received_format] = files.each_ref().map(VideoFile::format);
        let frames_hint = files[0].frames_hint();
        let opened = files.map(|file| Some(file).into());
        Ok(Self {
            source,
            received,
            opened,
            source_format,
            received_format,
            converts_range: false,
            frames_hint,
        })
    }

    /// Recorders often drop the range's flag and keep the samples, so a source frame and a received one decide.
    pub(super) fn choose_range(&mut self, frames: (usize, usize)) -> Result<()> {
        if self.source_format.colour.full_range != self.received_format.colour.full_range {
            self.converts_range = false;
            let as_they_are = self.error_between(frames)?;
            self.converts_range = true;
            self.converts_range = self.error_between(frames)? < as_they_are;
        }
        Ok(())
    }

    fn error_between(&self, (source, received): (usize, usize)) -> Result<Option<f64>> {
        let source = self.open_source()?.nth(source).transpose()?;
        let frames = source.zip(self.open_received()?.nth(received).transpose()?);
        Ok(frames.map(|(source, received)| luma_mse(&source.picture, &received.picture)))
    }

    /// Reads both videos from their starts. Each of `pairs` is a source frame's number, which falls at a new lap,
    /// and a received frame's. `visit` gets that source frame, timed from the first lap, with the received picture.
    /// Before the received video begins, that is grey.
    pub(super) fn read_pairs<E: From<Error>>(
        &self,
        pairs: impl Iterator<Item = (usize, Option<usize>)>,
        mut visit: impl FnMut(&SourceFrame, Option<usize>, &Picture) -> Result<(), E>,
    ) -> Result<(), E> {
        let changed =
            || Error::Unsupported("a video changed while it was read: wait until it is complete".into());
        thread::scope(|scope| {
            let mut sources = Frames::read(scope, self.open_source()?, |_| ());
            let mut arrivals = Frames::read(scope, self.open_received()?, |_| ());
            let mut screen = Picture::grey(self.source_format.width, self.source_format.height);
            let mut on_screen = None;
            let (mut lap_start, mut lap_end, mut next) = (Duration::ZERO, Duration::ZERO, 0);
            for (source, received) in pairs {
                while on_screen < received {
                    let (arrival, ()) = arrivals.next()?.ok_or_else(changed)?;
                    (on_screen, screen) = (Some(arrival.number as usize), arrival.picture);
                }
                if source < next {
                    (sources, lap_start) = (Frames::read(scope, self.open_source()?, |_| ()), lap_end);
                }
                let mut frame = sources.next()?.ok_or_else(changed)?.0;
                while (frame.number as usize) < source {
                    frame = sources.next()?.ok_or_else(changed)?.0;
                }
                frame.timestamp += lap_start;
                (lap_end, next) = (frame.timestamp + self.source_format.frame_interval(), source + 1);
                visit(&frame, on_screen, &screen)?;
            }
            Ok(())
        })
    }

    pub(super) fn open_source(&self) -> Result<VideoFile> {
        self.opened[0].take().map_or_else(|| self.source.open(), Ok)
    }

    pub(super) fn open_received(&self) -> Result<VideoFile> {
        let VideoFormat { width, height, colour, .. } = self.source_format;
        let file = self.opened[1].take().map_or_else(|| self.received.open(), Ok)?.resized(width, height);
        Ok(if self.converts_range { file.in_range(colour.full_range) } else { file })
    }
}

/// A file's frames, decoded on a thread of their own, each with a digest made there.
pub(super) struct Frames<T>(Receiver<Result<(SourceFrame, T)>>);

impl<T: Send + 'static> Frames<T> {
    pub(super) fn read<'scope>(
        scope: &'scope Scope<'scope, '_>,
        file: VideoFile,
        digest: fn(&Picture) -> T,
    ) -> Self {
        let (sender, receiver) = sync_channel(READ_AHEAD);
        let with_digest = move |frame: SourceFrame| {
            let digest = digest(&frame.picture);
            (frame, digest)
        };
        scope
            .spawn(move || file.map(|frame| frame.map(with_digest)).try_for_each(|frame| sender.send(frame)));
        Self(receiver)
    }

    pub(super) fn next(&mut self) -> Result<Option<(SourceFrame, T)>> {
        self.0.recv().ok().transpose()
    }
}
