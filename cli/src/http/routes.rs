//! The handler of each path.

use std::sync::Arc;

use hopcast_common::Name;
use hyper::header::HeaderValue;
use hyper::{Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use serde::Serialize;

use super::deadline::Deadline;
use super::guard::Guard;
use super::query::Query;
use super::response::{Response, body, json, text};
#[cfg(feature = "media")]
use super::video::Video;
use super::{exposition, health, metrics};
use crate::dashboard;
use crate::monitor::{Monitor, Status};

/// On every response: nothing is cached, loaded from elsewhere, or usable inside another page.
const HEADERS: [(&str, &str); 4] = [
    ("cache-control", "no-store"),
    (
        "content-security-policy",
        "default-src 'self'; img-src 'self' blob: data:; media-src blob:; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

/// Relays that a visitor may stop and restore. Only the demo has any.
pub trait RelayControl: Send + Sync {
    /// The relays.
    fn relays(&self) -> Vec<RelayState>;

    /// Stops or restores one of them.
    fn switch(&self, relay: &Name, on: bool) -> anyhow::Result<()>;
}

#[derive(Serialize)]
pub struct RelayState {
    pub name: Name,
    pub running: bool,
}

pub struct Site {
    monitor: Monitor,
    relay_control: Option<Arc<dyn RelayControl>>,
    guard: Guard,
    #[cfg(feature = "media")]
    video: Video,
}

#[derive(Serialize)]
struct StatusPage {
    #[serde(flatten)]
    status: Status,
    relays: Vec<RelayState>,
}

impl Site {
    /// Call it on the server's runtime.
    pub fn new(monitor: Monitor, relay_control: Option<Arc<dyn RelayControl>>, guard: Guard) -> Self {
        Self {
            #[cfg(feature = "media")]
            video: Video::start(monitor.clone()),
            monitor,
            relay_control,
            guard,
        }
    }

    pub async fn respond(&self, request: Request<()>, deadline: &Deadline) -> Response {
        let (path, query) = (request.uri().path(), Query::parse(request.uri().query().unwrap_or_default()));
        let bad_query = |problem: String| text(StatusCode::BAD_REQUEST, &problem);
        let mut response = match (self.guard.check(&request), request.method()) {
            (Err(reason), _) => text(StatusCode::FORBIDDEN, reason),
            (_, &Method::GET | &Method::HEAD) => match query {
                Ok(query) => self.get(path, &query, deadline).await,
                Err(problem) => bad_query(problem),
            },
            #[cfg(feature = "media")]
            (_, &Method::POST) if path == "/live/key-frame" => {
                query.map_or_else(bad_query, |query| self.video.request_key_frame(&query))
            }
            (_, &Method::POST) => {
                self.switch(path).or_else(|| self.set_viewpoint(path)).unwrap_or_else(not_found)
            }
            _ => text(StatusCode::METHOD_NOT_ALLOWED, "use GET or POST"),
        };
        for (name, value) in HEADERS {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }

    async fn get(&self, path: &str, query: &Query, deadline: &Deadline) -> Response {
        match path {
            "/status.json" => {
                self.with_status(|status| json(StatusCode::OK, &StatusPage { status, relays: self.relays() }))
            }
            "/metrics" => self.with_status(|status| {
                body(StatusCode::OK, exposition::CONTENT_TYPE, metrics::render(&status))
            }),
            "/health" => self.with_status(|status| health::respond(&status, query)),
            #[cfg(feature = "media")]
            "/picture.jpg" => self.video.picture(query).await,
            #[cfg(feature = "media")]
            "/live" => self.video.live(query, deadline),
            _ => dashboard::asset(path)
                .map_or_else(not_found, |(kind, bytes)| body(StatusCode::OK, kind, bytes)),
        }
    }

    /// `/viewpoint/DEGREES`.
    fn set_viewpoint(&self, path: &str) -> Option<Response> {
        Some(match percent_decode_str(path.strip_prefix("/viewpoint/")?).decode_utf8_lossy().parse() {
            Ok(viewpoint) if self.monitor.set_viewpoint(viewpoint) => {
                body(StatusCode::NO_CONTENT, "text/plain", "")
            }
            Ok(_) => text(StatusCode::CONFLICT, "this node receives nothing, so it has no viewpoint"),
            Err(error) => text(StatusCode::BAD_REQUEST, &error.to_string()),
        })
    }

    /// `/relays/NAME/stop` and `/relays/NAME/restore`.
    fn switch(&self, path: &str) -> Option<Response> {
        let (name, on) = match path.strip_prefix("/relays/")?.rsplit_once('/')? {
            (name, "stop") => (name, false),
            (name, "restore") => (name, true),
            _ => return None,
        };
        let name = percent_decode_str(name).decode_utf8().ok()?;
        let relay = self.relays().into_iter().find(|relay| relay.name.as_str() == name)?;
        Some(match self.relay_control.as_ref()?.switch(&relay.name, on) {
            Ok(()) => body(StatusCode::NO_CONTENT, "text/plain", ""),
            Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        })
    }

    fn with_status(&self, respond: impl FnOnce(Status) -> Response) -> Response {
        self.monitor
            .status()
            .map_or_else(|| text(StatusCode::SERVICE_UNAVAILABLE, "the node is starting"), respond)
    }

    fn relays(&self) -> Vec<RelayState> {
        self.relay_control.as_ref().map(|relay_control| relay_control.relays()).unwrap_or_default()
    }
}

fn not_found() -> Response {
    text(StatusCode::NOT_FOUND, "no such page: try /, /status.json, /metrics or /health")
}
