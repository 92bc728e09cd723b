//! The handler of each path.

use std::net::SocketAddr;
use std::sync::Arc;

use hopcast_common::Name;
use hyper::body::Incoming;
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
use super::{access, control, exposition, health, metrics};
use crate::control::Controller;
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
    /// The demo has none.
    controller: Option<Controller>,
    guard: Guard,
    #[cfg(feature = "media")]
    video: Video,
}

#[derive(Serialize)]
struct StatusPage {
    #[serde(flatten)]
    status: Status,
    relays: Vec<RelayState>,
    /// Whether `/control` is served.
    controllable: bool,
}

impl Site {
    /// Call it on the server's runtime.
    pub fn new(
        monitor: Monitor,
        relay_control: Option<Arc<dyn RelayControl>>,
        controller: Option<Controller>,
        guard: Guard,
    ) -> Self {
        Self {
            #[cfg(feature = "media")]
            video: Video::start(monitor.clone()),
            monitor,
            relay_control,
            controller,
            guard,
        }
    }

    pub async fn respond(
        &self,
        request: Request<Incoming>,
        client: SocketAddr,
        deadline: &Deadline,
    ) -> Response {
        let mut response = self.route(request, client, deadline).await;
        for (name, value) in HEADERS {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }

    async fn route(&self, request: Request<Incoming>, client: SocketAddr, deadline: &Deadline) -> Response {
        if let Err(reason) = self.guard.check(&request) {
            return text(StatusCode::FORBIDDEN, reason);
        }
        let (path, query) = (request.uri().path(), Query::parse(request.uri().query().unwrap_or_default()));
        let bad_query = |problem: String| text(StatusCode::BAD_REQUEST, &problem);
        let token = || self.controller.as_ref().and_then(|controller| controller.permissions().token);
        match (request.method(), &self.controller) {
            (&Method::GET | &Method::HEAD | &Method::POST, Some(controller)) if control::serves(path) => {
                match access::refusal(request.headers(), client.ip(), token().as_ref()) {
                    Some(refusal) => refusal,
                    None => control::respond(controller, request, client).await,
                }
            }
            (&Method::GET | &Method::HEAD, _) => match query {
                Ok(query) => self.get(path, &query, deadline).await,
                Err(problem) => bad_query(problem),
            },
            #[cfg(feature = "media")]
            (&Method::POST, _) if path == "/live/key-frame" => {
                query.map_or_else(bad_query, |query| self.video.request_key_frame(&query))
            }
            // These were released without a token, so they need one only where the operator has given one.
            (&Method::POST, _) => token()
                .and_then(|token| access::refusal(request.headers(), client.ip(), Some(&token)))
                .or_else(|| self.switch(path))
                .or_else(|| self.set_viewpoint(path))
                .unwrap_or_else(not_found),
            _ => text(StatusCode::METHOD_NOT_ALLOWED, "use GET or POST"),
        }
    }

    async fn get(&self, path: &str, query: &Query, deadline: &Deadline) -> Response {
        match path {
            "/status.json" => {
                let (relays, controllable) = (self.relays(), self.controller.is_some());
                self.with_status(|status| json(StatusCode::OK, &StatusPage { status, relays, controllable }))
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
