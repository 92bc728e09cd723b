//! Carries out commands on this node, one at a time, on a thread that may wait for an encoder or a disk.

use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hopcast_common::Name;
use hopcast_common::wire::Wire;
use tokio::sync::oneshot;

use super::command::{Action, Command};
use super::directory::Directory;
use super::outcome::{Cause, Refusal, Reply, StreamReport};
use super::permissions::Permissions;
use super::protocol::Request;
use super::streams::Streams;
use crate::monitor::{Monitor, NODE_EVENT, StreamName};
use crate::node_app::NodeHandle;

pub enum Job {
    /// From an HTTP client.
    Local(Command, Client, oneshot::Sender<Reply>),
    Remote(Request),
    Stop,
}

pub struct Client {
    /// It named this node.
    pub is_named: bool,
    /// Given only for a client that may write wherever this node can.
    pub working_folder: Option<PathBuf>,
}

impl Client {
    pub const NAMING: Self = Self { is_named: true, working_folder: None };
}

pub struct Executor {
    pub name: Name,
    pub node: NodeHandle,
    pub monitor: Monitor,
    pub streams: Streams,
    pub permissions: Mutex<Permissions>,
}

impl Executor {
    pub fn run(&self, jobs: Receiver<Job>) {
        for job in jobs {
            match job {
                Job::Local(command, client, waiter) => {
                    drop(waiter.send(Reply(self.execute(&command, client))))
                }
                Job::Remote(request) => {
                    let reply = Reply(self.execute_remote(&request)).encode();
                    self.node.with(|host, now| host.app.control.reply(now, &mut host.node, &request, reply));
                }
                Job::Stop => break,
            }
        }
        self.streams.finish();
    }

    pub fn directory(&self) -> Directory {
        Directory::of(&self.node, self.streams.names())
    }

    pub fn permissions(&self) -> MutexGuard<'_, Permissions> {
        self.permissions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Logs and lists a change that has been made to `stream`. `place` follows it in the sentence.
    pub fn tell(&self, command: &Command, stream: StreamName, place: &str) {
        let name = if stream.source == self.name { stream.stream.to_string() } else { stream.to_string() };
        if let Some(change) = command.action.done_to(&name) {
            let text = format!("{change}{place}, as {} asked", command.asker);
            tracing::info!(target: NODE_EVENT, "{text}");
            self.monitor.list(&self.name, Some(stream), text, false);
        }
    }

    fn execute_remote(&self, request: &Request) -> Result<StreamReport, Refusal> {
        let name = &self.name;
        if self.permissions().refuses_other_nodes {
            return Err(Cause::Forbidden
                .because(format!("{name} refuses remote control: it has --no-remote-control")));
        }
        let command = Command::decode(request.command.clone()).map_err(|_| {
            Cause::Impossible.because(format!("{name} does not know this command: update its hopcast"))
        })?;
        let gateway = self.node.with(|host, _| host.node.topology().name_of(request.from));
        self.execute(&Command { asker: format!("{} at {gateway}", command.asker), ..command }, Client::NAMING)
    }

    fn execute(&self, command: &Command, client: Client) -> Result<StreamReport, Refusal> {
        let stream = self.directory().find(&command.stream, client.is_named)?;
        let (mut action, mut folder) = (command.action.clone(), self.permissions().record_folder.clone());
        if let (Action::StartRecording(file), None, Some(working)) =
            (&mut action, &folder, client.working_folder)
        {
            let path = working.join(&*file);
            folder = path.parent().map(PathBuf::from);
            *file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if let Some(missing) = folder.as_ref().filter(|folder| !folder.is_dir()) {
                return Err(Cause::Impossible.because(format!("there is no folder {}", missing.display())));
            }
        }
        let report = self.streams.apply(&stream, &action, folder.as_deref(), &self.node)?;
        self.tell(command, stream, "");
        Ok(report)
    }
}
