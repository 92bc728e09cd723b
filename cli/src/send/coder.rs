//! Which encoder a stream gets.

use std::num::NonZero;

use anyhow::Result;
use hopcast_common::video::{Codec, VideoFormat};
use hopcast_media::Encoder;

use super::Options;

/// x264 gets a thread for each this many pixels, about a VGA picture. With fewer, threads cost more than they save.
const PIXELS_PER_THREAD: u32 = 300_000;

/// The encoder that `options` ask for.
pub fn encoder(options: &Options, video: VideoFormat) -> Result<Encoder> {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get) as u32;
    let threads = (video.width * video.height / PIXELS_PER_THREAD).clamp(1, cores);
    Ok(match options.codec {
        Codec::H264 => Encoder::h264(options.encoder, threads, video, options.max_bitrate)?,
        codec => Encoder::new(codec, video, options.max_bitrate)?,
    })
}
