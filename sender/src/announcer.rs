//! The announcements that describe a stream to its viewers, and the handshake that ends it.

use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::video::StreamFormat;
use hopcast_common::view::Bearing;
use hopcast_common::wire::{Announcement, ExtendedMessage, Importance, Packet, SenderState, StreamMessage};
use hopcast_common::{Due, Instant, Name, Wakeup, millis};
use hopcast_relay::Node;

use crate::SenderConfig;
use crate::itinerary::{Itinerary, UsedRoute};
use crate::packetiser::{GRACE, Packetiser};
use crate::viewer::Viewer;
use crate::viewer_set::ViewerSet;

/// The time between announcements while some viewer has yet to confirm the last.
const RETRY_INTERVAL: Duration = millis(100);

pub(crate) struct Announcer {
    stream: Name,
    format: StreamFormat,
    latency: Duration,
    has_sound: bool,
    direction: Option<Bearing>,
    state: SenderState,
    /// See [`ExtendedMessage::first_session`].
    pub first_session: Option<u32>,
    itinerary: Itinerary,
    phase: Phase,
    next_at: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Streaming,
    /// Waiting for the viewers to confirm the end.
    Ending {
        timeout_at: Instant,
    },
    Done,
}

impl Announcer {
    pub fn new(config: &SenderConfig, format: StreamFormat) -> Self {
        Self {
            stream: config.stream.clone(),
            format,
            latency: config.latency,
            has_sound: config.sound.is_some(),
            direction: config.direction,
            state: SenderState::default(),
            first_session: None,
            itinerary: Itinerary::new(),
            phase: Phase::Streaming,
            next_at: Instant::LONG_AGO,
        }
    }

    pub fn is_streaming(&self) -> bool {
        self.phase == Phase::Streaming
    }

    pub fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    /// Starts announcing the end of a stream whose last frame is due at `last_due`.
    pub fn begin_end(&mut self, now: Instant, last_due: Instant) {
        if self.is_streaming() {
            (self.phase, self.next_at) = (Phase::Ending { timeout_at: last_due.max(now) + GRACE }, now);
        }
    }

    /// Every viewer has confirmed the end, if there is one.
    pub fn confirm_end(&mut self) {
        if !self.is_streaming() {
            self.phase = Phase::Done;
        }
    }

    /// Times out the end of the stream, and returns whether an announcement is due.
    pub fn poll(&mut self, now: Instant, has_no_viewers: bool) -> bool {
        if matches!(self.phase, Phase::Ending { timeout_at } if now >= timeout_at || has_no_viewers) {
            self.phase = Phase::Done;
        }
        !self.is_done() && now >= self.next_at
    }

    /// A wish for acknowledgements is announced at once, and the rest with the next refresh.
    pub fn set_state(&mut self, now: Instant, state: SenderState) {
        if !std::mem::replace(&mut self.state, state).wants_acks && state.wants_acks {
            self.next_at = now;
        }
    }

    pub fn announce_at(&mut self, at: Instant) {
        self.next_at = at;
    }

    /// Returns the routes for the announcement that is due, and schedules the next. That comes soon unless every
    /// viewer has confirmed the stream, and such retries list the routes no more often than usual.
    pub fn take_due(&mut self, now: Instant, node: &Node, viewers: &ViewerSet) -> Vec<UsedRoute> {
        let is_confirmed = self.is_streaming() && viewers.iter().all(Viewer::is_described);
        let is_wanted = viewers.iter().any(|viewer| viewer.wants_routes(now));
        let has_routes = is_confirmed || (self.is_streaming() && self.itinerary.is_due(now, is_wanted));
        let routes =
            if has_routes { self.itinerary.list(now, viewers.routes_in_use(node)) } else { Vec::new() };
        self.next_at = now + if is_confirmed { self.itinerary.interval(is_wanted) } else { RETRY_INTERVAL };
        routes
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        match self.phase {
            Phase::Streaming => Some(Due::Feedback.at(self.next_at)),
            Phase::Ending { timeout_at } => Some(Due::Feedback.at(self.next_at.min(timeout_at))),
            Phase::Done => None,
        }
    }

    /// An announcement that lists `routes`.
    pub fn packet(
        &self,
        now: Instant,
        node: &Node,
        packetiser: &Packetiser,
        is_low_layer: bool,
        routes: Vec<UsedRoute>,
    ) -> Packet {
        let margins = routes.iter().flat_map(|used| used.margins.clone()).collect();
        let announcement = Announcement {
            description: StreamDescription {
                source: node.name().clone(),
                name: self.stream.clone(),
                format: self.format,
                latency: self.latency,
                sound: self.has_sound,
            },
            sent: packetiser.sent(),
            newest: packetiser.newest_frame(),
            ended: !self.is_streaming(),
            lean: is_low_layer,
            direction: self.direction,
            itinerary: routes.into_iter().map(|used| used.route).collect(),
        };
        let message = ExtendedMessage {
            state: self.state,
            margins,
            first_session: self.first_session,
            ..StreamMessage::Announcement(announcement).into()
        };
        let packet = packetiser.packet(node.id(), now + self.latency, &message);
        // No frame can be played without it, so it has the highest importance.
        Packet { worth: Importance(u8::MAX), grace: GRACE, ..packet }
    }
}
