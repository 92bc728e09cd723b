//! `/health`: of the node, or of one stream that it receives.

use hopcast_receiver::StreamState;
use hyper::StatusCode;
use serde::Serialize;

use super::query::Query;
use super::response::{Response, json, text};
use crate::monitor::{Receiving, STATUS_VERSION, Status, StreamName};

#[derive(Serialize)]
struct NodeHealth<'a> {
    version: u32,
    status: &'static str,
    neighbours: usize,
    receiving: Vec<StreamHealth<'a>>,
}

#[derive(Serialize)]
struct StreamHealth<'a> {
    #[serde(flatten)]
    name: StreamName,
    state: StreamState,
    summary: &'a str,
}

/// A node is healthy while it has a link that is up, and a stream while its frames are shown.
pub fn respond(status: &Status, query: &Query) -> Response {
    let neighbours = status.neighbours.iter().filter(|neighbour| neighbour.state == "up").count();
    let streams = &status.streams.receiving;
    let chosen = match query.choose(streams.iter().map(Receiving::name)) {
        Ok(chosen) => chosen,
        Err(problem) => return text(StatusCode::NOT_FOUND, &problem),
    };
    let receiving =
        streams.iter().map(|it| StreamHealth { name: it.name(), state: it.state, summary: &it.summary });
    let receiving =
        Vec::from_iter(receiving.filter(|it| chosen.as_ref().is_none_or(|name| *name == it.name)));
    let (code, status) = match chosen {
        None if neighbours == 0 => (StatusCode::SERVICE_UNAVAILABLE, "isolated"),
        Some(_) if receiving[0].state != StreamState::Live => (StatusCode::SERVICE_UNAVAILABLE, "no picture"),
        _ => (StatusCode::OK, "ok"),
    };
    json(code, &NodeHealth { version: STATUS_VERSION, status, neighbours, receiving })
}
