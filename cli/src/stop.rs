//! Graceful shutdown of a command's threads, as on Ctrl-C.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fs, process, thread};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

/// What a shell reports for a command that Ctrl-C killed.
const EXIT_INTERRUPTED: i32 = 130;

/// `timeout` and some supervisors signal a process and then its group. That is one request, not two.
const SIGNAL_DEBOUNCE: Duration = Duration::from_millis(300);

/// A request to stop, shared by all its clones. It cannot be withdrawn.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    /// A request that Ctrl-C, SIGTERM or SIGHUP makes, unless `nohup` has been used against the last. A second
    /// Ctrl-C or SIGTERM ends the process at once.
    pub(crate) fn on_signal() -> Result<Self> {
        let stop = Self::default();
        let (requester, heeds_hang_up) = (stop.clone(), !is_ignored(SignalKind::hangup()));
        stop.listen(heeds_hang_up.then_some(move || requester.request()))
    }

    /// As [`Stop::on_signal`], but SIGHUP is passed on. Those that come before one is taken count as one.
    pub(crate) fn on_signal_except_hang_up() -> Result<(Self, Receiver<()>)> {
        let (sender, hang_ups) = mpsc::sync_channel(1);
        Ok((Self::default().listen(Some(move || sender.try_send(()).unwrap_or_default()))?, hang_ups))
    }

    fn listen(self, on_hang_up: Option<impl Fn() + Send + 'static>) -> Result<Self> {
        let listen = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let signals = runtime.block_on(async {
                if let Some(act) = on_hang_up {
                    let mut hang_up = signal(SignalKind::hangup())?;
                    tokio::spawn(async move {
                        while hang_up.recv().await.is_some() {
                            act();
                        }
                    });
                }
                std::io::Result::Ok((signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
            })?;
            std::io::Result::Ok((runtime, signals))
        };
        let (runtime, (mut interrupt, mut terminate)) = listen().context("cannot listen for Ctrl-C")?;
        let mut next_signal = async move || {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        };
        let requester = self.clone();
        thread::Builder::new().name("signals".into()).spawn(move || {
            runtime.block_on(async {
                next_signal().await;
                requester.request();
                let _ = tokio::time::timeout(SIGNAL_DEBOUNCE, async {
                    loop {
                        next_signal().await;
                    }
                })
                .await;
                next_signal().await;
            });
            process::exit(EXIT_INTERRUPTED)
        })?;
        Ok(self)
    }

    /// Makes the request.
    pub fn request(&self) {
        *self.requested() = true;
        self.0.1.notify_all();
    }

    /// Whether the request has been made.
    pub fn is_requested(&self) -> bool {
        *self.requested()
    }

    /// Sleeps until the request is made.
    pub fn wait(&self) {
        drop(self.0.1.wait_while(self.requested(), |requested| !*requested));
    }

    /// Sleeps for `span`, or until the request is made. Returns whether it has been.
    pub fn wait_for(&self, span: Duration) -> bool {
        drop(self.0.1.wait_timeout_while(self.requested(), span, |requested| !*requested));
        self.is_requested()
    }

    fn requested(&self) -> MutexGuard<'_, bool> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the process was started with this signal ignored.
fn is_ignored(signal: SignalKind) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal.as_raw_value() - 1) & 1 == 1)
}
