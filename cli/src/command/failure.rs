//! How a command ends badly: one line on stderr, and exit status 1, or 2 for wrong usage.

use std::panic;
use std::process::{self, ExitCode};

use super::log;
use crate::config::schema::gist;
use crate::error::{Error, ErrorKind};

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;

/// Tells the user why the command failed.
pub fn report(error: anyhow::Error) -> ExitCode {
    let error = Error::flatten(error);
    say(&error.to_string());
    ExitCode::from(if error.kind() == ErrorKind::Config { WRONG_USAGE } else { FAILED })
}

/// Tells the user what is wrong with the arguments, or shows the help that they asked for.
pub fn report_arguments(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
    {
        error.exit();
    }
    say(&format!("{} (see --help)", gist(error)));
    ExitCode::from(WRONG_USAGE)
}

/// Makes a panic on any thread end the process, so that a supervisor restarts it.
pub fn exit_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if log::flush() {
            report(panic);
        }
        process::exit(FAILED.into());
    }));
}

fn say(message: &str) {
    let lines: Vec<&str> = message.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    log::write(format!("error: {}\n", lines.join(" ")).into());
}
