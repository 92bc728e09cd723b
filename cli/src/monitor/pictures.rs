//! The newest picture of each decoder in the process.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopcast_common::playout::StreamDescription;
use hopcast_media::Shown;

use super::latest_picture::LatestPicture;
use super::stream_name::StreamName;

/// Its clones share what they know.
#[derive(Clone, Default)]
pub struct Pictures(Arc<Mutex<Vec<Arc<Screen>>>>);

/// What one decoder shows.
struct Screen {
    /// It decodes only for as long as a browser asks.
    is_preview: bool,
    latest: Mutex<Option<Arc<LatestPicture>>>,
}

impl Pictures {
    /// What a `receive` is to call with each picture that it shows.
    pub fn watcher(&self) -> impl FnMut(&StreamDescription, &Shown) + Send + use<> {
        self.add(false)
    }

    /// The same for a decoder that serves only the dashboard.
    pub fn preview_watcher(&self) -> impl FnMut(&StreamDescription, &Shown) + Send + use<> {
        self.add(true)
    }

    /// The newest picture of the first `receive` that has shown one.
    pub fn first(&self) -> Option<Arc<LatestPicture>> {
        lock(&self.0)
            .iter()
            .filter(|screen| !screen.is_preview)
            .find_map(|screen| lock(&screen.latest).clone())
    }

    /// The newest picture of a stream that is being decoded, and whether a `receive` is doing that.
    pub fn of(&self, name: &StreamName) -> Option<(Arc<LatestPicture>, bool)> {
        let screens = lock(&self.0);
        let open = screens.iter().filter(|screen| is_open(screen));
        let pictures = open.filter_map(|screen| Some((lock(&screen.latest).clone()?, !screen.is_preview)));
        pictures.filter(|(picture, _)| picture.of == *name).max_by_key(|(picture, _)| picture.since)
    }

    fn add(&self, is_preview: bool) -> impl FnMut(&StreamDescription, &Shown) + Send + use<> {
        let screen = Arc::new(Screen { is_preview, latest: Mutex::default() });
        let mut screens = lock(&self.0);
        screens.retain(is_open);
        screens.push(screen.clone());
        move |stream, shown| {
            if shown.fresh {
                let mut latest = lock(&screen.latest);
                *latest = Some(Arc::new(LatestPicture::after(latest.as_deref(), stream, shown)));
            }
        }
    }
}

/// Whether its decoder still holds it.
fn is_open(screen: &Arc<Screen>) -> bool {
    Arc::strong_count(screen) > 1
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
