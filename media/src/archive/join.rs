//! Joins an archive's segments into an ordinary video file, with no re-encoding and one segment in memory.

use std::path::{Path, PathBuf};
use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::video::StreamFormat;

use super::footage::Footage;
use super::segment::{Run, Segment};
use super::sound_track::{SoundTrack, Waiting};
use crate::output::{Container, ContainerFile, DecodeTimes, Destination};
use crate::{Error, Result, TimedFrame, annexb};

/// A longer pause between two runs is cut to this. An MP4 sample cannot last much over six hours.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// Sound is archived less than this after its frame. Where none has come by then, there is none.
const MAX_SOUND_LAG: Duration = Duration::from_secs(5);

/// What was joined.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Joined {
    /// One, unless the codec changed.
    pub files: Vec<PathBuf>,
    /// The frames in them.
    pub frames: u64,
    /// Those that are known to be missing between them.
    pub frames_missing: u64,
    /// From the first frame to the end of the last.
    pub length: Duration,
    /// The segments that could not be read, or failed their hash.
    pub damaged: Vec<PathBuf>,
}

/// Whether the name is that of a file that segments can be joined into.
pub fn is_container(path: &Path) -> bool {
    Container::of(path).is_some()
}

/// Joins the `segments`, in order. `name` gives the file for the first codec, the second and so on, which is replaced.
pub fn join(segments: &[PathBuf], name: impl Fn(usize) -> PathBuf) -> Result<Joined> {
    let (mut joined, mut footage, mut clock) = (Joined::default(), Footage::default(), Clock::default());
    let (mut file, mut decode_times, mut sound) =
        (None::<JoinedFile>, DecodeTimes::default(), Waiting::new());
    for (index, path) in segments.iter().enumerate() {
        let Some(mut segment) = Segment::read(path) else {
            joined.damaged.push(path.clone());
            continue;
        };
        let (format, origin) = (segment.header.run.format, clock.place(&segment));
        let (packets, frames) = (std::mem::take(&mut segment.sound), footage.take(segment));
        let packets = packets.into_iter().map(|packet| (origin + packet.timestamp, packet.data));
        sound.extend(packets.filter(|(begins, _)| !frames.is_empty() && *begins < clock.end));
        for (frame, begins) in frames {
            let pts = origin + frame.timestamp;
            if begins {
                decode_times = DecodeTimes::new(&format, pts);
                file.take_if(|it| it.file.format().codec != format.codec)
                    .map_or(Ok(()), |it| it.finish(&mut sound))?;
            }
            let parameter_sets = frame.is_key.then(|| annexb::parameter_sets(format.codec, &frame.data));
            let frame = TimedFrame { data: frame.data, pts, dts: decode_times.next(pts), parameter_sets };
            let file = match &mut file {
                Some(file) => file,
                none => {
                    let path = name(joined.files.len());
                    joined.files.push(path.clone());
                    none.insert(JoinedFile::create(path, format, &frame, &segments[index..])?)
                }
            };
            file.write(&frame, &mut sound)?;
            joined.frames += 1;
        }
    }
    file.map_or(Ok(()), |file| file.finish(&mut sound))?;
    Ok(Joined { frames_missing: footage.frames_missing, length: clock.end.since(Instant::ZERO), ..joined })
}

/// The footage in one codec.
struct JoinedFile {
    file: ContainerFile,
    track: Option<SoundTrack>,
    /// When the last frame so far leaves the screen.
    end: Instant,
}

impl JoinedFile {
    /// It has a track for sound if any of the `segments` that go into it has some.
    fn create(path: PathBuf, format: StreamFormat, first: &TimedFrame, segments: &[PathBuf]) -> Result<Self> {
        let container =
            Container::of(&path).ok_or_else(|| Error::file(&path, "name it .mp4, .mov or .mkv"))?;
        let segments = segments.iter().filter_map(|path| Segment::read(path));
        let has_sound = segments
            .take_while(|it| it.header.run.format.codec == format.codec)
            .any(|it| !it.sound.is_empty());
        let (destination, codec) =
            (Destination::Path { path, overwrite: true }, has_sound.then(|| container.sound_codec()));
        Ok(Self {
            file: ContainerFile::create(destination, container, format, codec, first)?,
            track: codec.map(|codec| SoundTrack::new(codec, first.pts)).transpose()?,
            end: first.pts,
        })
    }

    /// The frame goes before the sound that leads up to it, so that the muxer knows how long the last picture stays.
    fn write(&mut self, frame: &TimedFrame, sound: &mut Waiting) -> Result<()> {
        self.end = self.end.max(frame.pts + self.file.format().video.frame_interval());
        self.file.write(frame)?;
        let settled = frame.dts - MAX_SOUND_LAG;
        self.track.iter_mut().try_for_each(|track| track.write(&mut self.file, sound, settled, frame.dts))
    }

    fn finish(mut self, sound: &mut Waiting) -> Result<()> {
        self.track.iter_mut().try_for_each(|track| track.write(&mut self.file, sound, self.end, self.end))?;
        self.file.finish()
    }
}

/// Puts one run after another on the file's clock, as far apart as the sender's uptime says that they were.
#[derive(Default)]
pub(super) struct Clock {
    /// The last segment's run, where that has its timestamp zero, and the uptime at the segment's end.
    last: Option<(Run, Instant, Duration)>,
    /// When the last frame leaves the screen.
    end: Instant,
}

impl Clock {
    /// Where the segment's timestamp zero falls.
    pub fn place(&mut self, Segment { header, frames, .. }: &Segment) -> Instant {
        let (run, timestamps) = (header.run, || frames.iter().map(|frame| frame.timestamp));
        let (Some(first), Some(last)) = (timestamps().min(), timestamps().max()) else { return self.end };
        let end = last + run.format.video.frame_interval();
        // The frame that was delayed least tells best when the source's clock read `first`.
        let uptimes = frames.iter().map(|frame| frame.uptime.saturating_sub(frame.timestamp - first));
        let uptime = uptimes.min().unwrap_or_default();
        let origin = match self.last {
            Some((before, origin, _)) if before.id == run.id => origin,
            Some((before, _, ended)) if before.boot == run.boot => {
                self.end + uptime.saturating_sub(ended).min(MAX_PAUSE) - first
            }
            // Of a pause that includes a reboot, only the time since the boot is known.
            Some(_) => self.end + uptime.min(MAX_PAUSE) - first,
            None => Instant::ZERO - first,
        };
        self.last = Some((run, origin, uptime + (end - first)));
        self.end = self.end.max(origin + end);
        origin
    }
}
