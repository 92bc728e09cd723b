//! Each `[[send]]` and `[[receive]]` on a thread of its own, and all on one node.

use anyhow::{Result, bail};

use super::clashes;
use super::job::{Job, Opened, Worker};
use crate::config::file::ConfigFile;
use crate::control::{Setting, StreamControl};
use crate::mesh::NodeSetup;
use crate::{Config, Error, Mesh};

pub struct Tables {
    running: Vec<(Job, Worker)>,
    setup: NodeSetup,
    mesh: Mesh,
}

/// What a reload does for one table of the new file.
enum Action {
    /// The running table of this index goes on, with these changes.
    Keep(usize, Vec<Setting>),
    /// It starts, and is open already if it could be.
    Start(Option<Opened>),
}

impl Tables {
    /// Whatever can be found wrong at the start stops everything. A table that fails later stops only itself.
    pub fn start(config: Config, file: &ConfigFile) -> Result<Self> {
        clashes::refuse(&config, file)?;
        let setup = NodeSetup::resolve(&config.node)?;
        let jobs = Job::all(config, file);
        let opened = jobs.iter().map(|job| job.open(&setup)).collect::<Result<Vec<_>>>()?;
        let mesh = setup.clone().join()?;
        let stored_views = opened.iter().filter(|it| matches!(it, Opened::Send(it) if it.in_rig)).count();
        mesh.with_session(|session, _, _| session.expect_rig_of(stored_views));
        let start = |(job, opened): (Job, _)| job.start(opened, &mesh).map(|worker| (job, worker));
        Ok(Self { running: jobs.into_iter().zip(opened).map(start).collect::<Result<_>>()?, setup, mesh })
    }

    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    /// A node with no tables is a relay, and never ends.
    pub fn have_all_ended(&self) -> bool {
        !self.is_empty() && self.running.iter().all(|(_, worker)| worker.has_ended())
    }

    /// Goes over to the tables of a new `file`. If that is refused, nothing has changed.
    pub fn reload(&mut self, config: Config, file: &ConfigFile) -> Result<()> {
        clashes::refuse(&config, file)?;
        let mut plan = Vec::new();
        for mut job in Job::all(config, file) {
            job.forbid_overwriting();
            let action = match self.find_running(&job, &plan) {
                Some(action) => action,
                None => Action::Start(job.prepare(&self.setup)?),
            };
            plan.push((job, action));
        }

        let mut before = Vec::from_iter(self.running.drain(..).map(Some));
        let mut starting = Vec::new();
        for (job, action) in plan {
            match action {
                Action::Keep(index, changes) => {
                    let (_, worker) = before[index].take().expect("each is kept once");
                    if let Some(control) = worker.control.as_ref().filter(|_| !changes.is_empty()) {
                        self.set(control, &changes);
                    }
                    self.running.push((job, worker));
                }
                Action::Start(opened) => starting.push((job, opened)),
            }
        }
        for (job, worker) in before.iter().flatten() {
            worker.request_stop();
            let goes_on = starting.iter().any(|(new, _)| new.name == job.name);
            self.mesh.tell(format!("{} {}", if goes_on { "restarting" } else { "stopping" }, job.name));
        }
        drop(before);
        starting.into_iter().for_each(|(job, opened)| self.start_late(job, opened));
        Ok(())
    }

    fn set(&self, control: &StreamControl, changes: &[Setting]) {
        let settings = Vec::from_iter(changes.iter().map(ToString::to_string)).join(" ");
        match control.set(changes) {
            Ok(()) => {
                self.mesh.tell(format!("{} is set to {settings}, as the config file says", control.stream()))
            }
            Err(error) => self.mesh.warn(error),
        }
    }

    /// A table that can go on as `job`, and that the `plan` has no use for yet. One that has failed cannot.
    fn find_running(&mut self, job: &Job, plan: &[(Job, Action)]) -> Option<Action> {
        self.running.iter_mut().enumerate().find_map(|(index, (running, worker))| {
            let is_taken =
                plan.iter().any(|(_, action)| matches!(action, Action::Keep(it, _) if *it == index));
            let changes = job.changes_since(running).filter(|_| !is_taken)?;
            let can_go_on = match &worker.control {
                _ if worker.has_ended() => worker.join() && changes.is_empty(),
                Some(control) => changes.is_empty() || control.check(&changes).is_ok(),
                None => true,
            };
            can_go_on.then_some(Action::Keep(index, changes))
        })
    }

    fn start_late(&mut self, job: Job, opened: Option<Opened>) {
        let started = opened.map_or_else(|| job.open(&self.setup), Ok);
        let worker = started.and_then(|opened| job.start(opened, &self.mesh)).unwrap_or_else(|error| {
            self.mesh.warn(format!("cannot start {}: {}", job.name, Error::flatten(error)));
            Worker::default()
        });
        self.running.push((job, worker));
    }

    /// Ends every table in good order, and fails if any has.
    pub fn finish(mut self) -> Result<()> {
        self.running.iter().for_each(|(_, worker)| worker.request_stop());
        let failed: Vec<_> = self
            .running
            .iter_mut()
            .filter_map(|(job, worker)| (!worker.join()).then_some(&*job.name))
            .collect();
        if !failed.is_empty() {
            bail!("{} failed, as told above", failed.join(" and "));
        }
        Ok(())
    }
}
