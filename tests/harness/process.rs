//! A child process whose output is kept, and which does not outlive its test.

use std::fs;
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{TIMEOUT, poll};

/// A running program. Dropping it kills it.
pub struct Process {
    child: Child,
    description: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    /// Starts a program and keeps its stdout and stderr.
    pub fn spawn(command: &mut Command) -> Self {
        let stdout = NamedTempFile::new().unwrap();
        Self::start(command.stdout(stdout.reopen().unwrap()), stdout)
    }

    /// Starts a program whose stdout the caller has directed, and keeps its stderr.
    pub fn spawn_redirected(command: &mut Command) -> Self {
        Self::start(command, NamedTempFile::new().unwrap())
    }

    fn start(command: &mut Command, stdout: NamedTempFile) -> Self {
        let stderr = NamedTempFile::new().unwrap();
        let description = format!("{:?} {:?}", command.get_program(), command.get_args().collect::<Vec<_>>());
        let child = command.stderr(stderr.reopen().unwrap()).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot run {description}: {error}"));
        Self { child, description, stdout, stderr }
    }

    /// The child, for its pipes and its id.
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// What it has written to stderr so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Waits until stderr holds `text`.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        poll(TIMEOUT, || (self.log().contains(text) || !self.is_running()).then_some(()));
        assert!(self.log().contains(text), "{} never logged {text:?}", self.description);
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(mut self) -> Ended {
        let status = poll(TIMEOUT, || self.child.try_wait().unwrap());
        let status = status.unwrap_or_else(|| panic!("{} did not end", self.description));
        Ended { code: status.code(), stdout: fs::read(&self.stdout).unwrap(), stderr: self.log() }
    }

    /// Sends SIGHUP.
    pub fn hang_up(&self) {
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGHUP).unwrap();
    }

    /// Sends SIGINT, as Ctrl-C does, and waits for it to exit.
    #[track_caller]
    pub fn interrupt(self) -> Ended {
        self.signal(Signal::SIGINT)
    }

    /// Sends a signal and waits for it to exit.
    #[track_caller]
    pub fn signal(mut self, signal: Signal) -> Ended {
        if self.is_running() {
            kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
        }
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- stderr of {}\n{}", self.description, self.log());
        }
    }
}

/// A program's exit status and output.
pub struct Ended {
    /// `None` if a signal killed it.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ended {
    /// Asserts exit status 0.
    #[track_caller]
    pub fn success(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    /// Asserts this exit status, and that the log is one line: an error, which is returned.
    #[track_caller]
    pub fn error(&self, code: i32) -> &str {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        assert!(self.stderr.starts_with("error: ") && self.stderr.lines().count() == 1, "{}", self.stderr);
        self.stderr.trim_end()
    }

    /// Stdout as text.
    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// Stdout, which must be one JSON value and nothing else.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}", self.text()))
    }
}
