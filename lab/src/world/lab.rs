//! The public face of the event loop.

use std::any::Any;
use std::iter::from_fn;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::PacketTrace;
use hopcast_common::radio::Path;
use hopcast_common::view::Bearing;
use hopcast_common::{Bitrate, Instant, Name, millis};
use hopcast_receiver::{Receiver, StreamStats};
use hopcast_relay::{Application, Node, NodeStatus};
use hopcast_sender::{Sender, SenderConfig};

use super::engine::{Engine, Spin, Tapped};
use super::machine::Machine;
use super::report;
use super::routes::{CAMERA, VIEWER, add_links, name};
use super::stream::{StreamIndex, StreamSpec, ViewingEnd};
use crate::mesh::{BadMesh, Change, Direction, Hardware, Mesh};
use crate::network::Record;
use crate::video::{Camera, CountingViewer, FrameOutcome, SyntheticCamera, Viewer};
use crate::{Network, Seed};

/// A mesh that runs hopcast. One mesh and one seed always give one history.
///
/// Methods that take a node's name panic if there is no such node, unless they return an `Option`.
pub struct Lab(Engine);

impl Lab {
    /// Boots every node, at the start of the mesh's lead-in.
    pub fn new(mesh: &Mesh, seed: Seed) -> Result<Self, BadMesh> {
        Self::with_hardware(mesh, &Hardware::default(), seed, false)
    }

    pub(crate) fn with_hardware(
        mesh: &Mesh,
        hardware: &Hardware,
        seed: Seed,
        is_traced: bool,
    ) -> Result<Self, BadMesh> {
        Engine::new(mesh, hardware, seed, is_traced).map(Self)
    }

    /// What has happened since the call before, if it is traced.
    pub(crate) fn take_records(&mut self) -> Vec<Record> {
        self.0.network.tap.take_records()
    }

    /// The time on the lab's clock.
    pub fn now(&self) -> Instant {
        self.0.now()
    }

    /// Runs up to and including `end`.
    pub fn run_until(&mut self, end: Instant) -> Result<(), Spin> {
        self.0.run_until(end)
    }

    /// Starts the network's figures afresh, as after a warm-up.
    pub fn restart_measuring(&mut self) {
        self.0.network.restart_measuring();
    }

    /// Shows `tap` every datagram that a node sends from now on. Those for which it says `false` vanish.
    pub fn tap(&mut self, tap: impl FnMut(&Tapped<'_>) -> bool + 'static) {
        self.0.taps.push(Box::new(tap));
    }

    /// Hands a node a datagram from nowhere, as an intruder might.
    pub fn inject(&mut self, node: &str, path: Path, data: Bytes) {
        self.0.drive(self.0.index(node), |host, now| host.receive(now, path, data));
    }

    /// Runs one more application on a node, until that loses power.
    pub fn add_application(&mut self, node: &str, application: impl Application + 'static) {
        self.0.drive(self.0.index(node), |host, now| {
            host.app.others.push(Box::new(application));
            host.advance(now);
        });
    }

    /// Acts on a node, with the time on its own clock. `None` if it is not running.
    pub fn with_node<T>(&mut self, node: &str, act: impl FnOnce(&mut Node, Instant) -> T) -> Option<T> {
        self.0.drive(self.0.find(node)?, |host, now| act(&mut host.node, now))
    }

    /// Starts a sender now, and a receiver at each node that it sends to. `viewer` makes one for each of those.
    pub fn add_stream<V: Viewer>(
        &mut self,
        spec: StreamSpec,
        camera: impl Camera,
        mut viewer: impl FnMut(&Name) -> V,
    ) -> StreamIndex {
        let end =
            |name: &Name| Some(ViewingEnd::new(self.0.find(name.as_str())?, Box::new(viewer(name)), false));
        let viewers = spec.config.to.iter().filter_map(end).collect();
        self.0.add_stream(spec, Box::new(camera), viewers)
    }

    /// Subscribes a node to a stream by name, until it loses power.
    pub fn subscribe(&mut self, index: StreamIndex, node: &str, viewer: impl Viewer) {
        let node = self.0.index(node);
        self.0.streams[index.0].viewers.push(ViewingEnd::new(node, Box::new(viewer), true));
        self.0.add_end(index, node);
    }

    /// Stops the camera. The sender goes on until its last frame is delivered or overdue.
    pub fn end_stream(&mut self, index: StreamIndex) {
        self.0.end_stream(index);
    }

    /// Sets a node's viewpoint, until it loses power.
    pub fn set_viewpoint(&mut self, node: &str, viewpoint: Bearing) {
        self.0.drive(self.0.index(node), |host, now| {
            host.app.session.start_receiver().set_viewpoint(viewpoint);
            host.advance(now);
        });
    }
}

/// Looking into it.
impl Lab {
    /// The air and its figures.
    pub fn network(&self) -> &Network {
        &self.0.network
    }

    /// What the nodes, senders and receivers have said lately, with when and where.
    pub fn log(&self) -> &[(Instant, Name, String)] {
        &self.0.log
    }

    /// Every node that is running.
    pub fn nodes(&self) -> impl Iterator<Item = (&Name, &Node)> {
        self.0.nodes()
    }

    /// A node, if it is running.
    pub fn node(&self, name: &str) -> Option<&Node> {
        Some(&self.0.host(name)?.node)
    }

    /// What `hopcast status` would show there.
    pub fn status(&self, name: &str) -> Option<NodeStatus> {
        let machine = &self.0.machines[self.0.find(name)?];
        Some(machine.host.as_ref()?.node.status(machine.clock.read(self.now())))
    }

    /// A node's receiver, if any stream goes there.
    pub fn receiver(&self, name: &str) -> Option<&Receiver> {
        self.0.host(name)?.app.session.receiver()
    }

    /// The applications of one type that were added to a node.
    pub fn applications<A: Application + 'static>(&self, name: &str) -> impl Iterator<Item = &A> {
        let applications = self.0.host(name).into_iter().flat_map(|host| &host.app.others);
        applications.filter_map(|application| (application.as_ref() as &dyn Any).downcast_ref())
    }

    /// A stream's sender, if its node is running.
    pub fn sender(&self, stream: StreamIndex) -> Option<&Sender> {
        self.0.sender(&self.0.streams[stream.0])
    }

    /// Whether the camera has stopped and the sender has nothing left to do.
    pub fn stream_is_done(&self, stream: StreamIndex) -> bool {
        self.0.streams[stream.0].source.ended && self.sender(stream).is_none_or(Sender::is_done)
    }

    /// When each of a stream's frames so far was captured.
    pub fn captures(&self, stream: StreamIndex) -> &[Instant] {
        &self.0.streams[stream.0].source.captures
    }

    /// One receiver's figures for a stream, since either end last started.
    pub fn stream_stats(&self, stream: StreamIndex, to: &str) -> Option<StreamStats> {
        self.0.stream_stats(&self.0.streams[stream.0], self.0.find(to)?)
    }

    /// A stream's camera, if it is a `C`.
    pub fn camera<C: Camera>(&mut self, stream: StreamIndex) -> Option<&mut C> {
        (self.0.streams[stream.0].source.camera.as_mut() as &mut dyn Any).downcast_mut()
    }

    /// A stream's viewer at one node, if it is a `V`.
    pub fn viewer<V: Viewer>(&mut self, stream: StreamIndex, to: &str) -> Option<&mut V> {
        let node = self.0.find(to)?;
        let end = self.0.streams[stream.0].viewers.iter_mut().find(|end| end.node == node)?;
        (end.viewer.as_mut() as &mut dyn Any).downcast_mut()
    }

    /// The packets that a stream's sender has sent since the call before. The first call starts the trace.
    pub fn packets_sent(&mut self, stream: StreamIndex) -> Vec<PacketTrace> {
        let stream = &self.0.streams[stream.0];
        let Machine { host, clock, .. } = &mut self.0.machines[stream.from];
        let sender = host.as_mut().and_then(|host| host.app.session.sender_mut(stream.source.sender_id()?));
        let Some(sender) = sender else { return Vec::new() };
        sender.trace_packets();
        from_fn(|| sender.poll_trace())
            .map(|packet| PacketTrace { at: clock.when(packet.at), ..packet })
            .collect()
    }

    /// Likewise, the packets that have reached its first receiver, which must have no other stream.
    pub fn packets_received(&mut self, stream: StreamIndex) -> Vec<PacketTrace> {
        let Some(end) = self.0.streams[stream.0].viewers.first() else { return Vec::new() };
        let Machine { host, clock, .. } = &mut self.0.machines[end.node];
        let Some(receiver) = host.as_mut().and_then(|host| host.app.session.receiver_mut()) else {
            return Vec::new();
        };
        receiver.trace_packets();
        let Some(id) = receiver.streams().next() else { return Vec::new() };
        from_fn(|| receiver.poll_trace(id))
            .map(|packet| PacketTrace { at: clock.when(packet.at), ..packet })
            .collect()
    }
}

/// Shorthand for tests. These methods panic where the others return an error.
impl Lab {
    #[track_caller]
    pub(super) fn boot(mesh: &Mesh, seed: Seed) -> Self {
        Self::new(mesh, seed).unwrap_or_else(|error| panic!("{error}"))
    }

    fn of_routes(routes: &[&str], each_way: &Direction, seed: Seed) -> Self {
        let mut mesh = Mesh::default();
        routes.iter().for_each(|route| add_links(&mut mesh, route, each_way, |_| {}));
        Self::boot(&mesh, seed)
    }

    /// Two routes of two good hops: `cam-a-base` and `cam-b-base`.
    pub fn diamond(seed: Seed) -> Self {
        Self::of_routes(
            &["cam-a-base", "cam-b-base"],
            &Direction::at(Bitrate::mbps(24)).delayed(millis(1)),
            seed,
        )
    }

    /// One route of `hops` like links: `cam-r1-r2-base` for three.
    pub fn chain(seed: Seed, hops: usize, each_way: Direction) -> Self {
        let relays: String = (1..hops).map(|relay| format!("r{relay}-")).collect();
        Self::of_routes(&[&format!("{CAMERA}-{relays}{VIEWER}")], &each_way, seed)
    }

    /// Streams synthetic video from the moment that `to` answers.
    pub fn stream(&mut self, from: &str, to: &str, max_bitrate: Bitrate) -> StreamIndex {
        self.stream_with(from, to, SyntheticCamera::new(), |config| config.max_bitrate = max_bitrate)
    }

    /// The same, from any synthetic camera and with any settings.
    pub fn stream_with(
        &mut self,
        from: &str,
        to: &str,
        camera: SyntheticCamera,
        edit: impl FnOnce(&mut SenderConfig),
    ) -> StreamIndex {
        let mut config = SenderConfig::new(vec![name(to)], 0);
        edit(&mut config);
        let spec = StreamSpec { from: name(from), config, first_frame: None };
        self.add_stream(spec, camera, |_| CountingViewer::default())
    }

    /// Lets time pass.
    #[track_caller]
    pub fn run_for(&mut self, span: Duration) {
        if let Err(spin) = self.run_until(self.now() + span) {
            panic!("{spin}\n{}", self.report());
        }
    }

    /// Cuts a node's power.
    pub fn power_off(&mut self, node: impl AsRef<str>) {
        self.change(Change::PowerOff(self.0.index(node.as_ref())));
    }

    /// Stops a node's radios transmitting and receiving. The node runs on.
    pub fn radios_off(&mut self, node: impl AsRef<str>) {
        self.change(Change::RadiosOff(self.0.index(node.as_ref())));
    }

    /// Undoes either. A node that had no power starts afresh, and so do its senders and receiver.
    pub fn power_on(&mut self, node: impl AsRef<str>) {
        self.change(Change::On(self.0.index(node.as_ref())));
    }

    fn change(&mut self, change: Change) {
        if let Some(delivery) = self.0.network.change(&change) {
            self.0.take(delivery);
        }
    }

    /// Edits both directions of the links between two nodes.
    #[track_caller]
    pub fn set_link(&mut self, a: &str, b: &str, edit: impl Fn(&mut Direction)) {
        self.set_direction(a, b, &edit);
        self.set_direction(b, a, &edit);
    }

    /// Edits one direction of the links between two nodes.
    #[track_caller]
    pub fn set_direction(&mut self, from: &str, to: &str, edit: impl Fn(&mut Direction)) {
        let edited = self.0.network.edit_links(self.0.index(from), self.0.index(to), edit);
        assert!(edited > 0, "no link joins {from} and {to}");
    }

    /// The node that has lately sent the most video, of those that are no stream's source.
    #[track_caller]
    pub fn relay_in_use(&self) -> String {
        let relays = (0..self.0.machines.len())
            .filter(|node| self.0.streams.iter().all(|stream| stream.from != *node));
        let loads =
            relays.map(|node| (self.0.machines[node].recent_data(self.now()), &self.0.machines[node].name));
        match loads.max() {
            Some((1.., relay)) => relay.to_string(),
            _ => panic!("no relay is in use\n{}", self.report()),
        }
    }

    /// Every frame whose latency has run out at a node's counting viewers: its capture time and its outcome.
    pub fn frames_due(&self, at: &str) -> Vec<(Instant, FrameOutcome)> {
        self.0.find(at).map(|node| report::frames_due(&self.0, node)).unwrap_or_default()
    }

    /// How many of those were not shown complete and on time. It panics if none is due, rather than say 0.
    #[track_caller]
    pub fn frames_missed(&self, at: &str) -> usize {
        self.frames_missed_since(at, Instant::ZERO - Duration::MAX)
    }

    /// The same, of the frames captured from `since` on.
    #[track_caller]
    pub fn frames_missed_since(&self, at: &str, since: Instant) -> usize {
        let mut due = self.frames_due(at);
        due.retain(|(captured, _)| *captured >= since);
        assert!(!due.is_empty(), "no frame is due at {at}\n{}", self.report());
        due.iter().filter(|(_, outcome)| !outcome.is_on_time()).count()
    }

    /// What has happened, for a failed assertion to show.
    pub fn report(&self) -> String {
        report::text(&self.0)
    }
}
