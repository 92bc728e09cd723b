//! Every message against its literal bytes, both ways. These bytes are the protocol's version 1.

use bytes::Bytes;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::link::{LinkState, RadioState};
use crate::playout::StreamDescription;
use crate::radio::Position;
use crate::video::{Codec, Fraction, FrameInfo, FrameKind, MAX_SLICE, StreamFormat, VideoFormat};
use crate::view::Rank;
use crate::{Bitrate, Instant, NodeId, Route, Size, StreamId, micros, millis};

fn hex(text: &str) -> Bytes {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

#[track_caller]
fn assert_on_wire<T: Wire + PartialEq + std::fmt::Debug>(message: T, bytes: &str) {
    assert_eq!(format!("{:x}", message.encode()), format!("{:x}", hex(bytes)));
    assert_eq!(T::decode(hex(bytes)), Ok(message));
}

fn route(nodes: &[u32]) -> Route {
    nodes.iter().copied().map(NodeId).collect()
}

fn link_state() -> LinkState {
    LinkState {
        capacity: Bitrate::bps((1 << 23) - 1),
        delay: micros(1500),
        loss_out: 0.2,
        loss_in: 0.0,
        residual_loss: 1.0,
        backlog: Size::bytes(1023),
        load: Bitrate::ZERO,
        streams: 2,
        weights: Weight::of(2.0),
        suspect: true,
        radio: RadioState {
            retries: Some(1.5),
            busy: None,
            signal_dbm: Some(-60.0),
            channel: Some(36),
            rate: None,
            reserved: Some(0.5),
        },
    }
}

const LINK: &str = "00000009 5c00 000f 33 00 ff 2800 0000 82 18 ff 78 0024 0000 7f 68";

#[test]
fn hello() {
    let periodic = PeriodicHello {
        number: 0x0102,
        interval: micros(500),
        unicast: true,
        wanted: vec![NeighbourEntry { node: NodeId(9), heard: 1.0, linked: true }],
    };
    let hello = Hello {
        node: NodeId(7),
        instance: 1,
        counter: 300,
        beat: Some(periodic),
        answer: Some(2),
        ..Hello::default()
    };
    assert_on_wire(
        hello,
        "00000007 0000000000000001 ac02 05  0102 f403 01 01 00000009 ff 01  0000000000000002",
    );
}

#[test]
fn report() {
    let link = PackedLink::new(NodeId(9), &link_state());
    assert_eq!((link.to(), link.state()), (NodeId(9), link_state()));
    let position = Some(Position { x: 1.0, y: -2.0 });
    let report = Report {
        name: "cam".parse().unwrap(),
        instance: 5,
        version: 3,
        reach: 255,
        position,
        links: [link].into(),
        offers: ["a".parse().unwrap()].into(),
    };
    assert_on_wire(report, &format!("03 63616d 00000005 03 ff 03 3f800000 c0000000 01 {LINK} 01 0161"));
}

#[test]
fn telemetry() {
    let pieces = vec![hex("abcd"), hex("")];
    let telemetry = Telemetry { channel: "main".parse().unwrap(), number: 300, part: 0, parts: 1, pieces };
    assert_on_wire(telemetry, "04 6d61696e ac02 00 01  02 abcd  00");
}

#[test]
fn hop_datagram() {
    let now = Instant::from_micros(0x1_0000_1000);
    let packet = Packet {
        frame: 0x0203,
        kind: Some(FrameKind::I),
        worth: Importance(0x70),
        claim: Some(DemandTag::new(Weight::of(0.5), Bitrate::kbps(2048))),
        grace: millis(1000),
        tries: 7,
        detours: 5,
        ends_burst: true,
        routes: [route(&[2, 3]), route(&[2, 4])].into_iter().collect(),
        ..Packet::new(StreamId { source: NodeId(1), session: 6 }, Port::Video, now + millis(100), hex("abcd"))
    };
    let frames = [
        HopFrame::Packet(
            Some(Numbering { number: 9, first_try: 4, ack_now: true, continues: false }),
            packet,
        ),
        HopFrame::Ack(Ack {
            newest: 20,
            missing: 0x0102,
            held: micros(100),
            capacity: Bitrate::bps(1023),
            bloat: micros(7),
        }),
        HopFrame::Update(LinkUpdate {
            from: NodeId(8),
            link: PackedLink::new(NodeId(9), &link_state()),
            version: 1,
            age: micros(5),
        }),
        HopFrame::Ping(10),
    ];
    let bytes = hex(&format!(
        "00001000  0b 0009 0004 53 00000001 00000006 00 0203 70 00c8 32 75 58 80  02 02 00000002 00000003 11 00000004  02 abcd
         01 0014 02 0201 64 2800 07  02 00000008 {LINK} 0001 05  03 000a"
    ));
    let datagram = HopDatagram { frames: frames.into_iter().collect() };
    assert_eq!(format!("{:x}", datagram.encode(now)), format!("{bytes:x}"));
    assert_eq!(HopDatagram::decode(bytes, |_| now), Ok(datagram));
}

fn header(number: u64) -> FrameHeader {
    let info = FrameInfo {
        number,
        display_offset: -1,
        timestamp: micros(number * 100),
        kind: FrameKind::B,
        is_reference: true,
    };
    FrameHeader { info, references_before: 2, first_packet: number * 10, packets: 4, parity: 1 }
}

#[test]
fn stream_messages() {
    let unit =
        PayloadUnit { opens_unit: true, closes_unit: false, side_info: hex("ee"), data: hex("000001") };
    assert_on_wire(unit.clone(), "05 01ee 000001");
    let fragment = Fragment { header: header(1), index: 3, body: unit.encode() };
    assert_on_wire(StreamMessage::Fragment(fragment), "02 06 01 ff 64 0002 0a 04 01 03  05 01ee 000001");

    let skipped = Skipped { number: 5, timestamp: micros(128) };
    assert_on_wire(StreamMessage::Skipped(skipped), "03 05 8001");
    assert_on_wire(StreamMessage::Sound(crate::sound::SoundFrame::lost(300)), "04 ac02 01 fc");

    let format = StreamFormat {
        codec: Codec::Mpeg4,
        video: VideoFormat::new(352, 288, Fraction::new(30, 1)),
        reorder_depth: 0,
    };
    let description = StreamDescription {
        source: "a".parse().unwrap(),
        name: "b".parse().unwrap(),
        format,
        latency: micros(127),
        sound: true,
    };
    let sent =
        [SentCounts { frames: 1, packets: 9 }, SentCounts { frames: 4, packets: 16 }, SentCounts::default()];
    let announcement = Announcement {
        description,
        sent,
        newest: Some(skipped),
        ended: true,
        lean: false,
        direction: None,
        itinerary: Vec::new(),
    };
    let bytes = "01 0161 0162  02 00 e002 a002 1e01 0101 00 02  7f 01  0109 0410 0000 03 05 8001";
    assert_on_wire(StreamMessage::Announcement(announcement.clone()), bytes);

    let link = PackedLink::new(NodeId(9), &link_state());
    let link_bytes: String = link.encode().iter().map(|byte| format!("{byte:02x}")).collect();
    let routed = Announcement {
        itinerary: vec![RouteInUse { share: 0.2, links: vec![link] }],
        direction: "90,-1".parse().ok(),
        ..announcement
    };
    let bytes = bytes.replace("03 05 8001", &format!("0f 05 8001 2328 ff9c  01 33 01 {link_bytes}"));
    assert_on_wire(StreamMessage::Announcement(routed.clone()), &bytes);

    let plain = StreamMessage::Announcement(routed.clone());
    let successor = ExtendedMessage { first_session: Some(7), ..plain.clone().into() };
    assert_eq!(StreamMessage::decode(successor.encode()), Ok(plain));
    assert_on_wire(successor, &format!("{bytes} 08 00000007"));

    // A margin takes the place of the link's streams, reserved share and weights, and adds no byte.
    let radio = RadioState { reserved: None, ..link_state().radio };
    let link =
        PackedLink::new(NodeId(9), &LinkState { streams: 0, weights: Weight(0), radio, ..link_state() });
    let routed = Announcement { itinerary: vec![RouteInUse { share: 0.2, links: vec![link] }], ..routed };
    let margins = vec![HopMargin { db: 4.5, trend: -1.2, verdict: MarginVerdict::Covered }];
    let with_margin = "00000009 5c00 000f 33 00 ff 2800 0000 81 18 ff 78 0024 0000 f4 09";
    let bytes = bytes.replace("0f 05", "2f 05").replace(&link_bytes, with_margin);
    assert_on_wire(ExtendedMessage { margins, ..StreamMessage::Announcement(routed).into() }, &bytes);
}

#[test]
fn feedback() {
    let missing = vec![NackRange { first: 40, count: 3 }];
    let feedback = Feedback {
        viewer: NodeId(3),
        described: true,
        finished: false,
        damaged_since: Some(9),
        intact: false,
        rank: Some(Rank { nearer: 2, turn: 128 }),
        ceiling: Some(Bitrate::bps(1023)),
        missing,
    };
    assert_on_wire(feedback, "00000003 1d 09 0280 2800 01 28 03");
}

#[test]
fn later_fields_are_passed_over_by_the_first_release_and_absent_from_what_it_sends() {
    let feedback = Feedback { viewer: NodeId(7), ..Feedback::default() };
    let acked = ExtendedFeedback {
        feedback: feedback.clone(),
        ack: Some(FrameAck { frame: 300, missed: 1.0 }),
        wants_routes: true,
    };
    assert_eq!(Feedback::decode(acked.encode()).as_ref(), Ok(&feedback));
    assert_on_wire(acked, "00000007 40 00 ac02 ff");
    assert_on_wire(ExtendedFeedback { feedback, ack: None, wants_routes: false }, "00000007 00 00");

    let message = StreamMessage::Fragment(Fragment { header: header(9), index: 0, body: hex("03 aa") });
    let recovery = ExtendedMessage { references_skipped: 15, ..message.clone().into() };
    assert_eq!(recovery.encode()[1], message.encode()[1] | 15 << 3);
    assert_eq!(StreamMessage::decode(recovery.encode()).as_ref(), Ok(&message));
    assert_eq!(ExtendedMessage::decode(recovery.encode()), Ok(recovery));
    assert_eq!(ExtendedMessage::decode(message.encode()), Ok(message.into()));
}

#[test]
fn request() {
    assert_on_wire(
        SubscribeRequest { viewer: "a".parse().unwrap(), stream: "bc".parse().unwrap() },
        "0161 026263",
    );
}

#[test]
fn an_error_names_the_field() {
    assert_eq!(Feedback::decode(hex("00000003 05")), Err(Malformed("damaged frame")));
    assert_eq!(
        StreamMessage::decode(hex("02 06 01 ff 64 0002 0a 04 01 05 00")),
        Err(Malformed("fragment's index"))
    );
}

#[test]
fn the_largest_fragment_on_the_longest_route_fits_one_datagram_after_years() {
    let mut header = header(30 * 3600 * 24 * 365 * 10);
    (header.packets, header.info.timestamp) = (Fragment::MAX_PACKETS, millis(1000 * 3600 * 24 * 365 * 10));
    let body = vec![0; Fragment::shard_len(MAX_SLICE.as_bytes() + 1)].into();
    let payload = StreamMessage::Fragment(Fragment { header, index: header.packets, body }).encode();
    assert!(payload.len() <= Packet::MAX_PAYLOAD, "{}", payload.len());
    let bound =
        Packet::new(StreamId::default(), Port::Video, Instant::ZERO, vec![0; Packet::MAX_PAYLOAD].into());
    assert!(Packet::route_bytes(&[route(&[1; Route::MAX_HOPS])]) <= Packet::MAX_ROUTE_BYTES);
    let bytes =
        HopDatagram::HEADER_BYTES + HopFrame::Packet(None, bound).wire_bytes() + Packet::MAX_ROUTE_BYTES;
    assert!(bytes <= HopDatagram::MAX_BYTES, "{bytes}");
}

#[test]
fn a_service_message_is_neither_telemetry_nor_a_stream_message() {
    assert_on_wire(ServiceMessage { service: Service::Segment, body: hex("ff") }, "00 05 ff");
    assert!(
        Telemetry::decode(hex("00 05 00 01")).is_err() && StreamMessage::decode(hex("00 05 00 01")).is_err()
    );
}

#[test]
fn a_segment() {
    let chunks = vec![
        Chunk { flow: 7, number: 40, opens: false, closes: true, data: hex("aabb") },
        Chunk { flow: 242, number: 0, opens: true, closes: false, data: hex("cc") },
    ];
    assert_on_wire(Segment { video_delay: Some(millis(20)), chunks }, "14 07 a201 02aabb f2 01 01cc");
    assert_on_wire(Segment::default(), "ff");
}

#[test]
fn addresses() {
    let prefixes = vec!["10.99.0.1/32".parse().unwrap(), "fd01::/64".parse().unwrap()];
    let bytes = "01 02 04 0a630001 20 06 fd010000000000000000000000000000 40";
    assert_on_wire(Addresses { wants_reply: true, prefixes }, bytes);
    assert_eq!(Addresses::decode(hex("00 01 04 0a630001 21")), Err(Malformed("prefix length")));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn whatever_can_be_read_reads_the_same_when_written_again(bytes in prop::collection::vec(prop_oneof![0..12u8, any::<u8>()], 0..60)) {
        fn check<T: Wire + PartialEq + std::fmt::Debug>(bytes: &Bytes) {
            if let Ok(message) = T::decode(bytes.clone()) {
                assert_eq!(T::decode(message.encode()), Ok(message));
            }
        }
        let bytes = Bytes::from(bytes);
        check::<Hello>(&bytes);
        check::<Report>(&bytes);
        check::<Telemetry>(&bytes);
        check::<ServiceMessage>(&bytes);
        check::<Segment>(&bytes);
        check::<Addresses>(&bytes);
        check::<StreamMessage>(&bytes);
        check::<Feedback>(&bytes);
        check::<ExtendedMessage>(&bytes);
        check::<ExtendedFeedback>(&bytes);
        check::<SubscribeRequest>(&bytes);
        check::<PayloadUnit>(&bytes);
        if let Ok(datagram) = HopDatagram::decode(bytes, |_| Instant::ZERO) {
            prop_assert_eq!(HopDatagram::decode(datagram.encode(Instant::ZERO), |_| Instant::ZERO), Ok(datagram));
        }
    }

    #[test]
    fn a_number_is_widened_across_the_wrap(near in 40_000..u64::MAX / 2, ahead in -32_000..32_000i64) {
        let number = near.strict_add_signed(ahead);
        prop_assert_eq!(widen(number as u16, near), number);
    }
}
