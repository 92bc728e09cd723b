//! One coding of a stream and its viewers: the order in which a frame passes through the sender's parts.

use std::time::Duration;

use hopcast_common::coding::{Coding, FramePlan};
use hopcast_common::playout::Trace;
use hopcast_common::sound::SoundFrame;
use hopcast_common::video::{CodedFrame, EncoderTarget, FrameInfo, FrameKind, StreamFormat};
use hopcast_common::wire::{ExtendedFeedback, Packet, SenderState, Skipped};
use hopcast_common::{Bitrate, Instant, Wakeup};
use hopcast_relay::{Events, Node};
use hopcast_routing::{Aid, Demand};

use crate::announcer::Announcer;
use crate::budget::Budget;
use crate::dispatch::Dispatcher;
use crate::encoder_control::EncoderControl;
use crate::flush::{Flush, Price};
use crate::gop::Gop;
use crate::itinerary::UsedRoute;
use crate::packetiser::{FrameTags, Packetiser};
use crate::pause::Pause;
use crate::payload::SplitFrame;
use crate::reports::ViewerReports;
use crate::retransmit::RetransmitBuffer;
use crate::room::{FrameFate, Room, RoomMonitor};
use crate::shaper::{Shaper, Verdict};
use crate::sound::SoundControl;
use crate::stats::Counters;
use crate::viewer::Viewer;
use crate::viewer_set::ViewerSet;
use crate::weight::StreamWeight;
use crate::{FrameTooLarge, Limit, SenderConfig, SenderEvent, SenderStats, admission, fec, sound};

/// One simulcast layer: a coding of the stream, and the viewers that receive it.
///
/// [`Sender::low_layer`](crate::Sender::low_layer) lends the low one.
pub struct Layer {
    config: SenderConfig,
    format: StreamFormat,
    viewers: ViewerSet,
    reports: ViewerReports,
    weight: StreamWeight,
    encoder: EncoderControl,
    /// What the encoder last said of itself, if it is one that does.
    coding: Option<Coding>,
    /// Whether the frame that is being encoded is to be disposable; `None` if none is.
    planned_disposable: Option<bool>,
    room: RoomMonitor,
    pause: Pause,
    gop: Gop,
    flush: Flush,
    shaper: Shaper,
    packetiser: Packetiser,
    retransmit: RetransmitBuffer,
    pub(crate) announcer: Announcer,
    counters: Counters,
    events: Events<SenderEvent>,
}

impl Layer {
    pub(crate) fn new(config: SenderConfig, format: StreamFormat) -> Self {
        let gop = Gop::for_stream(&config, format.video.frame_interval());
        Self {
            viewers: ViewerSet::new(&config),
            reports: ViewerReports::default(),
            weight: StreamWeight::new(config.tuning.priority, &format.video),
            encoder: EncoderControl::new(&config, format.video.frame_interval(), gop.length()),
            coding: None,
            planned_disposable: None,
            room: RoomMonitor::new(&config, format.video.frame_interval()),
            pause: Pause::new(config.stream.clone(), &format.video),
            gop,
            flush: Flush::new(),
            shaper: Shaper::new(),
            packetiser: Packetiser::new(&config),
            retransmit: RetransmitBuffer::default(),
            announcer: Announcer::new(&config, format),
            counters: Counters::default(),
            events: Events::default(),
            config,
            format,
        }
    }

    /// How to encode the next frame. `None` if it could not arrive in time: then call
    /// [`Layer::skip_frame`] instead of encoding it, so that no later frame depends on it.
    pub fn encoder_target(&mut self, now: Instant, node: &mut Node) -> Option<EncoderTarget> {
        self.plan_frame(now, node).map(|plan| plan.target)
    }

    /// As [`Layer::encoder_target`], with all that an encoder of our own can follow.
    #[doc(hidden)]
    pub fn plan_frame(&mut self, now: Instant, node: &mut Node) -> Option<FramePlan> {
        self.plan_frame_if(now, node, |layer, budget| {
            layer.flush.is_pending() || admission::may_encode(budget, layer.demand(), &layer.gop)
        })
    }

    /// The target however late the frame would be; `None` only with no route, or while the stream is paused.
    pub(crate) fn advisory_target(&mut self, now: Instant, node: &Node) -> Option<EncoderTarget> {
        self.plan_frame_if(now, node, |_, _| true).map(|plan| plan.target)
    }

    /// Takes what the encoder says of itself, after each frame.
    #[doc(hidden)]
    pub fn set_coding(&mut self, coding: Option<Coding>) {
        self.gop.set_max_distance(coding.map_or(1, |coding| coding.max_reference_distance));
        self.coding = coding;
    }

    /// What the routes could carry when the last frame was planned; `None` if no viewer can be reached.
    #[doc(hidden)]
    pub fn room(&self, now: Instant) -> Option<Room> {
        let budget = self.reports.limit(now, self.viewers.budget()?.less(self.sound().cost()));
        Some(Room {
            capacity: self.encoder.coded_rate(budget.capacity),
            steady_rate: self.encoder.coded_rate(budget.available(self.demand())),
            is_backlogged: !budget.lateness.is_zero() || !self.shaper.is_empty(),
            frames_skipped: self.counters.frames_skipped,
        })
    }

    /// Changes [`SenderConfig::adaptive`], as a camera's stream does when it is steered or re-encoded. A layer that
    /// becomes adaptive asks for a key frame.
    #[doc(hidden)]
    pub fn set_adaptive(&mut self, adaptive: bool) {
        if std::mem::replace(&mut self.config.adaptive, adaptive) == adaptive {
            return;
        }
        self.encoder.set_adaptive(adaptive);
        self.viewers.configure(&self.config);
        self.room.set_precoded(!adaptive);
        if adaptive {
            self.gop.request_key();
        }
    }

    /// Asks for a key frame, if the encoder is one that listens.
    #[doc(hidden)]
    pub fn request_key_frame(&mut self) {
        if self.config.adaptive {
            self.gop.request_key();
        }
    }

    pub(crate) fn set_share(&mut self, max_bitrate: Bitrate, priority: u8) {
        if max_bitrate > self.config.max_bitrate {
            let before = self.demand().rate;
            self.viewers.iter_mut().for_each(|viewer| viewer.routes_mut().on_demand_raised(before));
        }
        (self.config.max_bitrate, self.config.tuning.priority, self.weight.priority) =
            (max_bitrate, priority, priority);
        self.encoder.set_share(&self.config);
        self.update_weight();
    }

    fn plan_frame_if(
        &mut self,
        now: Instant,
        node: &Node,
        admit: fn(&Self, &Budget) -> bool,
    ) -> Option<FramePlan> {
        self.flush_if_backlogged(now, node);
        let budget = self.plan(now, node);
        if let Some(point) = self.gop.recover() {
            self.viewers.iter_mut().for_each(|viewer| viewer.state_mut().on_recovery(point));
        }
        let key = self.gop.is_key_due();
        let (target, steady_bitrate) = if self.has(Aid::Adaptation) {
            let budget = self.apply_viewer_limits(now, budget?)?;
            let is_admitted = admit(self, &budget);
            self.review_room(now, &budget, !is_admitted);
            is_admitted.then_some(())?;
            (self.encoder.target_within(&budget, key), Some(self.encoder.steady_bitrate(&budget)))
        } else {
            (self.encoder.fixed_target(key), None)
        };
        // Layers follow the viewers' feedback, which a stream with periodic key frames does not ask for.
        let may_layer = self.has(Aid::Importance) && self.has(Aid::KeyOnDemand);
        self.gop.update_layers(now, self.viewers.missed().filter(|_| may_layer));
        self.planned_disposable = Some(self.gop.is_next_disposable() && !self.flush.is_pending());
        Some(FramePlan { target, steady_bitrate, reference_distance: self.gop.reference_distance() })
    }

    fn review_room(&mut self, now: Instant, budget: &Budget, is_shed: bool) {
        let is_too_coarse = self.coding.is_some_and(|coding| coding.is_starved)
            || (self.config.adaptive && self.encoder.is_below_floor(budget));
        let fair_rate_factor = self.coding.map_or(0.0, |coding| coding.fair_rate_factor);
        let fate = FrameFate { is_shed, is_too_coarse, fair_rate_factor };
        self.room.review(budget, self.encoder.demand(), fate, &mut self.events);
        self.announce_state(now);
    }

    fn announce_state(&mut self, now: Instant) {
        let state = SenderState {
            wants_acks: self.gop.can_choose_reference() && self.has(Aid::KeyOnDemand),
            is_starved: self.room.is_starved(),
            is_sound_paused: self.sound().is_paused(),
        };
        self.announcer.set_state(now, state);
    }

    /// Sends a frame that entered the program at `captured`.
    pub fn send_frame(
        &mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        mut frame: CodedFrame,
    ) -> Result<(), FrameTooLarge> {
        // An encoder may make a key frame of its own accord.
        frame.info.is_reference &=
            self.planned_disposable.take() != Some(true) || frame.info.kind == FrameKind::I;
        let frame = SplitFrame::new(frame, captured).inspect_err(|_| {
            // The frames that follow would depend on it.
            self.drop_waiting(now, node);
            self.gop.request_key();
        })?;
        self.weight.observe(&frame.coded);
        self.update_weight();
        if self.config.adaptive {
            self.drop_waiting(now, node);
            self.transmit(now, node, frame);
        } else {
            self.shape(now, node, frame);
        }
        Ok(())
    }

    /// Takes a frame from a source that follows no encoder target, and sends or drops those whose turn it is.
    fn shape(&mut self, now: Instant, node: &mut Node, frame: SplitFrame) {
        let budget = self.plan(now, node);
        self.encoder.on_precoded_frame(&frame.coded);
        let budget = budget.and_then(|budget| self.apply_viewer_limits(now, budget));
        if !self.has(Aid::Adaptation) {
            return self.transmit(now, node, frame);
        }
        let size = self.encoder.size_on_link(frame.coded.size());
        self.shaper.push(frame, size);
        let Some(budget) = budget else { return self.drop_waiting(now, node) };
        while let Some(verdict) =
            self.shaper.poll(now, &budget, self.encoder.demand(), self.gop.is_key_requested())
        {
            self.review_room(now, &budget, matches!(verdict, Verdict::Drop(_)));
            match verdict {
                Verdict::Send(frame) => self.transmit(now, node, frame),
                Verdict::Drop(frame) => self.drop_frame(now, node, &frame),
            }
        }
    }

    /// Drops the frames that wait in the shaper, since a later one is about to overtake them.
    fn drop_waiting(&mut self, now: Instant, node: &mut Node) {
        while let Some(frame) = self.shaper.pop() {
            self.drop_frame(now, node, &frame);
        }
    }

    fn drop_frame(&mut self, now: Instant, node: &mut Node, frame: &SplitFrame) {
        let FrameInfo { number, timestamp, is_reference, .. } = frame.coded.info;
        self.send_skip_notice(now, node, frame.captured, Skipped { number, timestamp });
        if is_reference {
            self.gop.request_key();
        }
    }

    fn transmit(&mut self, now: Instant, node: &mut Node, frame: SplitFrame) {
        let SplitFrame { coded: frame, payloads, captured } = frame;
        let (info, budget) = (frame.info, self.plan(now, node));
        let (due, references_skipped) = (captured + self.config.latency, self.gop.advance(&info));
        self.announce_state(now);
        let importance = self.gop.importance(&frame);
        let block =
            fec::Block { size: frame.size(), packets: payloads.len(), time_left: due.since(now), importance };
        let parity = budget.map_or(0, |budget| block.parity(node, &self.viewers, self.demand(), &budget));
        let supersedes = !self.gop.is_key_requested() && self.flush.complete(now);
        let demand = self.demand().tag();
        let tags = FrameTags { info, references_skipped, due, importance, supersedes, demand };
        let packets = self.packetiser.frame(now, node.id(), tags, &payloads, parity);

        let size_on_link = packets.iter().map(Packet::size).sum();
        self.counters.video_bytes += frame.size().as_bytes() as u64;
        self.counters.parity_packets += (packets.len() - payloads.len()) as u64;
        self.send_packets(now, node, packets, payloads.len());
        self.encoder.on_frame_sent(frame.size(), size_on_link);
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
        self.drop_waiting(now, node);
        self.send_skip_notice(now, node, captured, Skipped { number, timestamp });
    }

    fn send_skip_notice(&mut self, now: Instant, node: &mut Node, captured: Instant, frame: Skipped) {
        self.gop.skip(frame.number);
        self.counters.frames_skipped += 1;
        let notice = self.packetiser.skip(node.id(), frame, captured + self.config.latency);
        // Where the encoder has lowered the frame rate, a notice would take the room that it saves. The next frame
        // tells the viewers soon enough.
        let is_thinned = self.planned_disposable.take().is_some() && self.coding.is_some();
        if !is_thinned && self.pause.may_send_notice(now) {
            let notice = Packet { claim: self.pause.is_paused().then(|| self.demand().tag()), ..notice };
            Dispatcher::new(now, node, self.encoder.demand(), self.gop.place_in_group())
                .send(notice, self.viewers.iter_mut());
        }
    }

    /// Sends sound to this layer's viewers, unless it has paused for them, and to `others`, as one packet.
    pub(crate) fn send_sound<'a>(
        &'a mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        frame: SoundFrame,
        others: impl Iterator<Item = &'a mut Viewer>,
    ) {
        let packet = sound::packet(now, node.id(), &self.packetiser, self.config.latency, captured, frame);
        let is_paused = self.sound().is_paused();
        let own = self.viewers.iter_mut().filter(|_| !is_paused);
        Dispatcher::new(now, node, self.encoder.demand(), 0).send(packet, own.chain(others));
    }

    /// Plans the routes, and returns the budget that is left for video; `None` if no viewer can be reached.
    pub(crate) fn plan(&mut self, now: Instant, node: &Node) -> Option<Budget> {
        let sound = self.sound().cost();
        let demand = Demand { rate: self.demand().rate + sound, ..*self.demand() };
        self.viewers.plan(now, node, &demand, &mut self.gop, &mut self.events);
        let budget = self.viewers.budget();
        self.counters.capacity = budget.map_or(Bitrate::ZERO, |budget| budget.capacity);
        budget.map(|budget| budget.less(sound))
    }

    fn flush_if_backlogged(&mut self, now: Instant, node: &Node) {
        let Some(budget) = self.plan(now, node) else { return };
        let may_flush = self.has(Aid::Adaptation) && self.has(Aid::KeyOnDemand);
        let routes = self.viewers.iter().flat_map(|viewer| viewer.routes().estimates());
        let acknowledged = self.viewers.acknowledged().filter(|&frame| self.gop.can_recover_from(frame));
        let price = if acknowledged.is_some() { Price::RECOVERY_FRAME } else { Price::KEY_FRAME };
        if may_flush && self.flush.begin_if_needed(now, budget.lateness, price, routes) {
            self.viewers.flush(now);
            self.retransmit.clear();
            self.gop.request_recovery(acknowledged);
        }
    }

    /// The budget within the viewers' ceiling; `None` while the stream is paused.
    fn apply_viewer_limits(&mut self, now: Instant, budget: Budget) -> Option<Budget> {
        let budget = self.reports.limit(now, budget);
        self.pause.update(budget.capacity, self.encoder.demand(), self.reports.rank(), &mut self.events);
        (!self.pause.is_paused()).then_some(budget)
    }

    /// Sends a frame's packets. The first `media` of them are video, and the rest parity.
    fn send_packets(&mut self, now: Instant, node: &mut Node, packets: Vec<Packet>, media: usize) {
        let kept = if self.has(Aid::Resend) { media } else { 0 };
        let mut dispatcher = Dispatcher::new(now, node, self.encoder.demand(), self.gop.place_in_group());
        for (index, packet) in packets.into_iter().enumerate() {
            let expected = dispatcher.send(packet.clone(), self.viewers.iter_mut());
            if index < kept {
                self.retransmit.push(now, packet, expected);
            }
        }
    }

    fn update_weight(&mut self) {
        self.encoder.set_weight(self.weight.at_rank(self.reports.rank()));
    }

    /// Acts on feedback from one of this layer's viewers.
    pub(crate) fn on_feedback(&mut self, now: Instant, node: &mut Node, extended: &ExtendedFeedback) {
        let feedback = &extended.feedback;
        let Some(index) = self.viewers.index_of(feedback.viewer) else { return };
        self.reports.record(now, feedback);
        self.update_weight();
        let viewer = &self.viewers[index];
        if (viewer.is_described() && !feedback.described)
            || (extended.wants_routes && !viewer.wants_routes(now))
        {
            self.announcer.announce_at(now);
        }
        self.viewers.on_feedback(now, index, extended, &mut self.gop);
        if self.viewers.iter().all(Viewer::is_finished) {
            self.announcer.confirm_end();
        }
        if !feedback.missing.is_empty() {
            self.plan(now, node);
            let dispatcher = Dispatcher::new(now, node, self.encoder.demand(), self.gop.place_in_group());
            self.counters.resent_packets +=
                self.retransmit.on_nack(&feedback.missing, &mut self.viewers[index], dispatcher);
        }
    }

    pub(crate) fn advance(&mut self, now: Instant, node: &mut Node) {
        if !self.is_streaming() {
            self.drop_waiting(now, node);
        }
        if !self.announcer.poll(now, self.viewers.is_empty()) {
            return;
        }
        self.viewers.expire(now, &mut self.events);
        if let Some(due) = self.packetiser.newest_due() {
            self.encoder.on_silence(now.since(due - self.config.latency));
        }
        let routes = self.announcer.take_due(now, node, &self.viewers);
        let announcement = self.announcement(now, node, routes);
        self.plan(now, node);
        let unfinished = self.viewers.iter_mut().filter(|viewer| !viewer.is_finished());
        Dispatcher::new(now, node, self.encoder.demand(), 0).send(announcement, unfinished);
    }

    fn announcement(&self, now: Instant, node: &Node, routes: Vec<UsedRoute>) -> Packet {
        self.announcer.packet(now, node, &self.packetiser, self.viewers.is_low_layer(), routes)
    }

    pub(crate) fn next_wakeup(&self) -> Option<Wakeup> {
        self.announcer.next_wakeup()
    }

    /// Adds a viewer, whose picture begins with a key frame.
    pub(crate) fn add_viewer(&mut self, now: Instant, viewer: Viewer) {
        self.viewers.add(viewer, self.packetiser.next_packet());
        self.request_key_frame();
        self.announcer.announce_at(now);
    }

    /// Removes the viewers that `leave`. A last announcement tells them how much they have been sent.
    pub(crate) fn remove_viewers(
        &mut self,
        now: Instant,
        node: &mut Node,
        leave: impl Fn(&Viewer) -> bool,
    ) -> Vec<Viewer> {
        let mut removed = self.viewers.remove(leave);
        if !removed.is_empty() {
            let announcement = self.announcement(now, node, Vec::new());
            Dispatcher::new(now, node, self.encoder.demand(), 0).send(announcement, &mut removed);
        }
        removed
    }

    pub(crate) fn finish(&mut self, now: Instant) {
        self.announcer.begin_end(now, self.packetiser.newest_due().unwrap_or(now));
    }

    pub(crate) fn newest_due(&self) -> Option<Instant> {
        self.packetiser.newest_due()
    }

    pub(crate) fn is_streaming(&self) -> bool {
        self.announcer.is_streaming()
    }

    pub(crate) fn is_done(&self) -> bool {
        self.announcer.is_done()
    }

    pub(crate) fn spacing(&self) -> Duration {
        self.reports.spacing(self.demand())
    }

    pub(crate) fn limit(&self, node: &Node) -> Limit {
        let Some(slowest) = self.viewers.slowest().map(Viewer::routes) else { return Limit::NoRoute };
        match self.viewers.planned_at().and_then(|at| self.reports.ceiling(at)) {
            Some(ceiling) if ceiling < slowest.budget().rate.min(self.demand().rate) => Limit::Viewer,
            _ => slowest.limit(node, self.demand()),
        }
    }

    pub(crate) fn stats(&self) -> SenderStats {
        let sent = self.packetiser.sent();
        SenderStats {
            stream: self.config.stream.clone(),
            policy: self.config.policy.name,
            bitrate_kbps: self.encoder.target_kbps(),
            capacity_kbps: self.counters.capacity.as_kbps(),
            weight: (self.demand().weight.value() * 1e4).round() / 1e4,
            view_rank: self.reports.rank().map(|rank| rank.nearer),
            paused: self.pause.is_paused(),
            lean_bitrate_kbps: None,
            viewers: self.viewers.iter().map(Viewer::stats).collect(),
            frames_sent: sent.iter().map(|kind| kind.frames).sum(),
            key_frames: sent[FrameKind::I as usize].frames,
            frames_skipped: self.counters.frames_skipped,
            video_bytes: self.counters.video_bytes,
            packets: self.packetiser.next_packet(),
            parity_packets: self.counters.parity_packets,
            resent_packets: self.counters.resent_packets,
            routes_found: self.viewers.iter().map(|viewer| viewer.routes().max_known()).max().unwrap_or(0),
            routes: self.viewers.route_shares(),
        }
    }

    fn has(&self, aid: Aid) -> bool {
        self.demand().aids.has(aid)
    }

    pub(crate) fn config(&self) -> &SenderConfig {
        &self.config
    }

    pub(crate) fn sound(&self) -> &SoundControl {
        self.room.sound()
    }

    pub(crate) fn coding(&self) -> Option<Coding> {
        self.coding
    }

    pub(crate) fn format(&self) -> StreamFormat {
        self.format
    }

    pub(crate) fn demand(&self) -> &Demand {
        self.encoder.demand()
    }

    pub(crate) fn viewers(&self) -> &ViewerSet {
        &self.viewers
    }

    pub(crate) fn viewers_mut(&mut self) -> &mut ViewerSet {
        &mut self.viewers
    }

    pub(crate) fn events(&mut self) -> &mut Events<SenderEvent> {
        &mut self.events
    }

    pub(crate) fn trace(&mut self) -> &mut Trace {
        self.packetiser.trace()
    }
}
