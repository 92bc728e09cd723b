//! Where video comes from.

mod colour;
mod demuxer;
mod file;
mod generated;
mod orientation;
mod timeline;

pub use file::VideoFile;
pub use generated::Generated;

use hopcast_common::video::VideoFormat;

/// `format` at another size, with the pixel aspect that keeps the picture's shape.
fn resized(format: VideoFormat, width: u32, height: u32) -> VideoFormat {
    let stretch = ffmpeg_next::Rational((format.width * height) as i32, (format.height * width) as i32);
    let aspect = (crate::libav::rational(format.pixel_aspect) * stretch).reduce_with_limit(u16::MAX.into());
    let pixel_aspect = crate::libav::fraction(aspect.unwrap_or_else(|nearest| nearest));
    VideoFormat { width, height, pixel_aspect: pixel_aspect.unwrap_or(format.pixel_aspect), ..format }
}
