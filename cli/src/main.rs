//! The `hopcast` command: one module for each subcommand, and a few that they share.

#[cfg(feature = "media")]
mod evalvid;
mod failure;
mod log;
#[cfg(feature = "media")]
mod measure;
mod node;
mod output;
#[cfg(feature = "media")]
mod report;
mod stop;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Live video across a multi-hop wireless mesh.
#[derive(Parser)]
#[command(name = "hopcast", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: log::Verbosity,
}

#[derive(Subcommand)]
enum Command {
    /// Score a received video against its source
    #[cfg(feature = "media")]
    Measure(measure::Args),
    /// Write and read EvalVid's traces and dumps
    #[cfg(feature = "media")]
    Evalvid(evalvid::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        match self {
            #[cfg(feature = "media")]
            Self::Measure(args) => measure::run(args),
            #[cfg(feature = "media")]
            Self::Evalvid(args) => evalvid::run(args),
        }
    }
}

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return failure::report_arguments(&error),
    };
    log::init(&cli.verbosity);
    cli.command.run().map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS)
}
