//! Archives a source's frames. One thread encodes and another writes, so neither a slow encoder nor a slow disk holds
//! up the caller.

use std::path::PathBuf;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hopcast_common::Name;
use hopcast_common::video::{Codec, FrameInfo, FrameKind, StreamFormat};
use ring::rand::{SystemRandom, generate};

use super::clock::BootClock;
use super::encoder::ArchiveEncoder;
use super::faults::{Faults, Tell};
use super::queue::{self, Gauge};
use super::segment::{Frame, LiveOrigin, Run, Sound};
use super::store::{Contents, SEGMENT_LENGTH, Store};
use crate::error::ResultExt;
use crate::{Captured, Error, Picture, Result, SourceFormat};

/// How much may wait for the encoder: a second of 1080p at 30 frames a second.
const MAX_UNENCODED: usize = 96 << 20;

/// How much may wait for the disk: half a minute at 17 Mb/s.
const MAX_UNWRITTEN: usize = 64 << 20;

/// If the source gives nothing for this long, the newest segment is ended, so that it can be fetched.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);

const SLOW_ENCODER: &str = "this machine cannot encode the archive in time, so frames are left out of it";
const SLOW_DISK: &str = "the archive's disk is too slow, so frames are left out of it";

/// Where and how a stream is archived.
#[derive(Clone, Debug)]
pub struct ArchiveOptions {
    /// It is made if there is none.
    pub folder: PathBuf,
    /// The stream's name.
    pub stream: Name,
    /// The most that the segments may take, in bytes.
    pub limit: u64,
    /// x264's constant rate factor, for a source that gives pictures.
    pub crf: u8,
}

/// An archive that is being written.
pub struct Archive {
    jobs: queue::Sender<Job>,
    encoder: JoinHandle<()>,
    writer: (Gauge, JoinHandle<()>),
    view: ArchiveView,
    clock: BootClock,
    /// The run, the format of its source, and the number of its next frame.
    run: Option<(Run, SourceFormat, u64)>,
}

/// Shows an archive's state to any thread.
#[derive(Clone)]
pub struct ArchiveView {
    contents: Arc<Mutex<Contents>>,
    faults: Arc<Faults>,
}

/// Takes an archive's sound on any thread. Drop it before the archive is finished.
pub struct SoundWriter(queue::Sender<Job>);

enum Job {
    /// With a picture, the frame has yet to be encoded.
    Frame(Run, Frame, Option<Picture>),
    Sound(Sound),
    Origin(u64, LiveOrigin),
}

impl Archive {
    /// Carries on after what the folder holds. Faults from now on go to `tell`, and end nothing.
    pub fn open(ArchiveOptions { folder, stream, limit, crf }: ArchiveOptions, tell: Tell) -> Result<Self> {
        let faults = Arc::new(Faults::new(tell));
        let store = Store::open(&folder, stream, limit, random(), faults.clone())?;
        let view = ArchiveView { contents: Arc::new(Mutex::new(store.contents())), faults: faults.clone() };
        let ((jobs, unencoded), (coded, unwritten)) =
            (queue::bounded(MAX_UNENCODED), queue::bounded(MAX_UNWRITTEN));
        let (gauge, shown) = (coded.gauge(), view.clone());
        let writer =
            thread::Builder::new().name("archive".into()).spawn(move || write(&unwritten, store, &shown));
        let encoder = thread::Builder::new()
            .name("archive-x264".into())
            .spawn(move || encode(unencoded, &coded, crf, &faults));
        let (encoder, writer) = (encoder.or_cannot("start a thread")?, writer.or_cannot("start a thread")?);
        Ok(Self { jobs, encoder, writer: (gauge, writer), view, clock: BootClock::new(random()), run: None })
    }

    /// Its state, for other threads.
    pub fn view(&self) -> ArchiveView {
        self.view.clone()
    }

    /// Takes the source's next frame, which is in this format and `arrived` then. It never waits.
    ///
    /// If the live stream was given the same picture, that had the `live_number`.
    pub fn add(
        &mut self,
        source: SourceFormat,
        captured: &Captured,
        live_number: Option<u64>,
        arrived: Instant,
    ) {
        let (number, display_offset, timestamp, is_key, data, picture) = match captured {
            Captured::Raw(raw) => {
                (raw.number, 0, raw.timestamp, false, Bytes::new(), Some(raw.picture.clone()))
            }
            Captured::Coded(coded) => {
                let FrameInfo { number, display_offset, timestamp, kind, .. } = coded.info;
                (number, display_offset, timestamp, kind == FrameKind::I, coded.units.concat().into(), None)
            }
        };
        let run = match self.run {
            Some((run, format, next)) if (format, next) == (source, number) => run,
            _ => Run { id: random(), boot: self.clock.boot, format: coding_of(source) },
        };
        self.run = Some((run, source, number + 1));
        let size = picture.as_ref().map_or(data.len(), |picture| picture.as_bytes().len());
        let uptime = self.clock.uptime(arrived);
        let frame = Frame { number, live_number, display_offset, timestamp, uptime, is_key, data };
        if !self.jobs.push(Job::Frame(run, frame, picture), size) {
            self.view.faults.raise(SLOW_ENCODER, 1);
        }
    }

    /// The way in for the source's sound.
    pub fn sound_writer(&self) -> SoundWriter {
        SoundWriter(self.jobs.clone())
    }

    /// A live stream has begun, with one of the frames that were added last.
    pub fn set_live_origin(&mut self, origin: LiveOrigin) {
        self.run.inspect(|(run, ..)| _ = self.jobs.force(Job::Origin(run.id, origin), 0));
    }

    /// Waits for the rest to be written, and fails if any frame was left out.
    pub fn finish(self) -> Result<()> {
        let Self { jobs, encoder, writer: (unwritten, writer), view, .. } = self;
        let unencoded = jobs.gauge();
        drop(jobs);
        let ended = unencoded.join(encoder).and_then(|()| unwritten.join(writer));
        ended.ok_or("its disk does not answer").or_cannot("finish the archive")?;
        match view.faults() {
            (_, 0) => Ok(()),
            (_, lost) => Err(Error::Unsupported(format!("the archive lacks {lost} frames, as told above"))),
        }
    }
}

impl SoundWriter {
    /// Takes the Opus packet that begins at the source's `timestamp`, once its frame has been added. It never waits.
    pub fn add(&self, timestamp: Duration, data: Bytes) {
        // The encoder's thread passes it on at no cost, so pictures that fill the queue need not keep it out.
        let size = data.len();
        self.0.force(Job::Sound(Sound { timestamp, data }), size);
    }
}

impl ArchiveView {
    /// What it holds now.
    pub fn contents(&self) -> Contents {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// What is wrong with it now, and how many frames it has left out so far.
    pub fn faults(&self) -> (Option<String>, u64) {
        self.faults.summary()
    }
}

fn coding_of(source: SourceFormat) -> StreamFormat {
    match source {
        SourceFormat::Raw(video) => StreamFormat { codec: Codec::H264, video, reorder_depth: 0 },
        SourceFormat::Coded(format) => format,
    }
}

fn random() -> u64 {
    u64::from_ne_bytes(generate(&SystemRandom::new()).expect("the kernel gives random numbers").expose())
}

fn encode(jobs: queue::Receiver<Job>, coded: &queue::Sender<Job>, crf: u8, faults: &Faults) {
    // The run, its encoder, and the timestamp of its last key frame.
    let mut current: Option<(u64, ArchiveEncoder, Duration)> = None;
    let mut encode = |run: &Run, frame: &mut Frame, picture: &Picture| {
        let (encoder, last_key) = match current.take().filter(|(id, ..)| *id == run.id) {
            Some((_, encoder, last_key)) => (encoder, Some(last_key)),
            None => (ArchiveEncoder::open(run.format.video, picture, crf)?, None),
        };
        let last_key = last_key.filter(|last| frame.timestamp.saturating_sub(*last) < SEGMENT_LENGTH);
        let (_, encoder, _) = current.insert((run.id, encoder, last_key.unwrap_or(frame.timestamp)));
        frame.is_key = last_key.is_none();
        frame.data = encoder.encode(picture, frame.is_key)?;
        Ok::<_, Error>(())
    };
    let mut awaits_key_frame = false;
    for job in jobs {
        let Job::Frame(run, mut frame, picture) = job else {
            match &job {
                // A queue that is too full for sound loses frames too, and that is told.
                Job::Sound(sound) => coded.push(Job::Sound(sound.clone()), sound.data.len()),
                _ => coded.force(job, 0),
            };
            continue;
        };
        let encoded = picture.map_or(Ok(()), |picture| encode(&run, &mut frame, &picture));
        let size = frame.data.len();
        awaits_key_frame &= !frame.is_key;
        match encoded {
            Err(error) => faults.raise(&error.to_string(), 1),
            Ok(()) if awaits_key_frame => faults.lose_frame(),
            Ok(()) if coded.push(Job::Frame(run, frame, None), size) => continue,
            Ok(()) => faults.raise(SLOW_DISK, 1),
        }
        awaits_key_frame = true;
    }
}

fn write(jobs: &queue::Receiver<Job>, mut store: Store, view: &ArchiveView) {
    let mut awaits_key_frame = false;
    loop {
        let job = jobs.pop(IDLE_TIMEOUT);
        let written = match &job {
            Ok(Job::Frame(_, frame, _)) if awaits_key_frame && !frame.is_key => {
                view.faults.lose_frame();
                continue;
            }
            Ok(Job::Frame(run, frame, _)) => {
                awaits_key_frame = false;
                store.add(run, frame).inspect_err(|_| view.faults.lose_frame())
            }
            Ok(Job::Sound(sound)) => store.add_sound(sound),
            Ok(Job::Origin(run, origin)) => store.set_origin(*run, *origin),
            Err(_) => store.seal(),
        };
        if let Err(error) = written {
            awaits_key_frame = true;
            view.faults.raise(&format!("cannot write the archive: {error}"), 0);
        }
        *view.contents.lock().unwrap_or_else(PoisonError::into_inner) = store.contents();
        if matches!(job, Err(RecvTimeoutError::Disconnected)) {
            return;
        }
    }
}
