//! A queue between threads that is bounded in bytes. Pushing never blocks.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// What an item costs beside its data.
const OVERHEAD: usize = 128;

/// At the end, how long a thread may go without taking an item before it is left behind.
const STALL_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Sender<T> {
    items: mpsc::Sender<(T, usize)>,
    gauge: Gauge,
    limit: usize,
}

pub(super) struct Receiver<T> {
    items: mpsc::Receiver<(T, usize)>,
    gauge: Gauge,
}

/// The bytes that wait in a queue.
#[derive(Clone, Default)]
pub(super) struct Gauge(Arc<AtomicUsize>);

pub(super) fn bounded<T>(limit: usize) -> (Sender<T>, Receiver<T>) {
    let ((sender, receiver), gauge) = (mpsc::channel(), Gauge::default());
    (Sender { items: sender, gauge: gauge.clone(), limit }, Receiver { items: receiver, gauge })
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self { items: self.items.clone(), gauge: self.gauge(), limit: self.limit }
    }
}

impl<T> Sender<T> {
    /// Adds an item that holds `size` bytes, unless the queue is full. Returns whether it did.
    pub fn push(&self, item: T, size: usize) -> bool {
        self.gauge.0.load(Relaxed) < self.limit && self.force(item, size)
    }

    /// Adds an item that is rare, and must not be lost. Returns whether the receiver is still there.
    pub fn force(&self, item: T, size: usize) -> bool {
        self.gauge.0.fetch_add(size + OVERHEAD, Relaxed);
        self.items.send((item, size + OVERHEAD)).is_ok()
    }

    pub fn gauge(&self) -> Gauge {
        self.gauge.clone()
    }
}

impl<T> Receiver<T> {
    pub fn pop(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let (item, size) = self.items.recv_timeout(timeout)?;
        self.gauge.0.fetch_sub(size, Relaxed);
        Ok(item)
    }
}

impl<T> Iterator for Receiver<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.pop(Duration::MAX).ok()
    }
}

impl Gauge {
    /// Waits for the thread that empties a queue whose sender has gone. `None` if it has stalled, as on a dead disk.
    pub fn join<T>(&self, thread: JoinHandle<T>) -> Option<T> {
        let mut last = (self.0.load(Relaxed), Instant::now());
        while !thread.is_finished() {
            std::thread::sleep(Duration::from_millis(5));
            match self.0.load(Relaxed) {
                waiting if waiting != last.0 => last = (waiting, Instant::now()),
                _ if last.1.elapsed() > STALL_TIMEOUT => return None,
                _ => {}
            }
        }
        thread.join().ok()
    }
}
