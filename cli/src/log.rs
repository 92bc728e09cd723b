//! Messages for people, on stderr: plain lines, as a terminal or a journal wants them.

use std::cell::RefCell;
use std::sync::Arc;
use std::{fmt, io};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// How much to say.
#[derive(clap::Args)]
#[command(next_display_order = 900)]
pub struct Verbosity {
    /// Log details that help to find a fault
    #[arg(short, long, global = true)]
    verbose: bool,
    /// Log only warnings and errors
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    quiet: bool,
}

/// Sends the process's `tracing` events to stderr.
pub fn init(verbosity: &Verbosity) {
    let level = match verbosity {
        Verbosity { verbose: true, .. } => Level::DEBUG,
        Verbosity { quiet: true, .. } => Level::WARN,
        _ => Level::INFO,
    };
    tracing_subscriber::fmt()
        .log_internal_errors(false)
        .with_max_level(level)
        .with_writer(io::stderr)
        .event_format(PlainLine)
        .init();
}

thread_local! {
    static SPEAKER: RefCell<Speaker> = const { RefCell::new(Speaker(None)) };
}

/// The stream whose name begins lines of the log. By default there is none.
#[derive(Clone, Default)]
pub struct Speaker(Option<Arc<str>>);

#[cfg(feature = "media")]
impl Speaker {
    pub fn named(stream: &str) -> Self {
        Self(Some(stream.into()))
    }

    /// Takes the lines that `work` logs on this thread as its own.
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = SPEAKER.replace(self.clone());
        let result = work();
        SPEAKER.set(before);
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
        SPEAKER.with_borrow(|Speaker(name)| name.iter().try_for_each(|name| write!(line, "{name}: ")))?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
