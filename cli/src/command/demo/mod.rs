//! `hopcast demo`: `send`, two relays and `receive` in one process, on a lossy mesh over loopback.

mod clip;
mod mesh;
mod progress;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};
use std::{env, fmt};

use anyhow::Result;
use hopcast_common::time::parse_duration;
use hopcast_common::{Name, millis, secs};
use hopcast_media::{OutputSpec, StreamQuality, has_display};
use serde::Serialize;

use self::clip::Clip;
use self::mesh::DemoMesh;
use self::progress::ProgressLog;
use super::log::LogPrefix;
use super::receive::{self, Viewer};
use super::send::Transmission;
use super::{failure, output};
use crate::config::address;
use crate::config::publisher::parse_latency;
use crate::http::{Listener, RelayControl};
use crate::overwrite::Overwrite;
use crate::random::random_u32;
use crate::stop::Stop;
use crate::{PublisherConfig, ReceiveConfig};

/// How often the main thread polls the camera and the viewer.
const POLL_INTERVAL: Duration = millis(50);

/// How long the receiver may outlast the sender, beyond the latency. It expires only if both relays are stopped.
const END_TIMEOUT: Duration = secs(3);

#[derive(clap::Args)]
pub struct Args {
    /// A video to stream [default: generated moving video]
    file: Option<PathBuf>,
    /// How long to stream; a shorter FILE is looped [default: all of FILE, or 20]
    #[arg(long, value_name = "N", value_parser = parse_seconds)]
    seconds: Option<Duration>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Where to keep the recording [default: a new file in the temporary folder]
    #[arg(long, short, value_name = "FILE.mp4", value_parser = parse_recording)]
    output: Option<OutputSpec>,
    #[command(flatten)]
    overwrite: Overwrite,
    /// The percentage of datagrams that each link loses, each way
    #[arg(long, value_name = "PERCENT", default_value_t = 5, value_parser = clap::value_parser!(u8).range(..=50))]
    loss: u8,
    /// The most that a frame may take from the camera to the screen
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = parse_latency)]
    latency: Duration,
    /// Stop no relay: leave that to the dashboard's buttons
    #[arg(long)]
    hands_off: bool,
    /// Open no window, even if there is a display
    #[arg(long)]
    no_window: bool,
    /// Serve the dashboard here [default: 127.0.0.1:7480, or the next free port]
    #[arg(long, value_name = "ADDR", value_parser = address::http)]
    http: Option<SocketAddr>,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let length = parse_duration(&format!("{text}s")).or_else(|_| parse_duration(text));
    length.ok().filter(|length| !length.is_zero()).ok_or("give a number above zero")
}

fn parse_recording(text: &str) -> Result<OutputSpec, &'static str> {
    let is_video_file = |spec: &OutputSpec| matches!(spec, OutputSpec::Recording(_) | OutputSpec::Y4m(_));
    text.parse().ok().filter(is_video_file).ok_or("end the name in .mp4, .mkv, .mov or .y4m")
}

/// The demo's result: the report of `receive`, with the recording and the relay that was stopped.
#[derive(Serialize)]
struct Outcome {
    recording: String,
    stopped_relay: Option<Name>,
    #[serde(flatten)]
    report: receive::Report,
}

pub fn run(args: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let clip = Clip::open(args.file.clone(), args.seconds)?;
    let receiving = args.receiving()?;
    let listener = Listener::bind(args.http, Vec::new())?;
    let mesh = Arc::new(DemoMesh::start(f64::from(args.loss) / 100.0)?);

    tracing::info!("streaming {clip}, over loopback: camera > relay-a or relay-b > viewer");
    tracing::info!("each link loses {}% of its packets; a frame has {:?} to arrive", args.loss, args.latency);
    let _server =
        listener.map(|listener| listener.serve(mesh.monitor.clone(), Some(mesh.clone()))).transpose()?;
    let outcome = stream(&args, &clip, &mesh, &receiving, &stop)?;
    if args.json { output::print_json(&outcome) } else { output::print(&outcome) }?;
    outcome.report.into_outcome()
}

impl Args {
    /// The recording is the first output.
    fn receiving(&self) -> Result<ReceiveConfig> {
        let fresh =
            || OutputSpec::Recording(env::temp_dir().join(format!("hopcast-demo-{:08x}.mp4", random_u32())));
        let recording = self.output.clone().unwrap_or_else(fresh);
        recording.path().map_or(Ok(()), |path| self.overwrite.check(path))?;
        let window = (has_display() && !self.no_window).then_some(OutputSpec::Window);
        let outputs = [recording].into_iter().chain(window).collect();
        let (reference, overwrite) = (self.file.clone(), self.overwrite);
        let options = ReceiveConfig { outputs, reference, overwrite, once: true, ..Default::default() };
        options.check().map(|()| options)
    }
}

fn stream(
    args: &Args,
    clip: &Clip,
    mesh: &DemoMesh,
    receiving: &ReceiveConfig,
    stop: &Stop,
) -> Result<Outcome> {
    let mut sending = PublisherConfig::to(mesh.viewer.clone());
    sending.latency = args.latency;
    let (transmission, stop_viewer) = (Transmission::of_stored(clip.source()?, sending)?, Stop::default());
    let setup = mesh.end_node(&mesh.viewer);
    let viewer = Viewer::open(receiving.clone(), Some(clip.reference()?), &setup, LogPrefix::default())?;
    let viewing = viewer.attach(&setup.join()?)?;
    thread::scope(|scope| {
        let viewer = scope.spawn(|| viewing.play(&stop_viewer).inspect_err(|_| stop.request()));
        let camera = scope.spawn(|| transmission.run(&mesh.end_node(&mesh.camera).join()?, stop));
        let stopped_relay = supervise(args, clip, mesh, &camera);

        let deadline = Instant::now() + args.latency + END_TIMEOUT;
        while !viewer.is_finished() && Instant::now() < deadline {
            thread::sleep(POLL_INTERVAL);
        }
        stop_viewer.request();
        let report = viewer.join().expect("a panic ends the process")?;
        camera.join().expect("a panic ends the process")?;
        let recording =
            receiving.outputs[0].path().map(|path| path.display().to_string()).unwrap_or_default();
        Ok(Outcome { recording, stopped_relay, report })
    })
}

/// Logs progress until the camera is done, and half-way stops the relay in use. Returns that relay.
fn supervise(
    args: &Args,
    clip: &Clip,
    mesh: &DemoMesh,
    camera: &ScopedJoinHandle<Result<()>>,
) -> Option<Name> {
    let mut progress = ProgressLog::new(mesh, clip.length());
    let mut stopped = None;
    while !camera.is_finished() {
        progress.update(clip.position());
        if !args.hands_off && stopped.is_none() && clip.position() >= clip.length() / 2 {
            stopped = progress.relay_in_use().filter(|relay| mesh.switch(relay, false).is_ok());
        }
        thread::sleep(POLL_INTERVAL);
    }
    stopped
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let StreamQuality::Scored { score, .. } = &self.report.first.quality else {
            return write!(f, "no video came, so there is no score");
        };
        writeln!(f, "frames     {} of {} shown in time", score.frames - score.frames_missed, score.frames)?;
        writeln!(
            f,
            "quality    PSNR {:.1} dB, MOS {:.1} of 5, {:.1}% spoiled",
            score.psnr, score.mos, score.spoiled_pct
        )?;
        write!(f, "recording  {}", self.recording)
    }
}
