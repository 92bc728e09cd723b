//! `hopcast send`: a source's frames, given to a [`Publisher`].
//!
//! Three threads share the work: one reads the source, this one encodes, and the node's forwards.

mod archived_sound;
mod archiving;
mod depth;
mod pace;
mod reader;
mod recording;
mod records;
mod waiting;

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hopcast_common::video::Codec;
use hopcast_media::{LiveSpec, Soundtrack, Source, SourceFormat, SourceOptions, SourceSpec};
use hopcast_sender::SenderStats;

use self::depth::DepthInput;
use self::reader::{Extras, Next, SourceReader};
use self::records::Records;
use self::waiting::WaitLog;
use super::evalvid::SenderFiles;
use super::failure;
use super::overlay::NodeArgs;
use crate::control::{StreamControl, StreamSettings};
use crate::error::usage;
use crate::mesh::NodeSetup;
use crate::overwrite::refuse_same_file;
use crate::publisher::{POLL_INTERVAL, Progress, Stream, StreamOptions};
use crate::stop::Stop;
use crate::{Mesh, Publisher, PublisherConfig, SendConfig};

/// With an archive or a recording, the longest that a source which may be a camera is held for its viewers.
const MAX_HOLD: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    send: SendConfig,
    #[command(flatten)]
    node: NodeArgs,
}

pub fn run(Args { send, node }: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let transmission = Transmission::open(&send)?;
    let setup = NodeSetup::resolve(&node.node)?;
    send.publisher.check_for(&setup.name)?;
    // The node joins the mesh, and relays for others, while the source is still to come.
    transmission.run(&setup.join()?, &stop)
}

/// A source, and what is to be done with it.
pub struct Transmission {
    config: PublisherConfig,
    /// Those that the source is opened with.
    first_settings: StreamSettings,
    control: StreamControl,
    supply: Supply,
    is_endless: bool,
    depth: Option<DepthInput>,
    records: Records,
    /// It is a view from a file, which starts together with the node's others.
    pub(crate) in_rig: bool,
}

/// A file's faults are told before anything else is. Other sources may take for ever to open.
enum Supply {
    Stored(Box<Source>, Option<Soundtrack>),
    Unopened(SourceSpec, SourceOptions, Extras),
}

impl Transmission {
    /// Checks the settings, and opens the source if it is stored. A camera or a port is left alone until it runs.
    pub fn open(config: &SendConfig) -> Result<Self> {
        let spec = SourceSpec::parse(&config.source).map_err(|error| usage(error.to_string()))?;
        check(config, &spec)?;
        let is_stored = matches!(spec, SourceSpec::File(_) | SourceSpec::Test);
        let is_endless = config.looping || spec == SourceSpec::Test;
        let is_camera = matches!(spec, SourceSpec::Live(LiveSpec::V4l2(_) | LiveSpec::Libcamera(_)));
        let options = SourceOptions {
            size: config.size,
            frame_rate: config.fps,
            passthrough: config.passthrough,
            looping: config.looping,
            sound: config.audio == Some(hopcast_media::SoundSpec::Source),
            ..SourceOptions::default()
        };
        let sound = config.audio.clone().map(|spec| (spec, config.audio_bitrate));
        let extras = Extras { sound, originals: config.archive.is_some() };
        let control = StreamControl::new(config, is_camera);
        let supply = if is_stored {
            let (source, track) = extras.add_to(Source::open(&spec, options)?)?;
            for (output, transport) in config.record_source.iter().zip(source.transport()) {
                transport.files().iter().try_for_each(|file| refuse_same_file(output, file))?;
            }
            control.attach(&source);
            Supply::Stored(source.into(), track)
        } else {
            Supply::Unopened(spec, options, extras)
        };
        if (!config.passthrough || config.publisher.camera.reencode) && config.publisher.codec == Codec::H264
        {
            config.publisher.probe_encoder()?;
        }
        Ok(Self {
            config: config.publisher.clone(),
            first_settings: control.settings(),
            control,
            supply,
            is_endless,
            depth: DepthInput::open(config)?,
            records: Records::wanted_by(config),
            in_rig: is_stored && config.publisher.direction.is_some(),
        })
    }

    /// A source that has its frames ready, with no sound, depth or records.
    pub(crate) fn of_stored(source: Source, config: PublisherConfig) -> Result<Self> {
        let control = StreamControl::new(&SendConfig::of_publisher(config.clone()), false);
        let (first_settings, supply) = (control.settings(), Supply::Stored(source.into(), None));
        let records = Records::default();
        Ok(Self {
            config,
            first_settings,
            control,
            supply,
            is_endless: false,
            depth: None,
            records,
            in_rig: false,
        })
    }

    /// The stream's control. While it runs, [`Mesh::stream_controls`] lists it too.
    pub fn control(&self) -> &StreamControl {
        &self.control
    }

    /// Sends all of the source, or as much as there is time for before `stop`. Prints nothing on stdout.
    pub fn run(self, mesh: &Mesh, stop: &Stop) -> Result<()> {
        let Self { mut config, first_settings, control, supply, is_endless, depth, mut records, in_rig } =
            self;
        let listing = mesh.stream_controls().add(&control)?;
        records.open_archive(mesh)?;
        // A file loses nothing by waiting. A pipe may have a camera behind it, and an endless source stands for one.
        let is_file = matches!(supply, Supply::Stored(..)) && !is_endless;
        let max_hold = (!is_file).then_some(MAX_HOLD);
        let mut reader = match supply {
            Supply::Stored(source, track) => SourceReader::stored(*source, track, &control, first_settings)?,
            Supply::Unopened(spec, options, extras) => {
                SourceReader::opening(spec, options, extras, &control, first_settings)?
            }
        };
        let Some((format, sound)) = reader.format(stop)? else { return Ok(()) };
        let sound = match (sound, &mut records.archive) {
            (Some(track), Some(archive)) => Some(archive.add_sound(track)?),
            (sound, _) => sound,
        };
        let depth =
            depth.map(|depth| depth.start(format.video(), config.latency, stop)).transpose()?.flatten();
        let track = || sound.as_ref().map(Soundtrack::take_over);
        let options = StreamOptions { sound: track(), depth, in_rig, ..StreamOptions::default() };
        let mut publisher = Publisher::of_source(mesh, &config, format, options)?;
        let stream = publisher.stream().expect("the source's format is known");
        records.start(stream, mesh)?;

        // The stream ends in good order even if the source or the encoder fails.
        let (mut settings, mut has_started) = (first_settings, false);
        let played = loop {
            let follow = |stream: &mut Stream| follow(&control, &mut settings, stream);
            stream.frames().set_live(reader.is_live());
            let wait = WaitLog::begin(stream, is_endless, has_started);
            let outcome = play(&mut reader, stream, &mut records, (wait, max_hold), follow, stop);
            has_started |= stream.frames().has_started();
            let successor = outcome.and_then(|next| {
                let Some((format, latency)) = next else { return Ok(None) };
                records.end_traces();
                (config.latency, config.max_bitrate, config.priority) =
                    (latency, settings.max_bitrate, settings.priority);
                let (replaces, steering) = (Some(stream.sender_id()), stream.take_steering());
                let options =
                    StreamOptions { sound: track(), replaces, steering, ..StreamOptions::default() };
                Ok(Some(Stream::open(mesh, &config, format, options)?))
            });
            match successor {
                Ok(Some(successor)) => *stream = successor,
                ended => break ended.map(drop),
            }
            if has_started {
                stream.frames().start_with_first_viewer();
            }
        };
        drop(listing);
        drop(reader);
        match publisher.finish()?.filter(|_| has_started) {
            Some(SenderStats { frames_sent, frames_skipped: 0, .. }) => {
                tracing::info!("sent {frames_sent} frames")
            }
            Some(SenderStats { frames_sent, frames_skipped, .. }) => {
                tracing::info!("sent {frames_sent} frames and skipped {frames_skipped}");
            }
            None => {}
        }
        played.and(records.finish(stop))
    }
}

/// Applies what has changed since the settings that were `known`, if it needs no restart.
fn follow(control: &StreamControl, known: &mut StreamSettings, stream: &mut Stream) {
    let settings = control.settings();
    if std::mem::replace(known, settings) != settings {
        stream.set_share(settings.max_bitrate, settings.priority);
    }
}

/// Moves frames from the reader to the stream, one at a time, so that the reader's queue shows any backlog.
///
/// Returns the format and the latency with which the stream is to restart, if it is.
fn play(
    reader: &mut SourceReader,
    stream: &mut Stream,
    records: &mut Records,
    (mut wait, max_hold): (WaitLog, Option<Duration>),
    mut follow_control: impl FnMut(&mut Stream),
    stop: &Stop,
) -> Result<Option<(SourceFormat, Duration)>> {
    let start = Instant::now();
    while !stop.is_requested() {
        follow_control(stream);
        stream.frames().set_live(reader.is_live());
        match stream.advance(stop)? {
            Progress::Passed(passed) => records.add(&passed, stream),
            Progress::AwaitViewers
                if max_hold.is_some_and(|hold| start.elapsed() > hold)
                    && (records.archive.is_some() || stream.is_recorded()) =>
            {
                stream.frames().start_without_viewers();
            }
            Progress::AwaitViewers => drop(stop.wait_for(POLL_INTERVAL)),
            Progress::NeedFrame => match reader.next()? {
                Next::Frame(reading, arrived) => {
                    if let Some(archive) = &mut records.archive {
                        let arrived = if reader.is_live() { arrived } else { archive.pace(&reading, stop) };
                        archive.add(&reading, arrived);
                    }
                    reading.frame.into_iter().for_each(|frame| stream.push(frame, arrived));
                }
                Next::Restart(format, latency) => return Ok(Some((format, latency))),
                Next::NotYet => {}
                // The viewers may yet answer in time for the frames that are held.
                Next::End if !stream.frames().is_idle() => drop(stop.wait_for(POLL_INTERVAL)),
                Next::End if records.archive.as_mut().is_some_and(|it| it.await_viewer(stream, stop)) => {
                    break;
                }
                Next::End => match wait.awaited(stream).filter(|_| !stop.is_requested()) {
                    Some(viewers) => bail!("the source ended before {viewers} answered: nothing was sent"),
                    None => break,
                },
            },
        }
        wait.update(stream);
    }
    Ok(None)
}

fn check(config: &SendConfig, spec: &SourceSpec) -> Result<()> {
    config.publisher.check()?;
    let is_camera = matches!(spec, SourceSpec::Live(LiveSpec::V4l2(_)));
    if config.looping && !matches!(spec, SourceSpec::File(_)) {
        return Err(usage("only a file can be looped: leave out --loop"));
    }
    if config.passthrough && !is_camera && (config.size.is_some() || config.fps.is_some()) {
        return Err(usage("--size and --fps need the video encoded again: leave out --passthrough"));
    }
    if *spec == SourceSpec::Stdin && io::stdin().is_terminal() {
        return Err(usage(
            "`-` reads Y4M from a pipe: try `ffmpeg -i FILE -f yuv4mpegpipe - | hopcast send - ...`",
        ));
    }
    config
        .evalvid
        .iter()
        .try_for_each(|folder| SenderFiles::refuse_overwriting(folder, config.source.as_ref()))?;
    if let Some(folder) = &config.archive {
        if folder.is_file() {
            bail!("--archive takes a folder, and {} is a file", folder.display());
        }
        if config.depth.is_some() {
            tracing::warn!("the archive keeps no depth: that goes to the viewers live");
        }
    }
    if let Some(path) = &config.record_source {
        if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("y4m")) {
            return Err(usage("--record-source writes Y4M: end the name in .y4m"));
        }
        config.overwrite.check(path)?;
        let input =
            if *spec == SourceSpec::Stdin { "/dev/stdin".as_ref() } else { config.source.as_os_str() };
        refuse_same_file(path, input.as_ref())?;
    }
    Ok(())
}
