//! The kinds of response.

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::Body;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use serde::Serialize;

pub type Response = hyper::Response<UnsyncBoxBody<Bytes, Infallible>>;

pub fn text(code: StatusCode, line: &str) -> Response {
    body(code, "text/plain; charset=utf-8", format!("{line}\n"))
}

pub fn json(code: StatusCode, value: &impl Serialize) -> Response {
    match serde_json::to_string_pretty(value) {
        Ok(json) => body(code, "application/json", json + "\n"),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

pub fn body(code: StatusCode, content_type: &'static str, content: impl Into<Bytes>) -> Response {
    streamed(code, content_type, Full::new(content.into()))
}

pub fn streamed(
    code: StatusCode,
    content_type: &'static str,
    content: impl Body<Data = Bytes, Error = Infallible> + Send + 'static,
) -> Response {
    let mut response = Response::new(content.boxed_unsync());
    *response.status_mut() = code;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
