//! Takes an operator's command to the node that is to carry it out: this one, or another across the mesh.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

use hopcast_common::Name;
use hopcast_common::wire::Wire;
use tokio::sync::oneshot;

use super::command::{Action, Command};
use super::directory::Directory;
use super::executor::{Client, Executor, Job};
use super::outcome::{Cause, Refusal, Reply, StreamReport};
use super::permissions::Permissions;
use super::protocol::{ControlService, Failure};
use super::streams::Streams;
use crate::monitor::{Monitor, StreamName};
use crate::node_app::NodeHandle;
use crate::random::random;

/// The most commands that wait for the executor.
const MAX_WAITING: usize = 64;

/// Clones control the same node.
#[derive(Clone)]
pub struct Controller {
    executor: Arc<Executor>,
    jobs: SyncSender<Job>,
}

/// The queue of a node's commands, which is made before the node.
pub struct CommandQueue(SyncSender<Job>, Receiver<Job>);

impl CommandQueue {
    /// The queue, and the application that adds other nodes' commands to it.
    pub fn with_service() -> (Self, ControlService) {
        let (jobs, waiting) = mpsc::sync_channel(MAX_WAITING);
        let queue = Self(jobs.clone(), waiting);
        let accept = move |request| jobs.try_send(Job::Remote(request)).is_ok();
        (queue, ControlService::new(u64::from_ne_bytes(random()), accept))
    }

    pub fn start(
        self,
        name: Name,
        node: NodeHandle,
        monitor: Monitor,
        streams: Streams,
        permissions: Permissions,
    ) -> io::Result<ControlThread> {
        let Self(jobs, waiting) = self;
        let executor = Arc::new(Executor { name, node, monitor, streams, permissions: permissions.into() });
        let controller = Controller { executor: executor.clone(), jobs };
        let thread = thread::Builder::new().name("control".into()).spawn(move || executor.run(waiting))?;
        Ok(ControlThread { controller, thread: Some(thread) })
    }
}

/// Carries out commands until it is dropped, and then completes the recordings.
pub struct ControlThread {
    pub controller: Controller,
    thread: Option<JoinHandle<()>>,
}

impl Drop for ControlThread {
    fn drop(&mut self) {
        let _ = self.controller.jobs.send(Job::Stop);
        // A panic there has been reported already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Controller {
    pub fn permissions(&self) -> Permissions {
        self.executor.permissions().clone()
    }

    pub fn set_permissions(&self, permissions: Permissions) {
        *self.executor.permissions() = permissions;
    }

    #[cfg(feature = "media")]
    pub fn streams(&self) -> &Streams {
        &self.executor.streams
    }

    /// Has `node` carry out the command. With none named, this node records, and the stream's source does the rest.
    /// If this node has no folder for recordings, a file's name is taken from the client's `working_folder`.
    pub async fn submit(
        &self,
        node: Option<Name>,
        command: Command,
        working_folder: Option<PathBuf>,
    ) -> Result<StreamReport, Refusal> {
        command.check().map_err(|problem| Cause::Invalid.because(problem))?;
        let (own, directory) = (&self.executor.name, self.executor.directory());
        let (is_named, stream) = (node.is_some(), &command.stream);
        let target = match node {
            Some(node) => node,
            None if command.action.is_about_recording() => own.clone(),
            None => directory.source_of(stream, false)?,
        };
        if target == *own {
            return self.execute_here(command, Client { is_named, working_folder }).await;
        }
        let mut report = self.execute_at(&target, &directory, &command).await?;
        if let (Ok(source), Ok(stream)) = (report.source.parse(), report.stream.parse()) {
            let place =
                if command.action.is_about_recording() { format!(" on {target}") } else { String::new() };
            self.executor.tell(&command, StreamName { source, stream }, &place);
        }
        if !is_named {
            let stream = format!("{}/{}", report.source, report.stream);
            let here =
                self.execute_here(Command { stream, action: Action::Get, ..command }, Client::NAMING).await;
            report.recordings.extend(here.into_iter().flat_map(|here| here.recordings));
        }
        Ok(report)
    }

    async fn execute_here(&self, command: Command, client: Client) -> Result<StreamReport, Refusal> {
        let (waiter, reply) = oneshot::channel();
        // If it is not queued, the waiter is dropped.
        drop(self.jobs.try_send(Job::Local(command, client, waiter)));
        reply.await.map_err(|_| self.explain(Failure::Busy, &self.executor.name))?.0
    }

    async fn execute_at(
        &self,
        name: &Name,
        directory: &Directory,
        command: &Command,
    ) -> Result<StreamReport, Refusal> {
        let (waiter, reply) = oneshot::channel();
        self.executor.node.with(|host, now| {
            let to = directory.address_of(name, &host.node)?;
            host.app.control.call(now, &mut host.node, to, command.encode(), waiter);
            Ok(())
        })?;
        let reply =
            reply.await.unwrap_or(Err(Failure::NoReply)).map_err(|failure| self.explain(failure, name))?;
        Reply::decode(reply)
            .map_err(|_| {
                Cause::Unreachable
                    .because(format!("the reply of {name} cannot be read: update this node's hopcast"))
            })?
            .0
    }

    fn explain(&self, failure: Failure, node: &Name) -> Refusal {
        Cause::Unreachable.because(match failure {
            Failure::Busy => format!("{} has too many commands under way: try again", self.executor.name),
            Failure::NoAnswer => format!(
                "{node} does not answer, so nothing was changed: its hopcast is too old for remote control, or its link has failed"
            ),
            Failure::NoReply => format!("{node} stopped answering, and may have carried out the command: check with `ctl get`"),
            Failure::Restarted => format!("{node} has restarted since it was asked: try again"),
        })
    }
}
