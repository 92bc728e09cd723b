//! The two ends of each flow of cross traffic, and its figures.

mod cubic;
mod tcp;

use std::rc::Rc;
use std::time::Duration;

use hopcast_common::{Bitrate, Instant, Size};
use rand::rngs::StdRng;

use crate::mesh::{Flow, Load, NodeIndex};
use crate::seed::exponential;

/// IPv4 with UDP, and with TCP and its timestamps.
const UDP_HEADERS: Size = Size::bytes(28);
const TCP_HEADERS: Size = Size::bytes(52);

/// The statistics of a flow of cross traffic. TCP's acknowledgements are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FlowStats {
    /// Packets sent, retransmissions included.
    pub sent: u64,
    /// Packets that reached the sink, not counting repeats.
    pub delivered: u64,
    /// Packets lost on the way.
    pub lost: u64,
    /// Payload delivered, over the time that the flow has run.
    pub goodput: Bitrate,
    /// The mean time from source to sink.
    pub mean_delay: Duration,
    /// The mean difference between the delays of one packet and the next.
    pub jitter: Duration,
}

#[derive(Clone)]
pub(crate) struct Packet {
    pub flow: usize,
    /// From the flow's source to its sink, whichever way this packet goes.
    route: Rc<[NodeIndex]>,
    /// How many hops it has begun.
    hops: usize,
    sent: Instant,
    /// Of its flow's data packets.
    payload: Size,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Datagram,
    Segment(u64),
    Ack(Box<tcp::Ack>),
}

/// What a packet's transport header says. An offset counts the bytes of its flow.
pub(crate) enum Transport {
    Udp,
    TcpSegment { offset: u64 },
    TcpAck { offset: u64 },
}

impl Packet {
    pub fn transport(&self) -> Transport {
        let bytes = self.payload.as_bytes() as u64;
        match &self.body {
            Body::Datagram => Transport::Udp,
            Body::Segment(number) => Transport::TcpSegment { offset: number * bytes },
            Body::Ack(ack) => Transport::TcpAck { offset: ack.next_expected * bytes },
        }
    }

    /// The node that sent it, and the one that it is for.
    pub fn ends(&self) -> [NodeIndex; 2] {
        let (source, sink) = (self.route[0], self.route[self.route.len() - 1]);
        if self.is_data() { [source, sink] } else { [sink, source] }
    }

    pub fn is_data(&self) -> bool {
        !matches!(self.body, Body::Ack(_))
    }

    /// Begins its next hop, and gives that hop's ends; `None` at the end of its route.
    pub fn next_hop(&mut self) -> Option<[NodeIndex; 2]> {
        let last = self.route.len().checked_sub(1).filter(|last| self.hops < *last)?;
        let ends =
            [self.hops, self.hops + 1].map(|at| self.route[if self.is_data() { at } else { last - at }]);
        self.hops += 1;
        Some(ends)
    }
}

/// One flow's source and sink.
pub(crate) struct Endpoints {
    index: usize,
    pub flow: Flow,
    /// Every node on the way.
    pub route: Rc<[NodeIndex]>,
    next_datagram: Instant,
    tcp: Option<(tcp::Source, tcp::Sink)>,
    rng: StdRng,
    counters: Counters,
}

#[derive(Default)]
struct Counters {
    sent: u64,
    delivered: u64,
    delay: Duration,
    variation: Duration,
    last_delay: Option<Duration>,
}

impl Endpoints {
    pub fn new(index: usize, flow: &Flow, rng: StdRng) -> Self {
        Self {
            index,
            flow: flow.clone(),
            route: flow.route.as_slice().into(),
            next_datagram: Instant::ZERO + flow.from,
            tcp: (flow.load == Load::Bulk).then(|| (tcp::Source::new(), tcp::Sink::default())),
            rng,
            counters: Counters::default(),
        }
    }

    fn runs_at(&self, moment: Instant) -> bool {
        self.flow.until.is_none_or(|until| moment < Instant::ZERO + until)
    }

    /// When it next has something to send, if nothing arrives first.
    pub fn next_wakeup(&self) -> Option<Instant> {
        let next = match &self.tcp {
            Some((source, sink)) => source.deadline.into_iter().chain(sink.deadline()).min(),
            None => Some(self.next_datagram),
        };
        next.filter(|next| self.runs_at(*next))
    }

    /// A packet that either end sends now.
    pub fn poll(&mut self, now: Instant) -> Option<Packet> {
        if !self.runs_at(now) {
            return None;
        }
        let body = match (&mut self.tcp, self.flow.load) {
            (Some((source, sink)), _) => {
                source.advance(now);
                let ack = sink.poll_ack(now).map(|ack| Body::Ack(Box::new(ack)));
                ack.or_else(|| source.poll_segment(now).map(Body::Segment))?
            }
            (None, Load::Constant(rate)) if self.next_datagram <= now => {
                self.next_datagram += self.flow.payload / rate;
                Body::Datagram
            }
            (None, Load::Poisson(rate)) if self.next_datagram <= now => {
                self.next_datagram += exponential(&mut self.rng, self.flow.payload / rate);
                Body::Datagram
            }
            _ => return None,
        };
        let packet = Packet {
            flow: self.index,
            route: self.route.clone(),
            hops: 0,
            sent: now,
            payload: self.flow.payload,
            body,
        };
        self.counters.sent += u64::from(packet.is_data());
        Some(packet)
    }

    /// With its IP header.
    pub fn size_of(&self, packet: &Packet) -> Size {
        match packet.body {
            Body::Datagram => self.flow.payload + UDP_HEADERS,
            Body::Segment(_) => self.flow.payload + TCP_HEADERS,
            Body::Ack(_) => TCP_HEADERS,
        }
    }

    /// Takes a packet that has come to the end of its route.
    pub fn receive(&mut self, now: Instant, packet: &Packet) {
        let is_new = match (&packet.body, &mut self.tcp) {
            (Body::Segment(segment), Some((_, sink))) => sink.receive(now, *segment, packet.sent),
            (Body::Ack(ack), Some((source, _))) => return source.receive(now, ack),
            _ => true,
        };
        if is_new {
            let (counters, delay) = (&mut self.counters, now.since(packet.sent));
            counters.delivered += 1;
            counters.delay += delay;
            counters.variation +=
                counters.last_delay.replace(delay).map_or(Duration::ZERO, |last| last.abs_diff(delay));
        }
    }

    pub fn reset_stats(&mut self) {
        self.counters = Counters::default();
    }

    /// The figures for the time from `since` to `now`, in which `lost` packets were lost.
    pub fn stats(&self, since: Instant, now: Instant, lost: u64) -> FlowStats {
        let Counters { sent, delivered, delay, variation, .. } = self.counters;
        let ended = self.flow.until.map_or(now, |until| now.min(Instant::ZERO + until));
        let ran = ended.since(since.max(Instant::ZERO + self.flow.from));
        FlowStats {
            sent,
            delivered,
            lost,
            goodput: if ran.is_zero() { Bitrate::ZERO } else { self.flow.payload * delivered as f64 / ran },
            mean_delay: delay.div_f64(delivered.max(1) as f64),
            jitter: variation.div_f64(delivered.max(2) as f64 - 1.0),
        }
    }
}
