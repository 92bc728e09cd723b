//! Asks a running node over HTTP.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use hopcast_common::secs;
use serde::Deserialize;

use crate::config::address::DEFAULT_HTTP_PORTS;
use crate::monitor::STATUS_VERSION;

pub const NO_LOCAL_NODE: &str = "no node is running on this machine: start one, or give its --http address";

const HTTP_TIMEOUT: Duration = secs(5);

/// The server's own limit on a request, which may have to cross the mesh.
const COMMAND_TIMEOUT: Duration = secs(10);

/// Many times the status of the largest mesh.
const MAX_REPLY_BYTES: u64 = 32 << 20;

/// A node's status, and where it came from.
pub struct Response {
    pub address: SocketAddr,
    pub name: String,
    pub json: String,
}

#[derive(Deserialize)]
struct StatusHeader {
    version: u32,
    name: String,
}

/// The status of the node that serves at `address`.
pub fn from(address: SocketAddr) -> Result<Response> {
    let reply = exchange(address, "GET /status.json", &[], "", HTTP_TIMEOUT).map_err(|error| {
        anyhow!(
            "no node answers at {address}: {error}; give --http the address that the node logged at its start"
        )
    })?;
    let not_a_node = || format!("what answers at {address} is not a hopcast node: check --http");
    let (code, json) = reply.with_context(not_a_node)?;
    if code == 503 {
        bail!("the server at {address} is busy or starting: try again");
    }
    let StatusHeader { version, name } = serde_json::from_str(&json).ok().with_context(not_a_node)?;
    if version != STATUS_VERSION {
        bail!(
            "the node at {address} gives version {version} of the status, not {STATUS_VERSION}: use its own hopcast"
        );
    }
    Ok(Response { address, name, json: json.trim_end().to_owned() })
}

/// The status of each node on this machine that was given no `--http`.
pub fn from_default_ports() -> Vec<Response> {
    DEFAULT_HTTP_PORTS.filter_map(|port| from((Ipv4Addr::LOCALHOST, port).into()).ok()).collect()
}

/// Makes a request such as `POST /path`, and returns the status code and the body.
pub fn request(address: SocketAddr, line: &str, headers: &[String], body: &str) -> Result<(u16, String)> {
    exchange(address, line, headers, body, COMMAND_TIMEOUT)?.context("the connection was closed")
}

/// `None` if the reply is not HTTP. This is HTTP/1.0, so that the body is simply whatever follows the head.
fn exchange(
    address: SocketAddr,
    line: &str,
    headers: &[String],
    body: &str,
    timeout: Duration,
) -> io::Result<Option<(u16, String)>> {
    let mut stream = TcpStream::connect_timeout(&address, HTTP_TIMEOUT)?;
    stream.set_read_timeout(Some(timeout))?;
    let (headers, length) = (String::from_iter(headers.iter().map(|it| format!("{it}\r\n"))), body.len());
    let request =
        format!("{line} HTTP/1.0\r\nHost: {address}\r\n{headers}Content-Length: {length}\r\n\r\n{body}");
    stream.write_all(request.as_bytes())?;
    let mut reply = Vec::new();
    stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply).map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => io::ErrorKind::TimedOut.into(),
        _ => error,
    })?;
    let parts = str::from_utf8(&reply).ok().and_then(|reply| reply.split_once("\r\n\r\n"));
    Ok(parts.and_then(|(head, body)| Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))))
}
