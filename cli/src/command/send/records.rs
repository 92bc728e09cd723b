//! What is kept of a stream at its sending end: `--archive`, `--record-source` and `--evalvid`.

use std::path::PathBuf;

use anyhow::Result;
use hopcast_media::Picture;
use hopcast_media::archive::ArchiveOptions;
use hopcast_session::Passed;

use super::archiving::Archiving;
use super::recording::Recording;
use crate::command::evalvid::{Clock, SenderFiles};
use crate::overwrite::Overwrite;
use crate::publisher::Stream;
use crate::stop::Stop;
use crate::{Mesh, SendConfig};

#[derive(Default)]
pub struct Records {
    archive_options: Option<ArchiveOptions>,
    pub archive: Option<Archiving>,
    recording_path: Option<PathBuf>,
    evalvid_folder: Option<PathBuf>,
    overwrite: Overwrite,
    recording: Option<Recording>,
    /// A failure to write them does not stop the video; it is told at the end.
    evalvid: Option<Result<SenderFiles>>,
}

impl Records {
    pub fn wanted_by(config: &SendConfig) -> Self {
        let (recording_path, evalvid_folder) = (config.record_source.clone(), config.evalvid.clone());
        let (archive_options, overwrite) = (config.archive_options(), config.overwrite);
        Self { archive_options, recording_path, evalvid_folder, overwrite, ..Self::default() }
    }

    /// Opens the archive. What it holds already can be fetched while the source is still to come.
    pub fn open_archive(&mut self, mesh: &Mesh) -> Result<()> {
        self.archive =
            self.archive_options.take().map(|options| Archiving::start(options, mesh)).transpose()?;
        Ok(())
    }

    /// Creates the files.
    pub fn start(&mut self, stream: &Stream, mesh: &Mesh) -> Result<()> {
        let format = stream.format();
        if let Some(path) = &self.recording_path {
            self.recording = Some(Recording::start(path, self.overwrite, format.video)?);
        }
        if let Some(folder) = &self.evalvid_folder {
            stream.with_sender(|sender, _| sender.trace_packets());
            let clock = Clock::wall(mesh.handle().now());
            self.evalvid = Some(Ok(SenderFiles::create(folder, Some(format.codec), clock, self.overwrite)?));
        }
        Ok(())
    }

    pub fn add(&mut self, passed: &Passed<Picture>, stream: &mut Stream) {
        self.archive.iter_mut().for_each(|archive| archive.on_passed(passed, stream));
        if let (Some(recording), Some(picture)) = (&mut self.recording, &passed.picture) {
            recording.add(picture);
        }
        if let (Some(Ok(files)), Some(frame)) = (&mut self.evalvid, &passed.coded) {
            let packets =
                stream.with_sender(|sender, _| Vec::from_iter(std::iter::from_fn(|| sender.poll_trace())));
            if let Err(error) = files.add_frame(frame, &packets.unwrap_or_default()) {
                self.evalvid = Some(Err(error));
            }
        }
    }

    /// Ends EvalVid's files, whose frame numbers and coded video cannot go on into a stream that has restarted.
    pub fn end_traces(&mut self) {
        if self.evalvid.take_if(|files| files.is_ok()).is_some() {
            tracing::warn!("the --evalvid files end here, as the stream has restarted");
        }
    }

    /// Waits for the rest to be written and fetched, and fails if a record is not whole.
    pub fn finish(self, stop: &Stop) -> Result<()> {
        let written =
            self.recording.map_or(Ok(()), Recording::finish).and(self.evalvid.transpose().map(drop));
        written.and(self.archive.map_or(Ok(()), |archive| archive.finish(stop)))
    }
}
