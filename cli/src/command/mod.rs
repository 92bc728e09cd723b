//! The `hopcast` command: one module for each subcommand, and a few that they share.

mod ctl;
#[cfg(feature = "media")]
mod demo;
#[cfg(feature = "media")]
mod devices;
#[cfg(feature = "media")]
mod evalvid;
mod failure;
mod keygen;
mod log;
mod manual;
#[cfg(feature = "media")]
mod measure;
mod output;
mod overlay;
mod policies;
#[cfg(feature = "media")]
mod receive;
mod relay;
#[cfg(feature = "media")]
mod report;
#[cfg(feature = "media")]
mod reproduce;
mod run;
#[cfg(feature = "media")]
mod send;
#[cfg(feature = "media")]
mod sim;
mod status;
#[cfg(feature = "media")]
mod sweep;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::overlay::NodeArgs;
use self::run::Invocation;
#[cfg(feature = "media")]
pub use self::send::Transmission;
use crate::config::file::ConfigFile;
use crate::config::schema::gist;
use crate::config::verbosity::Verbosity;
use crate::error::usage;

/// Live video across a multi-hop wireless mesh.
#[derive(Parser)]
#[command(name = "hopcast", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Subcommand)]
enum Command {
    /// Stream across a small lossy mesh on this machine, and score the result
    #[cfg(feature = "media")]
    Demo(demo::Args),
    /// Print a new mesh key
    Keygen,
    /// Send a file, a camera or a network stream to other nodes
    #[cfg(feature = "media")]
    Send(Box<send::Args>),
    /// Forward other nodes' video
    Relay(NodeArgs),
    /// Play, record or pass on the video that is sent to this node
    #[cfg(feature = "media")]
    Receive(receive::Args),
    /// Be the node that a config file describes, with all that it sends and receives
    Run(NodeArgs),
    /// Show a running node's neighbours, links, routes and streams
    Status(status::Args),
    /// Change, record or pause a stream of a running node, here or across the mesh
    Ctl(ctl::Args),
    /// List this machine's cameras, encoders and radios
    #[cfg(feature = "media")]
    Devices(devices::Args),
    /// Score a received video against its source
    #[cfg(feature = "media")]
    Measure(measure::Args),
    /// Run a scenario on a simulated radio mesh
    #[cfg(feature = "media")]
    Sim(sim::Args),
    /// Run scenarios over policies, values and seeds, and compare the means
    #[cfg(feature = "media")]
    Sweep(sweep::Args),
    /// Rebuild the experiments of the papers behind the policies, and test their claims
    #[cfg(feature = "media")]
    Reproduce(reproduce::Args),
    /// Write and read EvalVid's traces and dumps
    #[cfg(feature = "media")]
    Evalvid(evalvid::Args),
    /// List the policies that --policy takes, and where each comes from
    Policies(policies::Args),
    /// Print the script that completes hopcast's commands and flags in a shell
    Completions(manual::Completions),
    /// Write the manual pages into a folder
    Man(manual::Pages),
}

impl Command {
    fn is_node(&self) -> bool {
        match self {
            #[cfg(feature = "media")]
            Self::Send(_) | Self::Receive(_) => true,
            other => matches!(other, Self::Relay(_) | Self::Run(_)),
        }
    }

    fn run(self, file: Option<ConfigFile>, arguments: Vec<OsString>) -> anyhow::Result<()> {
        match self {
            #[cfg(feature = "media")]
            Self::Demo(args) => demo::run(args),
            #[cfg(feature = "media")]
            Self::Receive(args) => receive::run(args),
            #[cfg(feature = "media")]
            Self::Send(args) => send::run(*args),
            #[cfg(feature = "media")]
            Self::Devices(args) => devices::run(args),
            #[cfg(feature = "media")]
            Self::Measure(args) => measure::run(args),
            #[cfg(feature = "media")]
            Self::Sim(args) => sim::run(args),
            #[cfg(feature = "media")]
            Self::Sweep(args) => sweep::run(args),
            #[cfg(feature = "media")]
            Self::Reproduce(args) => reproduce::run(args),
            #[cfg(feature = "media")]
            Self::Evalvid(args) => evalvid::run(args),
            Self::Policies(args) => policies::run(args),
            Self::Completions(args) => args.print(Cli::command()),
            Self::Man(args) => args.write(Cli::command()),
            Self::Keygen => keygen::run(),
            Self::Relay(args) => relay::run(&args.node),
            Self::Run(args) => run::run(Invocation { node: args.node, file, arguments }, read_again),
            Self::Status(args) => status::run(args),
            Self::Ctl(args) => ctl::run(args),
        }
    }
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let mut arguments = std::env::args_os().collect();
    let file = match overlay::apply(Cli::command(), &mut arguments) {
        Ok(file) => file,
        Err(error) => return failure::report(error),
    };
    let cli = match Cli::try_parse_from(&arguments) {
        Ok(cli) => cli,
        Err(error) => return failure::report_arguments(&error),
    };
    log::init(&cli.verbosity, cli.command.is_node());
    let status = cli.command.run(file, arguments).map_or_else(failure::report, |()| ExitCode::SUCCESS);
    log::flush();
    status
}

/// The process's `hopcast run`, with its config file as that is now.
fn read_again() -> anyhow::Result<Invocation> {
    let mut arguments = std::env::args_os().collect();
    let file = overlay::apply(Cli::command(), &mut arguments)?;
    match Cli::try_parse_from(&arguments).map(|cli| cli.command) {
        Ok(Command::Run(args)) => Ok(Invocation { node: args.node, file, arguments }),
        Ok(_) => unreachable!("only `run` reads its file again"),
        Err(error) => Err(usage(gist(&error).split_whitespace().collect::<Vec<_>>().join(" "))),
    }
}
