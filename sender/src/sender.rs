//! One stream's sending end.

use std::time::Duration;

use hopcast_common::coding::{Coding, FramePlan};
use hopcast_common::playout::PacketTrace;
use hopcast_common::sound::SoundFrame;
use hopcast_common::video::{CodedFrame, EncoderTarget, StreamFormat};
use hopcast_common::wire::{ExtendedFeedback, Packet, Port, SubscribeRequest, Wire};
use hopcast_common::{Bitrate, Instant, Name, Wakeup};
use hopcast_relay::{Application, Node};
use hopcast_routing::margin::RouteMargin;

use crate::simulcast::{LayerHolder, Simulcast};
use crate::viewer::Viewer;
use crate::{FrameTooLarge, Layer, Limit, RateParams, SenderConfig, SenderEvent, SenderStats};

/// Sends one video stream to one or more viewers.
pub struct Sender {
    main: Layer,
    /// The low layer is wrapped in a `Sender` because the deprecated `lean_copy` lends it as one.
    simulcast: Simulcast<Self>,
    /// Whether the node is advertising the stream to the mesh.
    is_advertised: bool,
}

impl Sender {
    /// A sender that starts looking for its viewers as soon as it is advanced.
    pub fn new(mut config: SenderConfig, format: StreamFormat) -> Self {
        config.latency = config.latency.min(SenderConfig::MAX_LATENCY);
        Self::holding(Layer::new(config, format))
    }

    /// Replaces the rate controller's parameters.
    #[doc(hidden)]
    pub fn set_rate_params(&mut self, params: RateParams) {
        self.main.viewers_mut().set_rate_params(params);
    }

    /// Changes [`SenderConfig::max_bitrate`] and the priority, from the next frame on.
    #[doc(hidden)]
    pub fn set_share(&mut self, max_bitrate: Bitrate, priority: u8) {
        self.layers_mut().for_each(|layer| layer.set_share(max_bitrate, priority));
    }

    /// Tells the viewers that this carries on `predecessor`'s stream, which has therefore changed and not ended.
    #[doc(hidden)]
    pub fn carry_on_from(&mut self, predecessor: &Self) {
        let Self { main, .. } = predecessor;
        self.main.announcer.first_session = main.announcer.first_session.or(Some(main.config().session));
    }

    /// Adds a viewer as if it had just subscribed.
    #[doc(hidden)]
    pub fn add_subscriber(&mut self, now: Instant, viewer: Name) {
        self.on_request(now, SubscribeRequest { viewer, stream: self.main.config().stream.clone() });
    }

    /// How to encode the next frame. `None` if it could not arrive in time: then call
    /// [`Sender::skip_frame`] instead of encoding it, so that no later frame depends on it.
    pub fn encoder_target(&mut self, now: Instant, node: &mut Node) -> Option<EncoderTarget> {
        self.plan_frame(now, node).map(|plan| plan.target)
    }

    /// As [`Sender::encoder_target`], with all that an encoder of our own can follow.
    #[doc(hidden)]
    pub fn plan_frame(&mut self, now: Instant, node: &mut Node) -> Option<FramePlan> {
        self.simulcast.assign_viewers(now, node, &mut self.main);
        self.main.plan_frame(now, node)
    }

    /// How the main layer is being coded, if its encoder says.
    #[doc(hidden)]
    pub fn coding(&self) -> Option<Coding> {
        self.main.coding()
    }

    /// The target for an encoder whose frame is coded already, and so cannot be skipped at no cost. It is
    /// `None` only with no route, or while the stream is paused.
    #[doc(hidden)]
    pub fn advisory_target(&mut self, now: Instant, node: &Node) -> Option<EncoderTarget> {
        self.main.advisory_target(now, node)
    }

    /// The main layer, to send a frame as on the low one. Ask the sender itself for its target.
    #[doc(hidden)]
    pub fn main_layer(&mut self) -> &mut Layer {
        &mut self.main
    }

    /// Sends a frame that entered the program at `captured`.
    pub fn send_frame(
        &mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        frame: CodedFrame,
    ) -> Result<(), FrameTooLarge> {
        self.main.send_frame(now, node, captured, frame)
    }

    /// Tells the viewers that source frame `number` will not come.
    pub fn skip_frame(
        &mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        number: u64,
        timestamp: Duration,
    ) {
        self.main.skip_frame(now, node, captured, number, timestamp);
    }

    /// The low simulcast layer, while some viewer needs it. Give it each frame after the sender has had it,
    /// in the same way, from an encoder of its own.
    pub fn low_layer(&mut self) -> Option<&mut Layer> {
        self.low_sender().map(LayerHolder::layer_mut)
    }

    pub(crate) fn low_sender(&mut self) -> Option<&mut Self> {
        self.simulcast.active_mut()
    }

    /// Sends a frame of sound that began at `captured` to the viewers of both layers.
    pub fn send_sound(&mut self, now: Instant, node: &mut Node, captured: Instant, frame: SoundFrame) {
        let low = self.simulcast.low_mut().filter(|low| !low.sound().is_paused());
        let low_viewers = low.into_iter().flat_map(|low| low.viewers_mut().iter_mut());
        self.main.send_sound(now, node, captured, frame, low_viewers);
    }

    /// The bitrate to code the sound at; `None` while it is paused for the main layer's viewers.
    #[doc(hidden)]
    pub fn sound_bitrate(&self) -> Option<Bitrate> {
        self.main.sound().bitrate()
    }

    /// How long after its capture to send a frame, so that views of one instant do not go at once.
    pub fn spacing(&self) -> Duration {
        self.main.spacing()
    }

    /// There will be no more frames.
    pub fn finish(&mut self, now: Instant) {
        self.layers_mut().for_each(|layer| layer.finish(now));
    }

    /// Whether the stream is finished, and its last frame delivered or overdue.
    pub fn is_done(&self) -> bool {
        self.layers().all(Layer::is_done)
    }

    /// Whether any viewer has answered.
    pub fn is_watched(&self) -> bool {
        self.viewers().any(Viewer::has_answered)
    }

    /// The viewers named in the configuration that have yet to answer.
    pub fn waiting_for(&self) -> Vec<Name> {
        let waiting = self.viewers().filter(|viewer| !viewer.has_answered() && !viewer.is_subscriber());
        waiting.map(|viewer| viewer.name().clone()).collect()
    }

    /// The stream's sending so far.
    pub fn stats(&self) -> SenderStats {
        self.simulcast
            .low()
            .map(Layer::stats)
            .into_iter()
            .fold(self.main.stats(), SenderStats::with_low_layer)
    }

    /// Its format and latency, and when its newest frame, sent or skipped, was captured.
    #[doc(hidden)]
    pub fn timing(&self) -> (StreamFormat, Duration, Option<Instant>) {
        let latency = self.main.config().latency;
        (self.main.format(), latency, self.main.newest_due().map(|due| due - latency))
    }

    /// The margin of each route that has lately carried its video.
    #[doc(hidden)]
    pub fn margins(&self, node: &Node) -> Vec<RouteMargin> {
        self.viewers().flat_map(|viewer| viewer.margins(node)).collect()
    }

    /// What sets the stream's bitrate now.
    pub fn limit(&self, node: &Node) -> Limit {
        self.main.limit(node)
    }

    /// The next thing to tell the operator.
    pub fn poll_event(&mut self) -> Option<SenderEvent> {
        self.layers_mut().find_map(|layer| layer.events().pop())
    }

    /// Starts keeping a trace of packets, for [`Sender::poll_trace`].
    pub fn trace_packets(&mut self) {
        self.main.trace().switch_on();
    }

    /// The next packet that was sent.
    pub fn poll_trace(&mut self) -> Option<PacketTrace> {
        self.main.trace().pop()
    }

    fn layers(&self) -> impl Iterator<Item = &Layer> {
        std::iter::once(&self.main).chain(self.simulcast.low())
    }

    fn layers_mut(&mut self) -> impl Iterator<Item = &mut Layer> {
        std::iter::once(&mut self.main).chain(self.simulcast.low_mut())
    }

    fn viewers(&self) -> impl Iterator<Item = &Viewer> {
        self.layers().flat_map(|layer| layer.viewers().iter())
    }

    /// Renews a viewer's subscription, or adds the viewer to the main layer.
    fn on_request(&mut self, now: Instant, SubscribeRequest { viewer: name, stream }: SubscribeRequest) {
        if stream != self.main.config().stream || !self.main.is_streaming() {
            return;
        }
        let known = self
            .layers_mut()
            .flat_map(|layer| layer.viewers_mut().iter_mut())
            .find(|viewer| *viewer.name() == name);
        if let Some(viewer) = known {
            viewer.renew(now);
        } else if self.viewers().count() >= SenderConfig::MAX_VIEWERS {
            self.main.events().push_once(SenderEvent::TooManyViewers(name));
        } else {
            self.main.events().push(SenderEvent::Joined(name.clone()));
            self.main.add_viewer(now, Viewer::subscriber(now, name, self.main.config().policy));
        }
    }

    fn update_advertisement(&mut self, now: Instant, node: &mut Node) {
        let config = self.main.config();
        let advertise = config.offered && self.main.is_streaming();
        match (std::mem::replace(&mut self.is_advertised, advertise), advertise) {
            (false, true) => node.offer(now, &config.stream),
            (true, false) => node.withdraw(now, &config.stream),
            _ => {}
        }
    }
}

impl Application for Sender {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        if packet.port != Port::Feedback {
            return;
        }
        if packet.stream.source != node.id() {
            if let Ok(request) = SubscribeRequest::decode(packet.payload.clone()) {
                self.on_request(now, request);
            }
        } else if packet.stream.session == self.main.config().session
            && let Ok(extended) = ExtendedFeedback::decode(packet.payload.clone())
            && let Some(layer) =
                self.layers_mut().find(|layer| layer.viewers().index_of(extended.feedback.viewer).is_some())
        {
            layer.on_feedback(now, node, &extended);
        }
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        self.update_advertisement(now, node);
        if let Some(low) = self.simulcast.low_mut() {
            low.announcer.first_session = self.main.announcer.first_session;
            low.advance(now, node);
        }
        self.main.advance(now, node);
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest(self.layers().map(Layer::next_wakeup))
    }
}

impl LayerHolder for Sender {
    fn holding(main: Layer) -> Self {
        Self { main, simulcast: Simulcast::new(), is_advertised: false }
    }

    fn layer(&self) -> &Layer {
        &self.main
    }

    fn layer_mut(&mut self) -> &mut Layer {
        &mut self.main
    }
}
