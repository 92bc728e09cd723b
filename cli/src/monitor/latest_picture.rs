//! The newest picture that a receiver has shown.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use bytes::Bytes;
use hopcast_common::playout::StreamDescription;
use hopcast_common::secs;
use hopcast_common::time::as_millis;
use hopcast_common::video::Colour;
use hopcast_media::libav::Scaler;
use hopcast_media::{Picture, Shown, metrics, still};

use super::stream_name::StreamName;
use super::streams::PictureStatus;

/// An estimate is of the picture at its time. After this long frozen, or three frames' time, it says nothing.
const ESTIMATE_LIFETIME: Duration = secs(1);

/// Wider pictures are halved until they fit, so that a viewer costs little processor time and little air.
const MAX_JPEG_WIDTH: u32 = 1024;

/// The matrix of high-definition video, numbered as in ITU-T H.273.
const BT_709: u8 = 1;

pub struct LatestPicture {
    pub of: StreamName,
    pub since: Instant,
    picture: Picture,
    number: u64,
    frame_interval: Duration,
    estimated_psnr: Option<f64>,
    /// Made when first asked for, and shared by all who ask.
    jpeg: OnceLock<Option<Bytes>>,
}

impl LatestPicture {
    /// The one that follows `before`. It costs next to nothing while nobody asks for it.
    pub fn after(before: Option<&Self>, stream: &StreamDescription, shown: &Shown) -> Self {
        let number = before.map_or(0, |before| before.number + 1);
        Self {
            of: stream.into(),
            frame_interval: stream.format.video.frame_interval(),
            picture: shown.picture.clone(),
            number,
            since: Instant::now(),
            estimated_psnr: shown.estimated_psnr,
            jpeg: OnceLock::new(),
        }
    }

    pub fn jpeg(&self) -> Option<Bytes> {
        self.jpeg.get_or_init(|| encode(&self.picture).ok().map(Bytes::from)).clone()
    }

    pub fn status(&self) -> PictureStatus {
        let age = self.since.elapsed();
        let estimated_psnr =
            self.estimated_psnr.filter(|_| age < ESTIMATE_LIFETIME.max(3 * self.frame_interval));
        PictureStatus {
            of: self.of.clone(),
            number: self.number,
            age_ms: as_millis(age),
            estimated_psnr,
            estimated_mos: estimated_psnr.map(metrics::mos),
        }
    }
}

fn encode(picture: &Picture) -> hopcast_media::Result<Vec<u8>> {
    let shrink = picture.width().div_ceil(MAX_JPEG_WIDTH).next_power_of_two();
    if shrink == 1 {
        return still::jpeg(picture, Colour::default());
    }
    let small = Scaler::to(picture.width() / shrink, picture.height().div_ceil(shrink)).scale(picture)?;
    // Told outright, as the default matrix goes by the size, and the size has changed.
    still::jpeg(&small, Colour { matrix: BT_709, ..Colour::default() })
}
