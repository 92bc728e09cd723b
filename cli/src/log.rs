//! Messages for people, on stderr: plain lines, as a terminal or a journal wants them.

use std::cell::RefCell;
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
    static PREFIX: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Begins this thread's lines with the name of the stream that it works on.
pub fn speak_for(stream: &str) {
    PREFIX.set(format!("{stream}: "));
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
        PREFIX.with_borrow(|prefix| line.write_str(prefix))?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
