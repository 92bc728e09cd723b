//! One `[[send]]` or `[[receive]]`, from its settings to the thread that carries it out.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::thread::{self, JoinHandle};

use anyhow::Result;
use hopcast_media::next_free_name;

use crate::command::log::LogPrefix;
use crate::command::receive::{self, Viewer};
use crate::command::send::Transmission;
use crate::config::file::{ConfigFile, Table, Value};
use crate::control::{Setting, StreamControl, StreamSettings};
use crate::mesh::NodeSetup;
use crate::overwrite::Overwrite;
use crate::stop::Stop;
use crate::{Config, Error, Mesh, ReceiveConfig, SendConfig};

/// What a table says.
pub struct Job {
    /// What its lines in the log begin with.
    pub name: String,
    /// The file and the line of the table.
    place: String,
    entries: BTreeMap<String, Value>,
    config: JobConfig,
}

enum JobConfig {
    Send(Box<SendConfig>),
    Receive(Box<ReceiveConfig>),
}

/// A job whose source or outputs are open.
pub enum Opened {
    Send(Box<Transmission>),
    Receive(Box<(Viewer, ReceiveConfig)>),
}

impl Job {
    pub fn all(config: Config, file: &ConfigFile) -> Vec<Self> {
        let job = |table: &Table, name, config| Self {
            name,
            place: format!("{}, line {}", table.file.display(), table.line),
            entries: table.entries.iter().map(|entry| (entry.key.clone(), entry.value.clone())).collect(),
            config,
        };
        let sending =
            file.send.iter().zip(config.send).map(|(table, send)| {
                job(table, send.publisher.stream.to_string(), JobConfig::Send(send.into()))
            });
        let receiving = file.receive.iter().zip(config.receive).zip(1..).map(|((table, receive), number)| {
            let stream = receive.subscriber.stream.as_ref();
            let name = stream.map_or_else(|| format!("receive {number}"), ToString::to_string);
            job(table, name, JobConfig::Receive(receive.into()))
        });
        sending.chain(receiving).collect()
    }

    /// The settings that turn the job as it was `before` into this one. `None` if it differs in any other way.
    pub fn changes_since(&self, before: &Self) -> Option<Vec<Setting>> {
        let is_fixed = |(key, _): &(&String, &Value)| !Setting::KEYS.contains(&key.as_str());
        self.entries.iter().filter(is_fixed).eq(before.entries.iter().filter(is_fixed)).then_some(())?;
        match (&self.config, &before.config) {
            (JobConfig::Send(now), JobConfig::Send(before)) => {
                Some(StreamSettings::of(now).changes_since(&StreamSettings::of(before)))
            }
            (JobConfig::Receive(_), JobConfig::Receive(_)) => Some(Vec::new()),
            _ => None,
        }
    }

    /// Keeps it from replacing any file, as one that starts at a reload would the recordings of this same run.
    pub fn forbid_overwriting(&mut self) {
        match &mut self.config {
            JobConfig::Send(config) => config.overwrite = Overwrite::default(),
            JobConfig::Receive(config) => config.overwrite = Overwrite::default(),
        }
    }

    /// Finds what mistakes it can while the job that it replaces still holds the ports. A source is opened.
    pub fn prepare(&self, setup: &NodeSetup) -> Result<Option<Opened>> {
        let JobConfig::Receive(config) = &self.config else { return self.open(setup).map(Some) };
        let check = || {
            let config = ReceiveConfig { overwrite: Overwrite { allowed: true }, ..(**config).clone() };
            config.check()?;
            config.subscriber.selection(&setup.name, false)?;
            config.reference.clone().map(hopcast_media::Reference::file).transpose()?;
            config.files_written().into_iter().try_for_each(|file| config.overwrite.check(file))
        };
        self.locate(check()).map(|()| None)
    }

    /// A file that exists is kept, and the next free name is used: a service must be able to start again.
    pub fn open(&self, setup: &NodeSetup) -> Result<Opened> {
        let prefix = LogPrefix::named(&self.name);
        self.locate(prefix.during(|| match &self.config {
            JobConfig::Send(config) => {
                let mut config = (**config).clone();
                config.publisher.check_for(&setup.name)?;
                move_to_free_names(config.overwrite, config.files_to_keep());
                Ok(Opened::Send(Transmission::open(&config)?.into()))
            }
            JobConfig::Receive(config) => {
                let mut config = (**config).clone();
                move_to_free_names(config.overwrite, config.files_to_keep());
                let (config, reference) = receive::prepare(config)?;
                let viewer = Viewer::open(config.clone(), reference, setup, prefix.clone())?;
                Ok(Opened::Receive((viewer, config).into()))
            }
        }))
    }

    pub fn start(&self, opened: Opened, mesh: &Mesh) -> Result<Worker> {
        let stop = Stop::default();
        let (mesh, stopped) = (mesh.clone(), stop.clone());
        let (control, work): (_, Box<dyn FnOnce() -> Result<()> + Send>) = match opened {
            Opened::Send(transmission) => {
                (Some(transmission.control().clone()), Box::new(move || transmission.run(&mesh, &stopped)))
            }
            Opened::Receive(opened) => {
                let (viewer, config) = *opened;
                let viewing = self.locate(viewer.attach(&mesh))?;
                (None, Box::new(move || viewing.play(&stopped)?.conclude(&config)))
            }
        };
        let prefix = LogPrefix::named(&self.name);
        let tell = |error| tracing::error!("{}", Error::flatten(error));
        let thread = thread::Builder::new().spawn(move || prefix.during(|| work().map_err(tell)).is_ok())?;
        Ok(Worker { control, stop, thread: Some(thread), has_succeeded: false })
    }

    fn locate<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| error.context(self.place.clone()))
    }
}

fn move_to_free_names(overwrite: Overwrite, files: Vec<&mut PathBuf>) {
    for file in files.into_iter().filter(|_| !overwrite.allowed) {
        let free = next_free_name(file);
        if free != *file {
            tracing::info!("{} exists: writing {} instead", file.display(), free.display());
            *file = free;
        }
    }
}

/// A job's thread. The default is one that failed to start. Dropping it ends the job in good order.
#[derive(Default)]
pub struct Worker {
    pub control: Option<StreamControl>,
    stop: Stop,
    thread: Option<JoinHandle<bool>>,
    has_succeeded: bool,
}

impl Worker {
    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn request_stop(&self) {
        self.stop.request();
    }

    /// Waits for it to end, and returns whether it succeeded.
    pub fn join(&mut self) -> bool {
        if let Some(thread) = self.thread.take() {
            self.has_succeeded = thread.join().expect("a panic ends the process");
        }
        self.has_succeeded
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.request_stop();
        self.join();
    }
}
