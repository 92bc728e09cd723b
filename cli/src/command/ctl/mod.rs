//! `hopcast ctl`: a command for a running node, or through it for any other in its mesh.

mod text;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use hopcast_common::Name;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::output;
use super::status::fetch;
use crate::config::address;
use crate::control::{Token, parse_position};
use crate::error::usage;

#[derive(clap::Args)]
pub struct Args {
    /// The --http address of the node to ask [default: the node on this machine's default ports]
    #[arg(long, global = true, value_name = "ADDR", value_parser = address::http)]
    http: Option<SocketAddr>,
    /// The node that is to do it, anywhere in the mesh [default: the stream's source; for `record`, the node asked]
    #[arg(long, global = true, value_name = "NAME")]
    node: Option<Name>,
    /// The file that holds the token of the node asked, which is needed from beyond loopback
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Print how the stream stands as one JSON object
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Show a stream's settings, the file that it plays, and its recordings
    Get(Target),
    /// Change a stream's settings: all of them, or none
    Set {
        #[command(flatten)]
        target: Target,
        /// max_bitrate, latency, size, fps or priority, with a value as for `hopcast send`
        #[arg(required = true, value_name = "KEY=VALUE", value_parser = parse_setting)]
        settings: Vec<(String, String)>,
    },
    /// Start or stop recording a stream, as it is coded
    Record {
        #[command(flatten)]
        target: Target,
        /// Which of the two
        #[arg(value_name = "start|stop", hide_possible_values = true)]
        switch: Switch,
        /// After `start`: a new .mp4, .mov or .mkv file; in the node's --record-folder, which another node needs
        #[arg(required_if_eq("switch", "start"))]
        file: Option<String>,
    },
    /// Hold the picture of a stream of files
    Pause(Target),
    /// Go on from a pause
    Resume(Target),
    /// Go to a time in the file that is playing
    Seek {
        #[command(flatten)]
        target: Target,
        /// Such as 90s or 1:30
        #[arg(value_parser = parse_position)]
        time: Duration,
    },
    /// Go to the next file
    Next(Target),
}

#[derive(clap::Args)]
struct Target {
    /// The stream's name, or NODE/STREAM
    stream: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Switch {
    Start,
    Stop,
}

fn parse_setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write a setting like max_bitrate=800k")?;
    Ok((key.into(), value.into()))
}

type Form = Vec<(String, String)>;

impl Verb {
    /// The method and the path of its request, its stream, and its values.
    fn into_request(self) -> Result<(&'static str, Target, Form)> {
        Ok(match self {
            Self::Get(target) => ("GET /control", target, Vec::new()),
            Self::Set { target, settings } => ("POST /control/set", target, settings),
            Self::Record { target, switch: Switch::Start, file } => {
                ("POST /control/record/start", target, Vec::from_iter(file.map(|file| ("file".into(), file))))
            }
            Self::Record { file: Some(_), .. } => return Err(usage("`stop` takes no file: leave it out")),
            Self::Record { target, .. } => ("POST /control/record/stop", target, Vec::new()),
            Self::Pause(target) => ("POST /control/pause", target, Vec::new()),
            Self::Resume(target) => ("POST /control/resume", target, Vec::new()),
            Self::Seek { target, time } => {
                ("POST /control/seek", target, vec![("time".into(), format!("{}us", time.as_micros()))])
            }
            Self::Next(target) => ("POST /control/next", target, Vec::new()),
        })
    }
}

pub fn run(Args { http, node, token_file, json, verb }: Args) -> Result<()> {
    let (line, Target { stream }, form) = verb.into_request()?;
    let token = token_file.as_deref().map(Token::read).transpose()?;
    // So the token goes to nothing but a hopcast node.
    let gateway = http.map_or_else(|| only_local_node(node.as_ref()), fetch::from)?;

    let query =
        [("stream".into(), stream)].into_iter().chain(node.map(|node| ("node".into(), node.to_string())));
    let here = std::env::current_dir().ok().and_then(|folder| folder.into_os_string().into_string().ok());
    let here = here.filter(|_| line.ends_with("/record/start") && gateway.address.ip().is_loopback());
    let query = query.chain(here.map(|folder| ("working_folder".into(), folder)));
    let mut headers = vec!["X-Hopcast: 1".to_owned()];
    headers.extend(token.as_ref().map(|token| format!("Authorization: {}", token.bearer())));
    let (name, line) = (&gateway.name, format!("{line}?{}", encode(query)));
    let (code, body) = fetch::request(gateway.address, &line, &headers, &encode(form))
        .with_context(|| format!("{name} stopped answering, and may have carried out the command"))?;
    let reason = body.trim().replace(char::is_control, " ");
    match code {
        200 if json => output::print(body.trim_end()),
        200 => {
            output::print(text::render(&serde_json::from_str(&body).context("cannot read the node's reply")?))
        }
        400 => Err(usage(reason)),
        401 if token.is_none() => bail!("{reason}: give --token-file FILE"),
        404 if reason.starts_with("no such page") => {
            bail!("{name} takes no commands: it is the demo, or its hopcast is too old")
        }
        _ => bail!(reason),
    }
}

/// Of several, only one that was named will do: the others may be in other meshes, and each records to its own disk.
fn only_local_node(named: Option<&Name>) -> Result<fetch::Response> {
    let mut found = fetch::from_default_ports();
    let is_named = |node: &fetch::Response| named.is_some_and(|name| name.as_str() == node.name);
    if found.iter().any(is_named) {
        found.retain(is_named);
    }
    if found.len() > 1 {
        let choices = Vec::from_iter(found.iter().map(|it| format!("--http {} for {}", it.address, it.name)));
        return Err(usage(format!("several nodes run on this machine: give {}", choices.join(", or "))));
    }
    found.pop().context(fetch::NO_LOCAL_NODE)
}

fn encode(form: impl IntoIterator<Item = (String, String)>) -> String {
    let escape = |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    Vec::from_iter(form.into_iter().map(|(key, value)| format!("{}={}", escape(&key), escape(&value))))
        .join("&")
}
