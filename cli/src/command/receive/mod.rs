//! `hopcast receive`: a node that plays the stream sent to it.

mod backfill;
mod history;
mod notices;
mod outputs;
mod page;
mod records;
mod report;
mod sdp;
mod stream_report;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use hopcast_common::millis;
use hopcast_media::Reference;
use hopcast_session::Selection;

use self::backfill::Backfill;
use self::notices::WithNotices;
use self::outputs::Outputs;
use self::records::Records;
pub use self::report::Report;
use self::sdp::SessionDescription;
use super::failure;
use super::log::LogPrefix;
use super::overlay::NodeArgs;
use crate::mesh::NodeSetup;
use crate::monitor::Monitor;
use crate::node_app::Consumer;
use crate::stop::Stop;
use crate::subscriber::ReceptionHandle;
use crate::{Mesh, ReceiveConfig};

/// How often the main thread looks for a reason to stop.
const POLL_INTERVAL: Duration = millis(20);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    receive: ReceiveConfig,
    #[command(flatten)]
    node: NodeArgs,
}

pub fn run(Args { receive, node }: Args) -> Result<()> {
    failure::exit_on_panic();
    let stop = Stop::on_signal()?;
    let (config, reference) = prepare(receive)?;
    let setup = NodeSetup::resolve(&node.node)?;
    let viewer = Viewer::open(config.clone(), reference, &setup, LogPrefix::default())?;
    viewer.attach(&setup.join()?)?.play(&stop)?.conclude(&config)
}

/// Checks the settings, fills in the default output, and opens the reference.
pub fn prepare(config: ReceiveConfig) -> Result<(ReceiveConfig, Option<Reference>)> {
    config.check()?;
    let reference = config.reference.clone().map(Reference::file).transpose()?;
    Ok((config.with_default_output(), reference))
}

/// Outputs that are open, and wait for their node to start.
pub struct Viewer {
    config: ReceiveConfig,
    selection: Selection,
    is_scoring: bool,
    monitor: Monitor,
    outputs: Arc<Outputs>,
    backfill: Option<Backfill>,
}

/// A viewer on a node that is running.
pub struct Viewing {
    viewer: Viewer,
    mesh: Mesh,
    reception: ReceptionHandle,
    records: Records,
}

impl Viewer {
    pub fn open(
        config: ReceiveConfig,
        reference: Option<Reference>,
        setup: &NodeSetup,
        prefix: LogPrefix,
    ) -> Result<Self> {
        let selection = config.subscriber.selection(&setup.name, config.depth_output.is_some())?;
        let is_scoring = reference.is_some();
        let outputs = Arc::new(Outputs::open(&config, reference, setup.monitor.clone(), prefix)?);
        let backfill = Backfill::open(&config)?;
        Ok(Self { config, selection, is_scoring, monitor: setup.monitor.clone(), outputs, backfill })
    }

    /// From now on the node answers senders, and the outputs are given video.
    pub fn attach(self, mesh: &Mesh) -> Result<Viewing> {
        let outputs: Arc<dyn Consumer> = self.outputs.clone();
        let outputs = self.backfill.iter().fold(outputs, |outputs, backfill| backfill.watch(outputs));
        let consumer = WithNotices::new(outputs, self.monitor.clone(), mesh.name().clone());
        let reception = ReceptionHandle::attach(mesh, self.selection.clone(), Arc::new(consumer));
        let records = Records::open(&self.config, &reception)?;
        Ok(Viewing { viewer: self, mesh: mesh.clone(), reception, records })
    }
}

impl Viewing {
    /// Plays streams until told to stop, or until the settings say that it is done.
    pub fn play(self, stop: &Stop) -> Result<Report> {
        let Self {
            viewer: Viewer { config, is_scoring, outputs, mut backfill, .. },
            mesh,
            reception,
            mut records,
        } = self;
        let mut description = SessionDescription::create(&config)?;
        match &config.subscriber.from {
            Some(from) => tracing::info!("waiting for video from {from}"),
            None => tracing::info!("waiting for video sent --to {}", mesh.name()),
        }
        while !stop.wait_for(POLL_INTERVAL) {
            let progress = outputs.progress();
            let nothing_left_to_do = progress.outputs_are_gone && !is_scoring && !config.keeps_records();
            let first = || {
                reception
                    .with_receiver(|receiver, _, _| receiver.description(progress.first_stream?).cloned())
            };
            let is_over = match &mut backfill {
                Some(backfill) => backfill.update(&mesh, first, progress.a_sender_has_stopped)?,
                None => progress.a_stream_has_ended,
            };
            if nothing_left_to_do || (config.once && is_over) {
                break;
            }
            description.update(progress.coding);
            records.update(&reception, progress.first_stream);
        }

        // The node goes on while the outputs finish, which gives the sender time to hear that all has come.
        let streams = reception.detach();
        records.update(&reception, outputs.progress().first_stream);
        let (playback, depth) = outputs.finish();
        if let (None, Some(path)) = (&depth, &config.depth_output) {
            tracing::warn!("no depth came, so there is no {}: the sender needs --depth", path.display());
        }
        let report = Report::new(streams, playback, depth, records);
        Ok(match backfill {
            Some(backfill) => report.with_backfill(backfill.finish(stop.is_requested())),
            None => report,
        })
    }
}
