//! H.264 at a constant quality, for the archive of a source that gives pictures.

use bytes::Bytes;
use ffmpeg_next as av;
use hopcast_common::video::VideoFormat;

use crate::error::ResultExt;
use crate::{Picture, Result, libav};

const ACTION: &str = "encode the archive";

/// x264 gets a thread for each this many pixels, as for the live stream.
const PIXELS_PER_THREAD: u32 = 300_000;

pub(super) struct ArchiveEncoder {
    encoder: av::encoder::video::Encoder,
    frames: i64,
}

impl ArchiveEncoder {
    /// The colour tags of the `first` picture stand for all.
    pub fn open(video: VideoFormat, first: &Picture, crf: u8) -> Result<Self> {
        libav::init()?;
        let codec = av::encoder::find_by_name("libx264").ok_or("this FFmpeg was built without x264");
        let mut encoder = av::codec::Context::new_with_codec(codec.or_cannot(ACTION)?)
            .encoder()
            .video()
            .or_cannot(ACTION)?;
        encoder.set_width(video.width.next_multiple_of(2));
        encoder.set_height(video.height.next_multiple_of(2));
        encoder.set_format(av::format::Pixel::YUV420P);
        encoder.set_aspect_ratio(libav::rational(video.pixel_aspect));
        encoder.set_time_base(libav::rational(video.frame_rate).invert());
        encoder.set_color_range(if video.colour.full_range {
            av::color::Range::JPEG
        } else {
            av::color::Range::MPEG
        });
        encoder.set_colorspace(libav::colour_space(video.colour));
        let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32);
        let tags = first.colour_tags();
        // No frame is held back, where a kill would lose it. Tuning for PSNR makes it the better reference.
        let options = [
            ("preset", "superfast".to_owned()),
            ("tune", "psnr,zerolatency".to_owned()),
            ("crf", crf.to_string()),
            ("threads", (video.width * video.height / PIXELS_PER_THREAD).clamp(1, cores).to_string()),
            ("color_primaries", tags.primaries.to_string()),
            ("color_trc", tags.transfer.to_string()),
            ("forced-idr", "1".to_owned()),
            ("x264-params", "keyint=infinite:scenecut=0:sliced-threads=1".to_owned()),
        ];
        let options = options.iter().map(|(key, value)| (*key, value.as_str())).collect();
        Ok(Self { encoder: encoder.open_with(options).or_cannot(ACTION)?, frames: 0 })
    }

    pub fn encode(&mut self, picture: &Picture, is_key: bool) -> Result<Bytes> {
        let (mut frame, mut packet) = (libav::frame_of(&picture.padded_to_even()), av::Packet::empty());
        frame.set_pts(Some(self.frames));
        frame.set_kind(if is_key { av::picture::Type::I } else { av::picture::Type::None });
        self.frames += 1;
        self.encoder
            .send_frame(&frame)
            .and_then(|()| self.encoder.receive_packet(&mut packet))
            .or_cannot(ACTION)?;
        Ok(Bytes::copy_from_slice(packet.data().unwrap_or_default()))
    }
}
