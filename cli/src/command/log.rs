//! The log on stderr, in plain lines that suit a terminal or a journal.

use std::cell::RefCell;
use std::sync::Arc;
use std::{fmt, io};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::config::verbosity::Verbosity;

/// Sends the process's `tracing` events to stderr.
pub fn init(verbosity: &Verbosity) {
    tracing_subscriber::fmt()
        .log_internal_errors(false)
        .with_max_level(verbosity.level())
        .with_writer(io::stderr)
        .event_format(PlainLine)
        .init();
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
