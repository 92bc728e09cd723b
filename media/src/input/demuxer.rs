//! The packets of a file's main video track, or of its sound.

use std::collections::VecDeque;
use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr;

use av::format::stream::Disposition;
use ffmpeg_next as av;
use hopcast_common::video::{Fraction, VideoFormat};

use super::orientation::Orientation;
use super::timeline;
use crate::{Error, Result, libav};

/// How many packets are read ahead to check the frame rate that the container declares.
const RATE_PROBE_FRAMES: usize = 64;

/// Fewer are read once they hold this much, as uncompressed frames soon do.
const RATE_PROBE_BYTES: usize = 32 << 20;

/// How many unreadable packets in a row mean that the rest of the file is lost too.
const MAX_BAD_PACKETS: usize = 1000;

const NO_VIDEO: &str = "it has no video: name a video file";

/// An open container, and what it says of its video.
pub(crate) struct Demuxer {
    /// What errors call it.
    pub name: PathBuf,
    input: av::format::context::Input,
    track: usize,
    ahead: VecDeque<av::Packet>,
}

impl Demuxer {
    /// Opens a file in any container that FFmpeg knows.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_as(path, None, av::Dictionary::new())?.reading_ahead()
    }

    /// As [`Demuxer::open`], and then [`Demuxer::seek`].
    pub(super) fn open_at(path: &Path, nanos: i64) -> Result<Self> {
        let mut demuxer = Self::open_as(path, None, av::Dictionary::new())?;
        demuxer.seek(nanos)?;
        demuxer.reading_ahead()
    }

    /// Opens a file of bare I420 frames.
    pub fn open_raw(path: &Path, format: VideoFormat) -> Result<Self> {
        let mut options = av::Dictionary::new();
        options.set("video_size", &format!("{}x{}", format.width, format.height));
        options.set("framerate", &format!("{}/{}", format.frame_rate.num, format.frame_rate.den));
        Self::open_as(path, Some(c"rawvideo"), options)?.reading_ahead()
    }

    fn open_as(path: &Path, container: Option<&CStr>, options: av::Dictionary<'_>) -> Result<Self> {
        let metadata = std::fs::metadata(path).map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => Error::file(path, "no such file: check the name"),
            _ => Error::file(path, error),
        })?;
        if metadata.is_dir() {
            return Err(Error::file(path, "this is a folder: name a video file"));
        }
        libav::init()?;
        let input = open_input(&file_url(path)?, container, options).map_err(|error| match error {
            av::Error::InvalidData | av::Error::Eof | av::Error::Other { errno: av::error::EINVAL } => {
                Error::file(path, "not a video file, or a damaged one: check that it plays")
            }
            error => Error::file(path, error),
        })?;
        Self::of_main_track(path, input, is_video, NO_VIDEO)
    }

    fn reading_ahead(mut self) -> Result<Self> {
        while self.ahead.len() < RATE_PROBE_FRAMES
            && self.ahead.iter().map(av::Packet::size).sum::<usize>() < RATE_PROBE_BYTES
        {
            let Some(packet) = self.read()? else { break };
            self.ahead.push_back(packet);
        }
        Ok(self)
    }

    /// Goes to a key frame before this time on the file's clock. A container with no index may miss it.
    pub(super) fn seek(&mut self, nanos: i64) -> Result<()> {
        if self.format_flags() & av::ffi::AVFMT_NOTIMESTAMPS != 0 {
            return Err(Error::file(&self.name, "it has no timestamps to seek by"));
        }
        let micros = nanos / 1000;
        self.input.seek(micros, ..micros).map_err(|error| Error::file(&self.name, error))
    }

    /// Opens the sound that a player would play.
    pub(super) fn open_sound(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Err(Error::file(path, "sound is not read from a pipe"));
        }
        let input = open_input(&file_url(path)?, None, av::Dictionary::new());
        let input = input.map_err(|error| Error::file(path, error))?;
        let is_sound = |track: &av::Stream<'_>| track.parameters().medium() == av::media::Type::Audio;
        Self::of_main_track(path, input, is_sound, "it has no sound")
    }

    /// Waits for a Y4M header on stdin, and for nothing after it.
    pub fn stdin() -> Result<Self> {
        libav::init()?;
        let name = Path::new("stdin");
        let input = open_input(c"pipe:0", Some(c"yuv4mpegpipe"), av::Dictionary::new()).map_err(|_| {
            Error::file(name, "no Y4M header: pipe it from `ffmpeg -i SOURCE -f yuv4mpegpipe -`")
        })?;
        Self::of_main_track(name, input, is_video, NO_VIDEO)
    }

    /// Takes the track that a player would: the first marked as default, or else the first.
    fn of_main_track(
        name: &Path,
        input: av::format::context::Input,
        is_wanted: fn(&av::Stream<'_>) -> bool,
        lacking: &str,
    ) -> Result<Self> {
        let main = input
            .streams()
            .filter(is_wanted)
            .min_by_key(|track| !track.disposition().contains(Disposition::DEFAULT));
        let track = main.ok_or_else(|| Error::file(name, lacking))?.index();
        Ok(Self { name: name.to_owned(), input, track, ahead: VecDeque::new() })
    }

    /// The track that it reads.
    pub fn track(&self) -> av::Stream<'_> {
        self.input.stream(self.track).expect("tracks are never removed")
    }

    /// The next packet, in decoding order.
    pub fn next_packet(&mut self) -> Result<Option<av::Packet>> {
        self.ahead.pop_front().map_or_else(|| self.read(), |packet| Ok(Some(packet)))
    }

    fn read(&mut self) -> Result<Option<av::Packet>> {
        let mut bad_packets = 0;
        loop {
            let mut packet = av::Packet::empty();
            match packet.read(&mut self.input) {
                Ok(()) if packet.stream() == self.track && packet.size() > 0 => return Ok(Some(packet)),
                Ok(()) => {}
                Err(av::Error::Eof) => return Ok(None),
                Err(av::Error::InvalidData) if bad_packets < MAX_BAD_PACKETS => bad_packets += 1,
                Err(error) => return Err(Error::file(&self.name, format!("cannot read on: {error}"))),
            }
        }
    }

    /// The mean frame rate. Ask before taking any packet.
    pub fn frame_rate(&self) -> Fraction {
        let track = self.track();
        let tick = f64::from(track.time_base());
        let times = self.ahead.iter().filter_map(av::Packet::pts).map(|pts| pts as f64 * tick).collect();
        timeline::frame_rate(libav::fraction(track.avg_frame_rate()), libav::fraction(track.rate()), times)
    }

    /// A timeline for the track's timestamps. Ask before taking any packet.
    pub(super) fn timeline(&self) -> timeline::Timeline {
        timeline::Timeline::new(self.frame_rate(), self.format_flags() & av::ffi::AVFMT_TS_DISCONT != 0)
    }

    #[allow(unsafe_code)]
    fn format_flags(&self) -> i32 {
        // SAFETY: an open input has a format, which is static.
        unsafe { (*self.input.format().as_ptr()).flags }
    }

    /// How long the container says it plays, in seconds.
    pub fn seconds(&self) -> Option<f64> {
        (self.input.duration() > 0).then(|| self.input.duration() as f64 * f64::from(av::rescale::TIME_BASE))
    }

    /// A timestamp of this track in nanoseconds.
    pub fn nanos(&self, ticks: i64) -> i64 {
        av::Rescale::rescale(&ticks, self.track().time_base(), (1, 1_000_000_000))
    }

    /// The pixel aspect, if the container gives one. It overrides the codec's.
    pub fn pixel_aspect(&self) -> Option<Fraction> {
        // SAFETY: the track lives as long as `self.input`.
        #[allow(unsafe_code)]
        let ratio = unsafe { (*self.track().as_ptr()).sample_aspect_ratio };
        libav::fraction(ratio.into())
    }

    /// What the container holds for the decoder apart from frames: FFmpeg's "extradata".
    pub fn extradata(&self) -> &[u8] {
        // SAFETY: the track's parameters and their data live as long as `self.input`.
        #[allow(unsafe_code)]
        unsafe {
            let parameters = &*self.track().parameters().as_ptr();
            match parameters.extradata_size {
                1.. => std::slice::from_raw_parts(parameters.extradata, parameters.extradata_size as usize),
                _ => &[],
            }
        }
    }

    /// How the stored pictures are to be rotated.
    pub(super) fn orientation(&self) -> Orientation {
        let track = self.track();
        let matrix = track.side_data().find(|data| data.kind() == av::packet::side_data::Type::DisplayMatrix);
        matrix.map(|matrix| Orientation::from_display_matrix(matrix.data())).unwrap_or_default()
    }
}

/// Without the prefix, a name with a colon in it would be taken for a URL.
fn file_url(path: &Path) -> Result<CString> {
    CString::new([b"file:", path.as_os_str().as_bytes()].concat()).map_err(|error| Error::file(path, error))
}

/// FFmpeg also presents cover art and plain text as video.
fn is_video(track: &av::Stream<'_>) -> bool {
    let parameters = track.parameters();
    parameters.medium() == av::media::Type::Video
        && parameters.id() != av::codec::Id::ANSI
        && !track.disposition().contains(Disposition::ATTACHED_PIC)
}

/// Opens `url`. Given its `container`, only the header is read; otherwise the start is probed too.
///
/// ffmpeg-next's own openers always probe, and panic on a name that is not UTF-8.
#[allow(unsafe_code)]
fn open_input(
    url: &CStr,
    container: Option<&CStr>,
    options: av::Dictionary<'_>,
) -> Result<av::format::context::Input, av::Error> {
    let check = |status: i32| if status < 0 { Err(av::Error::from(status)) } else { Ok(()) };
    let mut context = ptr::null_mut();
    // SAFETY: the strings outlive the calls. FFmpeg frees the context if opening fails, and `Input` owns it after.
    unsafe {
        let format = container.map(|name| av::ffi::av_find_input_format(name.as_ptr()));
        // The pointer is `*mut` before FFmpeg 5, and `*const` since.
        let format = format.unwrap_or(ptr::null_mut::<av::ffi::AVInputFormat>() as _);
        let mut options = options.disown();
        let status = av::ffi::avformat_open_input(&mut context, url.as_ptr(), format, &mut options);
        av::ffi::av_dict_free(&mut options);
        check(status)?;
        let input = av::format::context::Input::wrap(context);
        if container.is_none() {
            check(av::ffi::avformat_find_stream_info(context, ptr::null_mut()))?;
        }
        Ok(input)
    }
}
