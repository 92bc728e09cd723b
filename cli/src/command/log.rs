//! The log on stderr, in plain lines that suit a terminal or a journal.

use std::cell::RefCell;
use std::fmt;
use std::io::{self, Write};
use std::sync::{Arc, OnceLock};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::config::verbosity::Verbosity;
use crate::line_writer::{Entry, FLUSH_TIMEOUT, LineWriter};

/// How much of a node's log may wait for stderr: some ten thousand lines.
const MAX_QUEUED_BYTES: usize = 1 << 20;

/// There is none unless the command is a node.
static QUEUE: OnceLock<LineWriter> = OnceLock::new();

/// Sends the process's `tracing` events to stderr. A node's go through a queue, since it must not wait for them.
pub fn init(verbosity: &Verbosity, is_node: bool) {
    if let Some(Ok(queue)) = is_node.then(|| LineWriter::start("log", MAX_QUEUED_BYTES, write_entry)) {
        QUEUE.get_or_init(|| queue);
    }
    tracing_subscriber::fmt()
        .log_internal_errors(false)
        .with_max_level(verbosity.level())
        .with_writer(|| Log)
        .event_format(PlainLine)
        .init();
}

/// Adds a whole line.
pub fn write(line: Vec<u8>) {
    match QUEUE.get() {
        Some(queue) => drop(queue.push(line)),
        None => write_entry(Entry::Line(line)),
    }
}

/// Waits for the lines that are queued, and returns whether stderr took them.
pub fn flush() -> bool {
    QUEUE.get().is_none_or(|queue| queue.flush(FLUSH_TIMEOUT))
}

fn write_entry(entry: Entry) {
    let line = match entry {
        Entry::Line(line) => line,
        Entry::Lost(count) => {
            format!("warning: {count} lines are missing here, as stderr was not taking them\n").into()
        }
    };
    // With stderr closed there is nobody left to tell.
    let _ = io::stderr().write_all(&line);
}

/// `tracing` gives it each line in one call.
struct Log;

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        write(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

thread_local! {
    static PREFIX: RefCell<LogPrefix> = const { RefCell::new(LogPrefix(None)) };
}

/// The stream whose name begins lines of the log. By default there is none.
#[derive(Clone, Default)]
pub struct LogPrefix(Option<Arc<str>>);

#[cfg(feature = "media")]
impl LogPrefix {
    pub fn named(stream: &str) -> Self {
        Self(Some(stream.into()))
    }

    /// That of the calling thread, for a thread that it starts.
    pub fn current() -> Self {
        PREFIX.with_borrow(Self::clone)
    }

    /// Prefixes each line that `work` logs on this thread.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = PREFIX.replace(self.clone());
        let result = work();
        PREFIX.set(before);
        result
    }
}

struct PlainLine;

impl<S, N> FormatEvent<S, N> for PlainLine
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            Level::INFO => "",
            _ => "debug: ",
        })?;
        if event.metadata().target() != crate::monitor::NODE_EVENT {
            PREFIX
                .with_borrow(|LogPrefix(name)| name.iter().try_for_each(|name| write!(line, "{name}: ")))?;
        }
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
