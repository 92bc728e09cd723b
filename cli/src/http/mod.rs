//! The `--http` server: the dashboard, live video, the status as JSON, metrics, health and control.

mod access;
mod control;
mod deadline;
mod exposition;
mod guard;
mod health;
mod metrics;
mod owner;
mod query;
mod response;
mod routes;
#[cfg(feature = "media")]
mod video;

use std::convert::Infallible;
use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::Result;
use hopcast_common::millis;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, oneshot};

use self::deadline::Deadline;
use self::guard::Guard;
use self::routes::Site;
pub use self::routes::{RelayControl, RelayState};
use crate::config::NodeConfig;
use crate::config::address::DEFAULT_HTTP_PORTS;
use crate::control::Controller;
use crate::error::{self, Error};
use crate::monitor::Monitor;

/// Requests served at once. A dashboard has two or three open.
const MAX_CLIENTS: usize = 64;

/// The most that a request's head may hold. Browsers add the cookies of every other server on localhost.
const MAX_HEAD_BYTES: usize = 64 * 1024;

const TOO_MANY_CLIENTS: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 17\r\n\r\ntoo many clients\n";

fn cannot_bind(address: SocketAddr, error: &io::Error) -> Error {
    match error.kind() {
        ErrorKind::AddrInUse => Error::new(
            error::ErrorKind::AddressInUse,
            format!(
                "TCP address {address} is in use: stop the program that has it, or choose another with --http"
            ),
        ),
        _ => Error::new(
            error::ErrorKind::System,
            format!(
                "cannot serve on {address}: {error}; give --http an address of this machine, with a port above 1023"
            ),
        ),
    }
}

/// A port that is bound, but not yet served.
pub struct Listener {
    socket: TcpListener,
    guard: Guard,
    controller: Option<Controller>,
}

impl Listener {
    /// Binds the port that a node's settings ask for, if they ask for one.
    pub fn of_node(config: &NodeConfig) -> Result<Option<Self>> {
        match config.http {
            None if config.no_http => Ok(None),
            address => Self::bind(address, config.http_hosts.clone()),
        }
    }

    /// Binds `address`, or else a default port. Failure is an error only if the user chose the address.
    pub fn bind(address: Option<SocketAddr>, hosts: Vec<String>) -> Result<Option<Self>> {
        let on_loopback = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
        let socket = match address {
            Some(address) => Some(TcpListener::bind(address).map_err(|error| cannot_bind(address, &error))?),
            None => DEFAULT_HTTP_PORTS.into_iter().find_map(on_loopback),
        };
        if socket.is_none() {
            tracing::warn!(
                "no default HTTP port is free, so there is no dashboard: choose a port with --http"
            );
        }
        Ok(socket.map(|socket| Self { socket, guard: Guard::new(hosts), controller: None }))
    }

    /// Has it serve `/control` too.
    pub fn with_control(self, controller: Controller) -> Self {
        Self { controller: Some(controller), ..self }
    }

    /// Serves on a thread of its own, so that no client can hold up forwarding.
    pub fn serve(self, monitor: Monitor, relay_control: Option<Arc<dyn RelayControl>>) -> Result<Server> {
        tracing::info!("dashboard: http://{}/", self.socket.local_addr()?);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        self.socket.set_nonblocking(true)?;
        let socket = runtime.block_on(async { tokio::net::TcpListener::from_std(self.socket) })?;
        let site = runtime.block_on(async { Site::new(monitor, relay_control, self.controller, self.guard) });
        runtime.spawn(accept(socket, Arc::new(site)));
        let (stop, stopped) = oneshot::channel();
        let thread =
            thread::Builder::new().name("http".into()).spawn(move || drop(runtime.block_on(stopped)))?;
        Ok(Server(Some((stop, thread))))
    }
}

/// Serves until it is dropped.
pub struct Server(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn accept(socket: tokio::net::TcpListener, site: Arc<Site>) {
    let slots = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((client, address)) = socket.accept().await else {
            // Out of descriptors, most likely: do not spin.
            tokio::time::sleep(millis(100)).await;
            continue;
        };
        let Ok(slot) = slots.clone().try_acquire_owned() else {
            let _ = client.into_std().and_then(|mut client| client.write_all(TOO_MANY_CLIENTS));
            continue;
        };
        let site = site.clone();
        tokio::spawn(async move {
            let deadline = Deadline::start();
            tokio::select! {
                _ = serve_client(client, SocketAddr::new(address.ip().to_canonical(), address.port()), &site, &deadline) => {}
                () = deadline.passed() => {}
            }
            drop(slot);
        });
    }
}

async fn serve_client(
    client: TcpStream,
    address: SocketAddr,
    site: &Site,
    deadline: &Deadline,
) -> hyper::Result<()> {
    // A frame of video must not wait for the acknowledgement of the one before.
    let _ = client.set_nodelay(true);
    let service = service_fn(|request: hyper::Request<_>| async move {
        Ok::<_, Infallible>(site.respond(request, address, deadline).await)
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD_BYTES);
    http.serve_connection(TokioIo::new(client), service).await
}
