//! The per-hop trace, as CSV.

use std::io::{self, Write};

use hopcast_common::radio::{Position, Purpose};
use hopcast_common::video::FrameKind;
use hopcast_common::wire::Port;
use hopcast_relay::Cause;
use serde::Serialize;

use crate::Mesh;
use crate::air::{Frame, LossCause, Payload};
use crate::label::PacketLabel;
use crate::network::{Record, TraceEvent};
use crate::spreadsheet::as_text;

/// Within a version, columns and values are only added.
const VERSION: u32 = 1;

#[derive(Default, Serialize)]
struct Row<'a> {
    version: u32,
    time_s: String,
    event: &'a str,
    node: &'a str,
    peer: Option<&'a str>,
    datagram: Option<u64>,
    bytes: Option<usize>,
    purpose: Option<Word<Purpose>>,
    port: Option<&'a str>,
    stream: Option<String>,
    frame: Option<u64>,
    frame_type: Option<FrameKind>,
    packet: Option<u16>,
    cause: Option<Word<Cause>>,
    x_m: Option<f32>,
    y_m: Option<f32>,
}

/// A name as the JSON report has it, or one that only the trace has.
#[derive(Serialize)]
#[serde(untagged)]
enum Word<T> {
    Reported(T),
    Other(&'static str),
}

pub(super) struct Table {
    csv: csv::Writer<Box<dyn Write>>,
    names: Vec<String>,
    positions: Vec<Option<Position>>,
}

impl Table {
    pub fn new(mesh: &Mesh, out: Box<dyn Write>) -> Self {
        let names = mesh.nodes.iter().map(|node| as_text(node.name.as_str())).collect();
        Self { csv: csv::Writer::from_writer(out), names, positions: vec![None; mesh.nodes.len()] }
    }

    pub fn write(&mut self, Record { at, node, event }: &Record) -> io::Result<()> {
        let time_s = format!("{:.6}", at.as_secs_f64());
        let row = Row { version: VERSION, time_s, node: &self.names[*node], ..Row::default() };
        let addressee = |frame: &Frame| frame.to.map(|to| self.names[to].as_str());
        let row = match event {
            TraceEvent::Sent(frame) => Row { event: "send", peer: addressee(frame), ..row.of_frame(frame) },
            TraceEvent::Received(frame) => {
                Row { event: "receive", peer: Some(&self.names[frame.label.from]), ..row.of_frame(frame) }
            }
            TraceEvent::Lost(frame, cause) => {
                let cause = Some(Word::Other(loss_name(*cause)));
                Row { event: "lose", peer: addressee(frame), cause, ..row.of_frame(frame) }
            }
            TraceEvent::Discarded(packet, cause) => {
                Row { event: "discard", cause: Some(Word::Reported(*cause)), ..row.of_packet(packet) }
            }
            TraceEvent::Located(place) if self.positions[*node].replace(*place) == Some(*place) => {
                return Ok(());
            }
            TraceEvent::Located(place) => {
                Row { event: "position", x_m: Some(place.x), y_m: Some(place.y), ..row }
            }
        };
        Ok(self.csv.serialize(row)?)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

impl Row<'_> {
    fn of_frame(self, frame: &Frame) -> Self {
        let row = Self { datagram: Some(frame.label.number), bytes: Some(frame.size.as_bytes()), ..self };
        let row = match &frame.payload {
            Payload::Datagram(_, purpose) => Self { purpose: Some(Word::Reported(*purpose)), ..row },
            Payload::Traffic(packet) => Self {
                purpose: Some(Word::Other("cross_traffic")),
                stream: Some(format!("traffic.{}", packet.flow)),
                ..row
            },
        };
        frame.label.packet.iter().fold(row, |row, packet| row.of_packet(packet))
    }

    fn of_packet(self, packet: &PacketLabel) -> Self {
        Self {
            port: Some(port_name(packet.port)),
            stream: Some(as_text(&packet.stream)),
            frame: packet.fragment.map(|(frame, _)| frame),
            frame_type: packet.kind,
            packet: packet.fragment.map(|(_, index)| index),
            ..self
        }
    }
}

fn loss_name(cause: LossCause) -> &'static str {
    match cause {
        LossCause::QueueFull => "queue_full",
        LossCause::AttemptsSpent => "attempts_spent",
        LossCause::TooLarge => "too_large",
    }
}

fn port_name(port: Port) -> &'static str {
    match port {
        Port::Feedback => "feedback",
        Port::Discovery => "discovery",
        Port::Telemetry => "telemetry",
        Port::Audio => "audio",
        Port::Reports => "reports",
        Port::Video => "video",
        Port::BestEffort => "best_effort",
        Port::Padding => "padding",
    }
}
