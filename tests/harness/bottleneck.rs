//! A UDP proxy on loopback with a drop-tail queue, whose rate, delay and loss a test can change.

#![allow(dead_code, reason = "the plugin's tests share this file, and use a part of it")]

use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

const MAX_QUEUE: Duration = Duration::from_millis(300);

/// Limits what its one client sends to a server. It stops when dropped.
pub struct Bottleneck {
    pub address: SocketAddr,
    settings: Arc<Settings>,
}

#[derive(Default)]
struct Settings {
    kbps: AtomicU64,
    delay_ms: AtomicU64,
    loses_one_in: AtomicU64,
}

impl Bottleneck {
    pub fn before(server: SocketAddr, kbps: u64) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let settings = Arc::new(Settings { kbps: kbps.into(), ..Settings::default() });
        let bottleneck = Self { address: socket.local_addr().unwrap(), settings };
        let settings = Arc::downgrade(&bottleneck.settings);
        std::thread::spawn(move || {
            let (mut client, mut queue, mut buffer) =
                (None, VecDeque::<(Instant, Vec<u8>)>::new(), [0; 2048]);
            let mut count = 0_u64;
            while let Some(settings) = settings.upgrade() {
                let [kbps, delay_ms, loses_one_in] =
                    [&settings.kbps, &settings.delay_ms, &settings.loses_one_in]
                        .map(|it| it.load(Ordering::Relaxed));
                while let Ok((length, from)) = socket.recv_from(&mut buffer) {
                    let now = Instant::now();
                    let free_at = queue.back().map_or(now, |(at, _)| now.max(*at));
                    count += u64::from(from != server);
                    if from == server {
                        client.map(|client| socket.send_to(&buffer[..length], client));
                    } else if free_at < now + MAX_QUEUE && !count.is_multiple_of(loses_one_in) {
                        client = Some(from);
                        queue.push_back((
                            free_at + Duration::from_micros(length as u64 * 8000 / kbps),
                            buffer[..length].to_vec(),
                        ));
                    }
                }
                let is_due =
                    |(at, _): &mut (Instant, _)| *at + Duration::from_millis(delay_ms) <= Instant::now();
                while let Some((_, datagram)) = queue.pop_front_if(is_due) {
                    let _ = socket.send_to(&datagram, server);
                }
                std::thread::sleep(Duration::from_micros(500));
            }
        });
        bottleneck
    }

    pub fn set_kbps(&self, kbps: u64) {
        self.settings.kbps.store(kbps, Ordering::Relaxed);
    }

    pub fn set_delay_ms(&self, delay_ms: u64) {
        self.settings.delay_ms.store(delay_ms, Ordering::Relaxed);
    }

    /// Zero loses none.
    pub fn lose_one_in(&self, datagrams: u64) {
        self.settings.loses_one_in.store(datagrams, Ordering::Relaxed);
    }
}
