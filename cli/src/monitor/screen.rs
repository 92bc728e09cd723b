//! The newest picture that a receiver has shown.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use bytes::Bytes;
use hopcast_common::time::as_millis;
use hopcast_common::video::Colour;
use hopcast_media::libav::Scaler;
use hopcast_media::{Picture, metrics, still};

use super::{Monitor, PictureStatus};

/// Wider pictures are halved until they fit, so that a viewer costs little processor time and little air.
const MAX_JPEG_WIDTH: u32 = 1024;

/// The matrix of high-definition video, numbered as in ITU-T H.273.
const BT_709: u8 = 1;

pub struct OnScreen {
    picture: Picture,
    number: u64,
    since: Instant,
    estimated_psnr: Option<f64>,
    /// Made when first asked for, and shared by all who ask.
    jpeg: OnceLock<Option<Bytes>>,
}

impl Monitor {
    /// Notes that a new picture is on the screen. Costs next to nothing while nobody watches.
    pub fn show(&self, picture: &Picture, estimated_psnr: Option<f64>) {
        let screen = &mut self.state().screen;
        let number = screen.as_ref().map_or(0, |before| before.number + 1);
        let (picture, since, jpeg) = (picture.clone(), Instant::now(), OnceLock::new());
        *screen = Some(Arc::new(OnScreen { picture, number, since, estimated_psnr, jpeg }));
    }

    /// The newest picture as a JPEG file.
    pub fn jpeg(&self) -> Option<Bytes> {
        let screen = self.state().screen.clone()?;
        screen.jpeg.get_or_init(|| encode(&screen.picture).ok().map(Bytes::from)).clone()
    }

    pub(super) fn picture_status(&self) -> Option<PictureStatus> {
        self.state().screen.as_ref().map(|screen| PictureStatus {
            number: screen.number,
            age_ms: as_millis(screen.since.elapsed()),
            estimated_psnr: screen.estimated_psnr,
            estimated_mos: screen.estimated_psnr.map(metrics::mos),
        })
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
