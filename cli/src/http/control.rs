//! `/control`: commands as HTTP requests.

use std::net::SocketAddr;
use std::path::PathBuf;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};

use super::access::is_local;
use super::owner::is_own_user;
use super::query::pairs;
use super::response::{Response, json, text};
use crate::control::{Action, Cause, Command, Controller, Refusal, StreamReport, parse_position};

/// Several times the longest command.
const MAX_BODY_BYTES: usize = 8192;

/// Whether the path is one of those here.
pub fn serves(path: &str) -> bool {
    path == "/control" || path.starts_with("/control/")
}

pub async fn respond(controller: &Controller, request: Request<Incoming>, client: SocketAddr) -> Response {
    match submit(controller, request, client).await {
        Ok(report) => json(StatusCode::OK, &report),
        Err(Refusal { cause, reason }) => text(status_of(cause), &reason),
    }
}

fn status_of(cause: Cause) -> StatusCode {
    match cause {
        Cause::Invalid => StatusCode::BAD_REQUEST,
        Cause::Forbidden => StatusCode::FORBIDDEN,
        Cause::Unknown => StatusCode::NOT_FOUND,
        Cause::Impossible => StatusCode::CONFLICT,
        Cause::Unreachable => StatusCode::GATEWAY_TIMEOUT,
    }
}

async fn submit(
    controller: &Controller,
    request: Request<Incoming>,
    client: SocketAddr,
) -> Result<StreamReport, Refusal> {
    let invalid = |problem: &str| Cause::Invalid.because(problem);
    let (head, body) = request.into_parts();
    let mut values = Vec::from_iter(pairs(head.uri.query().unwrap_or_default()));
    // Only the query says where a command goes, so that no setting can.
    let mut take = |name| Some(values.remove(values.iter().position(|(key, _)| key == name)?).1);
    let stream = take("stream").ok_or_else(|| invalid("name the stream, as in ?stream=video"))?;
    let node =
        take("node").map(|node| node.parse()).transpose().map_err(|error| Cause::Invalid.because(error))?;
    // The node's own user could write there anyway.
    let is_trusted = || is_local(&head.headers, client.ip()) && is_own_user(client);
    let working_folder = take("working_folder").filter(|_| is_trusted()).map(PathBuf::from);

    let body = Limited::new(body, MAX_BODY_BYTES).collect().await;
    let body = body
        .map_err(|_| invalid(&format!("send a whole form of at most {MAX_BODY_BYTES} bytes")))?
        .to_bytes();
    values.extend(pairs(String::from_utf8_lossy(&body).trim()));
    let action = action(&head.method, head.uri.path(), &values).map_err(invalid)?;
    controller.submit(node, Command { stream, asker: client.ip().to_string(), action }, working_folder).await
}

fn action(method: &Method, path: &str, values: &[(String, String)]) -> Result<Action, &'static str> {
    let verb = path.strip_prefix("/control").unwrap_or(path);
    Ok(match (method == Method::POST, verb, values) {
        (false, "", _) => Action::Get,
        (false, ..) => return Err("use POST for a change, and GET /control to read"),
        (_, "/set", _) => Action::Set(values.iter().map(|(key, value)| format!("{key}={value}")).collect()),
        (_, "/record/start", [(key, file)]) if key == "file" => Action::StartRecording(file.clone()),
        (_, "/record/start", _) => return Err("give one value, like file=gate.mp4"),
        (_, "/seek", [(key, time)]) if key == "time" => Action::Seek(parse_position(time)?),
        (_, "/seek", _) => return Err("give one value, like time=90s"),
        (_, "/record/stop", []) => Action::StopRecording,
        (_, "/pause", []) => Action::Pause,
        (_, "/resume", []) => Action::Resume,
        (_, "/next", []) => Action::Next,
        (_, "/record/stop" | "/pause" | "/resume" | "/next", _) => {
            return Err("give only `stream` and `node`");
        }
        _ => return Err("no such command: try set, record/start, record/stop, pause, resume, seek or next"),
    })
}
