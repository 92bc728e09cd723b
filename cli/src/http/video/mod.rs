//! Video for browsers: every stream that reaches the node, as it was coded, and pictures where that will not do.
//!
//! Nothing is packed or decoded while no browser asks. All streams share one response, since a browser opens
//! only six connections to a server.

mod arrival;
mod audience;
mod feed;
mod preview;
mod record;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hopcast_common::video::Codec;
use hopcast_common::{millis, secs};
use hopcast_media::fmp4::Fragmenter;
use hyper::StatusCode;

use self::arrival::{Arrival, arrivals};
use self::audience::{Audience, MAX_BROWSERS};
use self::feed::Feed;
use self::preview::Preview;
use super::deadline::Deadline;
use super::query::Query;
use super::response::{Response, body, streamed, text};
use crate::monitor::{Monitor, StreamName};

/// How often feeds are started and stopped, and browsers told the time.
const REVIEW_INTERVAL: Duration = millis(250);

/// A feed or a preview outlasts its last use by this much, so that a page that reloads does not start it again.
const LINGER: Duration = secs(5);

/// The most streams that are decoded only for browsers.
const MAX_PREVIEWS: usize = 16;

/// How long a request waits for a preview's first picture, which takes a key frame.
const FIRST_PICTURE_TIMEOUT: Duration = secs(3);

#[derive(Clone)]
pub struct Video {
    monitor: Monitor,
    audience: Audience,
    running: Arc<Mutex<Running>>,
}

/// Each with the time of its last use.
#[derive(Default)]
struct Running {
    feeds: BTreeMap<StreamName, (Feed, Instant)>,
    previews: BTreeMap<StreamName, (Preview, Instant)>,
}

impl Video {
    /// Call it on the server's runtime.
    pub fn start(monitor: Monitor) -> Self {
        let video = Self { monitor, audience: Audience::new(), running: Arc::default() };
        let reviewed = video.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(REVIEW_INTERVAL).await;
                reviewed.review();
            }
        });
        video
    }

    /// `/live`.
    pub fn live(&self, query: &Query, deadline: &Deadline) -> Response {
        let named = [("h264", Codec::H264), ("h265", Codec::H265)].into_iter();
        let codecs =
            named.filter(|(name, _)| query.codecs.iter().any(|it| it == name)).map(|(_, codec)| codec);
        let Some(records) = self.audience.join(codecs.collect(), deadline.clone()) else {
            return text(
                StatusCode::SERVICE_UNAVAILABLE,
                &format!("at most {MAX_BROWSERS} browsers are sent video"),
            );
        };
        self.review();
        streamed(StatusCode::OK, "application/octet-stream", records)
    }

    /// `POST /live/key-frame`.
    pub fn request_key_frame(&self, query: &Query) -> Response {
        let feeds = &self.running().feeds;
        if let Ok(Some(name)) = query.choose(feeds.keys().cloned()) {
            feeds[&name].0.request_key_frame();
        }
        body(StatusCode::NO_CONTENT, "text/plain", "")
    }

    /// `/picture.jpg`.
    pub async fn picture(&self, query: &Query) -> Response {
        let (pictures, known) = (self.monitor.pictures(), arrivals(&self.monitor));
        let picture = match query.choose(known.iter().map(|it| it.name.clone())) {
            Err(problem) => return text(StatusCode::NOT_FOUND, &problem),
            Ok(None) => pictures.first(),
            Ok(Some(name)) => {
                let is_played = pictures
                    .of(&name)
                    .is_some_and(|(it, is_played)| is_played && it.since.elapsed() < secs(1));
                let arrival = known.iter().find(|it| it.name == name && it.is_live && !is_played);
                if let Some(Err(problem)) = arrival.map(|arrival| self.keep_preview(arrival)) {
                    return text(StatusCode::SERVICE_UNAVAILABLE, &problem);
                }
                let asked = Instant::now();
                while arrival.is_some()
                    && pictures.of(&name).is_none()
                    && asked.elapsed() < FIRST_PICTURE_TIMEOUT
                {
                    tokio::time::sleep(millis(20)).await;
                }
                pictures.of(&name).map(|(picture, _)| picture)
            }
        };
        // On another thread, as it takes longer than a frame of video may wait.
        let encoded = tokio::task::spawn_blocking(|| picture.and_then(|it| Some((it.jpeg()?, it.since))));
        let Ok(Some((jpeg, since))) = encoded.await else {
            return text(StatusCode::NOT_FOUND, "this node has shown no picture");
        };
        let mut response = body(StatusCode::OK, "image/jpeg", jpeg);
        response.headers_mut().insert("x-hopcast-age-ms", (since.elapsed().as_millis() as u64).into());
        response
    }

    fn keep_preview(&self, arrival: &Arrival) -> Result<(), String> {
        let previews = &mut self.running().previews;
        let preview = match previews.remove(&arrival.name) {
            Some((preview, _)) => preview,
            None if previews.len() >= MAX_PREVIEWS => {
                return Err(format!("at most {MAX_PREVIEWS} streams are decoded for browsers"));
            }
            None => Preview::start(arrival, &self.monitor).map_err(|error| error.to_string())?,
        };
        previews.insert(arrival.name.clone(), (preview, Instant::now()));
        Ok(())
    }

    fn review(&self) {
        let (now, running) = (Instant::now(), &mut *self.running());
        if self.audience.tell_time() {
            let wanted = |it: &Arrival| Fragmenter::takes(it.codec) && self.audience.decodes(it.codec);
            for arrival in arrivals(&self.monitor).into_iter().filter(wanted) {
                let start = || (Feed::start(&arrival, self.audience.clone()), now);
                running.feeds.entry(arrival.name.clone()).or_insert_with(start).1 = now;
            }
        }
        running.feeds.retain(|_, (_, used)| now - *used < LINGER);
        running.previews.retain(|_, (_, used)| now - *used < LINGER);
    }

    fn running(&self) -> MutexGuard<'_, Running> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
