//! How a command ends badly: one line on stderr, and exit status 1, or 2 for wrong usage.

use std::io::{self, Write};
use std::panic;
use std::process::{self, ExitCode};

use clap::error::ErrorKind;

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongUsage(String);

/// An error in the command line that the argument parser could not see.
pub fn usage(message: impl Into<String>) -> anyhow::Error {
    WrongUsage(message.into()).into()
}

/// Tells the user why the command failed.
pub fn report(error: &anyhow::Error) -> ExitCode {
    say(&with_causes(error));
    ExitCode::from(if error.is::<WrongUsage>() { WRONG_USAGE } else { FAILED })
}

/// Tells the user what is wrong with the arguments, or shows the help that they asked for.
pub fn report_arguments(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    say(&format!("{} (see --help)", gist(error)));
    ExitCode::from(WRONG_USAGE)
}

/// What the argument parser found wrong, without its summary of usage.
pub fn gist(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs: Vec<&str> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .take_while(|paragraph| !paragraph.starts_with("Usage:") && !paragraph.starts_with("For more"))
        .collect();
    paragraphs.join(";\n").trim_end().to_owned()
}

/// Makes a panic on any thread end the process, so that a supervisor restarts it rather than keep a husk.
pub fn exit_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        process::exit(FAILED.into());
    }));
}

/// The error and its causes, leaving out those that it already quotes.
pub fn with_causes(error: &anyhow::Error) -> String {
    error.chain().skip(1).map(ToString::to_string).fold(error.to_string(), |text, cause| {
        if text.contains(&cause) { text } else { format!("{text}: {cause}") }
    })
}

fn say(message: &str) {
    let lines: Vec<&str> = message.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    // With stderr closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "error: {}", lines.join(" "));
}

#[cfg(test)]
mod tests {
    use anyhow::anyhow;

    use super::*;

    #[test]
    fn a_cause_is_told_once() {
        let error = anyhow!("disk full").context("cannot write: disk full").context("recording");
        assert_eq!(with_causes(&error), "recording: cannot write: disk full");
    }
}
