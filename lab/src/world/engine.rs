//! The event loop: real nodes and sessions, driven over a [`Network`] in virtual time.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::radio::{Destination, Purpose, Transmit};
use hopcast_common::{Due, Instant, Name, StreamId, millis};
use hopcast_receiver::{Receiver, StreamStats};
use hopcast_relay::{Host, MeshKey, Node, NodeConfig};
use hopcast_sender::Sender;
use hopcast_session::Session;
use rand::Rng;
use rand::rngs::StdRng;

use super::clock::LocalClock;
use super::labels::trace_packets;
use super::machine::{Machine, NodeApp};
use super::source::{Advance, Source};
use super::stream::{Stream, StreamIndex, StreamSpec, ViewingEnd};
use crate::address::node_at;
use crate::event_queue::EventQueue;
use crate::label::PacketLabel;
use crate::mesh::{BadMesh, Hardware, Mesh, NodeIndex, Software};
use crate::network::{Delivery, TraceEvent};
use crate::video::Camera;
use crate::{Network, Seed};

/// How often a node is given its position.
const POSITION_INTERVAL: Duration = millis(100);

/// The log forgets its older half when it reaches this many lines.
const LOG_LINES: usize = 20_000;

/// A node that keeps asking to be woken without letting time pass.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("node {node} spins on its {due:?} wake-up at {:.6} s; this is a bug in hopcast, so please report it", at.as_secs_f64())]
pub struct Spin {
    /// The node.
    pub node: Name,
    /// What it says the wake-up is for.
    pub due: Due,
    /// When, on the lab's clock.
    pub at: Instant,
}

/// A datagram as it leaves a node.
pub struct Tapped<'a> {
    /// When, on the lab's clock.
    pub at: Instant,
    /// Its sender.
    pub from: &'a str,
    /// Its addressee; `None` for multicast.
    pub to: Option<&'a str>,
    /// The datagram.
    pub transmit: &'a Transmit,
}

/// Says whether a datagram is to go on.
pub(super) type Tap = Box<dyn FnMut(&Tapped<'_>) -> bool>;

pub(super) struct Engine {
    pub network: Network,
    pub machines: Vec<Machine>,
    pub streams: Vec<Stream>,
    pub taps: Vec<Tap>,
    pub log: Vec<(Instant, Name, String)>,
    hardware: Hardware,
    by_name: BTreeMap<String, NodeIndex>,
    events: EventQueue<Step>,
    rng: StdRng,
}

enum Step {
    Wake(NodeIndex),
    ReadRadios(NodeIndex),
    Locate(NodeIndex),
    Advance(StreamIndex),
}

impl Engine {
    pub fn new(mesh: &Mesh, hardware: &Hardware, seed: Seed, is_traced: bool) -> Result<Self, BadMesh> {
        let (mut network, mut rng) = (Network::with_hardware(mesh, hardware, seed)?, seed.rng("nodes", 0));
        if is_traced {
            network.tap.start_tracing();
        }
        let (start, mesh_key) = (network.now(), rng.random());
        let machines = mesh.nodes.iter().map(|node| {
            let key = match node.software {
                Software::Hopcast => Some(mesh_key),
                Software::AnotherKey => Some(rng.random()),
                Software::Nothing => None,
            };
            Machine::new(node.name.clone(), key.map(MeshKey::from_bytes), LocalClock::new(start, node.clock))
        });
        let mut engine = Self {
            network,
            hardware: hardware.clone(),
            machines: machines.collect(),
            by_name: mesh
                .nodes
                .iter()
                .enumerate()
                .rev()
                .map(|(index, node)| (node.name.to_string(), index))
                .collect(),
            streams: Vec::new(),
            events: EventQueue::default(),
            taps: Vec::new(),
            log: Vec::new(),
            rng,
        };
        for node in 0..mesh.nodes.len() {
            engine.boot(node);
            engine.read_radios(node);
            engine.locate(node);
        }
        Ok(engine)
    }

    /// The time on the lab's clock.
    pub fn now(&self) -> Instant {
        self.network.now()
    }

    /// Runs up to and including `end`.
    pub fn run_until(&mut self, end: Instant) -> Result<(), Spin> {
        loop {
            let own = self.events.next_at().filter(|next| *next <= end);
            match self.network.run_until(own.unwrap_or(end)) {
                Some(delivery) => self.take(delivery),
                None => match own.and_then(|_| self.events.pop()) {
                    Some(Step::Wake(node)) => self.wake(node)?,
                    Some(Step::ReadRadios(node)) => self.read_radios(node),
                    Some(Step::Locate(node)) => self.locate(node),
                    Some(Step::Advance(stream)) => self.advance_source(stream),
                    None => return Ok(()),
                },
            }
        }
    }

    pub fn find(&self, name: &str) -> Option<NodeIndex> {
        self.by_name.get(name).copied()
    }

    #[track_caller]
    pub fn index(&self, name: &str) -> NodeIndex {
        self.find(name).unwrap_or_else(|| panic!("the lab has no node {name:?}"))
    }

    pub fn host(&self, name: &str) -> Option<&Host<NodeApp>> {
        self.machines[self.find(name)?].host.as_deref()
    }

    pub fn nodes(&self) -> impl Iterator<Item = (&Name, &Node)> {
        self.machines.iter().filter_map(|machine| Some((&machine.name, &machine.host.as_ref()?.node)))
    }

    pub fn sender(&self, stream: &Stream) -> Option<&Sender> {
        self.machines[stream.from].host.as_ref()?.app.session.sender(stream.source.sender_id()?)
    }

    /// One viewer's figures, since either end last started.
    pub fn stream_stats(&self, stream: &Stream, node: NodeIndex) -> Option<StreamStats> {
        let run = stream.source.runs.get(stream.viewer_at(node)?.run)?;
        self.machines[node].host.as_ref()?.app.session.receiver()?.stats(run.id)
    }

    pub fn add_stream(
        &mut self,
        spec: StreamSpec,
        camera: Box<dyn Camera>,
        viewers: Vec<ViewingEnd>,
    ) -> StreamIndex {
        let (index, from) = (StreamIndex(self.streams.len()), self.index(spec.from.as_str()));
        let ends: Vec<_> = viewers.iter().map(|end| end.node).chain([from]).collect();
        let source = Source::new(spec.config, camera, self.hardware.encode_time);
        self.streams.push(Stream { from, from_name: spec.from, source, viewers });
        if let Some(at) = spec.first_frame {
            self.start_camera(index, at);
        }
        ends.into_iter().for_each(|node| self.add_end(index, node));
        index
    }

    /// Starts an end of a stream that has just been placed on `node`.
    pub fn add_end(&mut self, index: StreamIndex, node: NodeIndex) {
        self.machines[node].streams.insert(index.0);
        self.start_ends(index, node);
        self.drive(node, Host::advance);
    }

    pub fn end_stream(&mut self, index: StreamIndex) {
        let Stream { from, source, .. } = &mut self.streams[index.0];
        let (from, sender) = (*from, source.sender_id());
        if !std::mem::replace(&mut source.ended, true) {
            self.drive(from, |host, now| {
                host.app.session.sender_mut(sender?).map(|sender| sender.finish(now))
            });
        }
    }

    pub fn take(&mut self, delivery: Delivery) {
        match delivery {
            Delivery::Datagram { to, path, data, .. } => {
                _ = self.drive(to, |host, now| host.receive(now, path, data))
            }
            Delivery::PowerOff(node) => {
                self.machines[node].host = None;
                self.streams.iter_mut().for_each(|stream| stream.power_off(node));
            }
            Delivery::PowerOn(node) => self.boot(node),
        }
    }

    fn boot(&mut self, node: NodeIndex) {
        let machine = &mut self.machines[node];
        let (None, Some(key)) = (&machine.host, machine.key.clone()) else { return };
        let config = NodeConfig {
            name: machine.name.clone(),
            key,
            peers: self.network.peers(node),
            seed: self.rng.random(),
            // Only differences from it count, so its value never shows.
            epoch: std::time::Instant::now(),
        };
        let now = machine.clock.read(self.network.now());
        let mut host = Host { node: Node::new(config, now), app: NodeApp::default() };
        host.node.set_link_params(self.hardware.params.link);
        host.node.set_policy_params(self.hardware.params.policy);
        host.node.set_interfaces(now, &self.network.interfaces(node));
        machine.host = Some(Box::new(host));
        (0..self.streams.len()).for_each(|stream| self.start_ends(StreamIndex(stream), node));
        self.drive(node, Host::advance);
    }

    fn wake(&mut self, node: NodeIndex) -> Result<(), Spin> {
        let (at, machine) = (self.now(), &mut self.machines[node]);
        if machine.scheduled.take_if(|scheduled| *scheduled == at).is_none() {
            return Ok(());
        }
        let Some(wakeup) = machine.host.as_ref().and_then(|host| host.next_wakeup()) else { return Ok(()) };
        if wakeup.at > machine.clock.read(at) {
            self.schedule_wakeup(node, wakeup.at);
        } else if machine.spins(at) {
            return Err(Spin { node: machine.name.clone(), due: wakeup.due, at });
        } else {
            self.drive(node, Host::advance);
        }
        Ok(())
    }

    /// A wake-up that has moved later stays in the event queue, and is scheduled again when it comes up.
    fn schedule_wakeup(&mut self, node: NodeIndex, local: Instant) {
        let (now, machine) = (self.now(), &mut self.machines[node]);
        let at = machine.clock.when(local).max(now);
        if machine.scheduled.is_none_or(|scheduled| at < scheduled) {
            machine.scheduled = Some(at);
            self.events.schedule(at, Step::Wake(node));
        }
    }

    fn read_radios(&mut self, node: NodeIndex) {
        let readings = self.network.readings(node);
        let Some(interval) = self.hardware.reading_interval.filter(|_| !readings.is_empty()) else { return };
        self.events.schedule(self.now() + interval, Step::ReadRadios(node));
        self.drive(node, |host, now| {
            readings.iter().for_each(|(interface, reading)| host.node.observe_radio(now, *interface, reading))
        });
    }

    fn locate(&mut self, node: NodeIndex) {
        let Some(position) = self.network.position(node) else { return };
        self.events.schedule(self.now() + POSITION_INTERVAL, Step::Locate(node));
        self.network.tap.record(self.now(), node, || TraceEvent::Located(position));
        self.drive(node, |host, _| host.node.set_position(position));
    }

    /// Acts on a host if it is running, and then carries out whatever that led to.
    pub fn drive<T>(
        &mut self,
        node: NodeIndex,
        act: impl FnOnce(&mut Host<NodeApp>, Instant) -> T,
    ) -> Option<T> {
        let machine = &mut self.machines[node];
        let outcome = act(machine.host.as_mut()?, machine.clock.read(self.network.now()));
        self.flush(node);
        Some(outcome)
    }

    fn flush(&mut self, node: NodeIndex) {
        let Some(mut host) = self.machines[node].host.take() else { return };
        let local = self.machines[node].clock.read(self.now());
        loop {
            let transmit = host.poll_transmit(local);
            let packet = trace_packets(&mut self.network, &self.streams, node, &mut host.node);
            let Some(transmit) = transmit else { break };
            self.transmit(node, transmit, packet);
        }
        while let Some(event) = host.node.poll_event() {
            self.note(node, &event);
        }
        self.serve_streams(node, local, &mut host.app.session);
        if let Some(wakeup) = host.next_wakeup() {
            self.schedule_wakeup(node, wakeup.at);
        }
        self.machines[node].host = Some(host);
    }

    /// Starts whichever ends of a stream belong on a node and are not running there.
    fn start_ends(&mut self, index: StreamIndex, node: NodeIndex) {
        let (stream, machine) = (&mut self.streams[index.0], &mut self.machines[node]);
        let Some(host) = &mut machine.host else { return };
        stream.start_viewers(node, &mut host.app.session);
        if stream.from == node && !stream.source.ended && stream.source.sender_id().is_none() {
            let id = StreamId { source: machine.name.id(), session: self.rng.random() };
            stream.source.start(id, self.hardware.params.rate, &mut host.app.session);
        }
    }

    fn start_camera(&mut self, index: StreamIndex, at: Instant) {
        let at = at.max(self.now());
        self.streams[index.0].source.first_frame = Some(at);
        self.events.schedule(at, Step::Advance(index));
    }

    fn advance_source(&mut self, index: StreamIndex) {
        let (now, Stream { from, source, .. }) = (self.now(), &mut self.streams[index.0]);
        if source.ended {
            return;
        }
        let (from, Machine { host, clock, .. }) = (*from, &mut self.machines[*from]);
        match source.advance(
            now,
            *clock,
            host.as_deref_mut().map(|host| (&mut host.node, &mut host.app.session)),
        ) {
            Advance::CameraEnded => self.end_stream(index),
            Advance::Waits(until) => self.events.schedule(until, Step::Advance(index)),
            Advance::Worked(resume_at) => {
                self.events.schedule(resume_at, Step::Advance(index));
                self.flush(from);
            }
        }
    }

    /// Passes on what a node's session has for the world.
    fn serve_streams(&mut self, node: NodeIndex, local: Instant, session: &mut Session) {
        while let Some(event) = session.senders_mut().find_map(Sender::poll_event) {
            self.note(node, &event);
        }
        while let Some(event) = session.receiver_mut().and_then(Receiver::poll_event) {
            self.note(node, &event);
        }
        let has_output = self.hardware.network_outputs.contains(&node);
        let demand = if has_output { KeyFrameDemand::NETWORK_OUTPUT } else { KeyFrameDemand::None };
        let (now, indices) = (self.now(), std::mem::take(&mut self.machines[node].streams));
        for &index in &indices {
            let stream = &mut self.streams[index];
            stream.serve_viewers(node, [now, local], session, demand);
            let is_waiting = stream.from == node && stream.source.first_frame.is_none();
            let sender = stream.source.sender_id().filter(|_| is_waiting).and_then(|id| session.sender(id));
            if sender.is_some_and(|sender| sender.waiting_for().is_empty()) {
                self.start_camera(StreamIndex(index), now);
            }
        }
        self.machines[node].streams = indices;
    }

    fn transmit(&mut self, node: NodeIndex, transmit: Transmit, packet: Option<PacketLabel>) {
        let at = self.now();
        if transmit.purpose == Purpose::Data {
            self.machines[node].note_data(at);
        }
        let to = match transmit.to {
            Destination::One(path) => node_at(path.remote.ip()).and_then(|to| self.machines.get(to)),
            Destination::All(_) => None,
        };
        let from = self.machines[node].name.as_str();
        let tapped = Tapped { at, from, to: to.map(|machine| machine.name.as_str()), transmit: &transmit };
        if self.taps.iter_mut().all(|tap| tap(&tapped)) {
            self.network.send_labelled(node, transmit, packet);
        }
    }

    fn note(&mut self, node: NodeIndex, event: &dyn std::fmt::Display) {
        if self.log.len() >= LOG_LINES {
            self.log.drain(..LOG_LINES / 2);
        }
        self.log.push((self.now(), self.machines[node].name.clone(), event.to_string()));
    }
}
