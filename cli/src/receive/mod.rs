//! `hopcast receive`: a node that plays the stream sent to it.

mod depth;
mod logbook;
mod options;
mod page;
mod report;
mod tuner;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use hopcast_common::playout::Playout;
use hopcast_common::{Instant, Name, StreamId, millis};
use hopcast_media::{Playback, Reference};
use hopcast_receiver::{Receiver, Wish};

use self::depth::Depth;
use self::logbook::Logbook;
pub use self::options::Options;
pub use self::report::Report;
use self::tuner::Tuner;
use crate::failure;
use crate::log::Speaker;
use crate::node::{NodeFlags, NodeSetup};
use crate::station::{Programs, Station};
use crate::stop::Stop;

/// How often the main thread looks for a reason to stop.
const WATCH_INTERVAL: Duration = millis(20);

/// A key frame that has been asked for needs time to come.
const KEY_FRAME_PATIENCE: Duration = millis(500);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    node: NodeFlags,
}

pub fn run(Args { options, node }: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let (options, reference) = options.prepare()?;
    receive(&options, reference, node.resolve()?, &stop)?.conclude(&options)
}

impl Options {
    /// Checks them, fills in the default output, and opens the reference.
    pub fn prepare(self) -> Result<(Self, Option<Reference>)> {
        self.check()?;
        let reference = self.reference.clone().map(Reference::file).transpose()?;
        Ok((self.with_default_output(), reference))
    }
}

impl Report {
    /// Logs and saves it, and fails if an output did.
    pub fn conclude(self, options: &Options) -> Result<()> {
        self.log();
        self.save(options)?;
        self.into_outcome()
    }
}

/// Plays streams until told to stop, or until `options` say that it is done.
pub fn receive(
    options: &Options,
    reference: Option<Reference>,
    setup: NodeSetup,
    stop: &Stop,
) -> Result<Report> {
    let mut programs = Programs::default();
    let viewer = open(options, reference, &setup, Speaker::default(), &mut programs)?;
    play(viewer, options, &programs.start(setup)?, stop)
}

/// Outputs that are open, and wait for their node to start.
pub struct Viewer {
    name: Name,
    scoring: bool,
    shared: Arc<Mutex<Option<Reception>>>,
}

/// Opens the outputs, and adds their screen to `programs`.
pub fn open(
    options: &Options,
    reference: Option<Reference>,
    setup: &NodeSetup,
    speaker: Speaker,
    programs: &mut Programs,
) -> Result<Viewer> {
    let (name, monitor) = (setup.name.clone(), setup.monitor.clone());
    let scoring = reference.is_some();
    let playback = Playback::start(options.open_outputs()?, reference, move |shown| {
        if shown.fresh {
            monitor.show(&shown.picture, shown.estimated_psnr);
        }
    })?;
    let (from, stream) = options.choice()?;
    match from.clone() {
        Some(from) if from == name => {
            return Err(failure::usage(format!("--from {name} is this node's own --name: name the sender")));
        }
        Some(source) => {
            let (every_view, depth) = (options.viewpoint.is_some(), options.depth_output.is_some());
            programs.receiver().ask(Wish { source, stream: stream.clone(), every_view, depth });
        }
        None => {}
    }
    let tuner = Tuner::new(from, stream);
    let depth = Depth::open(options)?;
    let shared =
        Arc::new(Mutex::new(Some(Reception { tuner, depth, playback, next_request: Instant::ZERO })));
    let on_network = Arc::clone(&shared);
    options.viewpoint.into_iter().for_each(|viewpoint| programs.receiver().look(viewpoint));
    programs.watch(move |receiver, steps, now| {
        if let Some(reception) = lock(&on_network).as_mut() {
            speaker.during(|| reception.take_turn(receiver, steps, now));
        }
    });
    Ok(Viewer { name, scoring, shared })
}

/// As [`receive`], on a node that is running.
pub fn play(
    Viewer { name, scoring, shared }: Viewer,
    options: &Options,
    node: &Station,
    stop: &Stop,
) -> Result<Report> {
    let mut logbook = Logbook::open(options, node)?;
    let mut description = options.session_description()?;
    match &options.from {
        Some(from) => tracing::info!("waiting for video from {from}"),
        None => tracing::info!("waiting for video sent --to {name}"),
    }
    while !stop.wait_for(WATCH_INTERVAL) {
        let going_on = lock(&shared)
            .as_ref()
            .filter(|it| !it.is_done(options, scoring))
            .map(|it| (it.tuner.codec(), it.tuner.first(), it.tuner.playing()));
        let Some((codec, first, playing)) = going_on else { break };
        description.update(codec);
        logbook.update(node, first, playing);
    }

    // The node goes on while the outputs finish, which gives the sender time to hear that all has come.
    let Reception { tuner, playback, depth, .. } = lock(&shared).take().expect("it is taken only here");
    logbook.update(node, tuner.first(), None);
    let streams = node.with_receiver(|receiver, _| tuner.finish(|id| receiver.stats(id)));
    let mut report = Report::new(streams, playback.finish(), logbook);
    report.depth = depth.finish(options);
    Ok(report)
}

/// What the network's thread works on between its turns. None of it waits.
struct Reception {
    tuner: Tuner,
    playback: Playback,
    depth: Depth,
    next_request: Instant,
}

impl Reception {
    fn take_turn(&mut self, receiver: &mut Receiver, steps: &[(StreamId, Playout)], now: Instant) {
        for (id, step) in steps.iter().cloned() {
            self.depth.overhear(id, &step);
            self.tuner.take(id, step, |id| receiver.stats(id)).for_each(|step| self.play(step));
        }
        if !steps.is_empty() && receiver.viewpoint().is_some() {
            self.tuner
                .face(&receiver.views(), |id| receiver.stats(id))
                .into_iter()
                .for_each(|step| self.play(step));
        }
        if let Some(id) = self.tuner.playing()
            && now >= self.next_request
            && (self.tuner.awaits_key_frame() || self.playback.wants_key_frame())
        {
            receiver.request_key_frame(id);
            self.next_request = now + KEY_FRAME_PATIENCE;
        }
    }

    fn play(&mut self, step: Playout) {
        self.depth.follow(&step);
        self.playback.play(step);
    }

    fn is_done(&self, options: &Options, scoring: bool) -> bool {
        let nothing_left_to_do = self.playback.outputs_are_gone() && !scoring && !options.keeps_records();
        nothing_left_to_do || (options.once && self.tuner.a_stream_has_ended())
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
