//! What a link carries, and each kind of payload. Whatever decodes must survive a round trip.

#![no_main]

use bytes::Bytes;
use hopcast_common::Instant;
use hopcast_common::wire::{
    Addresses, DiscoveryMessage, ExtendedFeedback, ExtendedMessage, HopDatagram, PayloadUnit, Report,
    Segment, ServiceMessage, SubscribeRequest, Telemetry, Wire,
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((choice, bytes)) = data.split_first() else { return };
    let bytes = Bytes::copy_from_slice(bytes);
    match choice % 11 {
        0 => round_trip::<ExtendedMessage>(bytes),
        1 => round_trip::<PayloadUnit>(bytes),
        2 => round_trip::<ExtendedFeedback>(bytes),
        3 => round_trip::<Report>(bytes),
        4 => round_trip::<DiscoveryMessage>(bytes),
        5 => round_trip::<Telemetry>(bytes),
        6 => round_trip::<SubscribeRequest>(bytes),
        7 => round_trip::<ServiceMessage>(bytes),
        8 => round_trip::<Segment>(bytes),
        9 => round_trip::<Addresses>(bytes),
        _ => round_trip_datagram(bytes),
    }
});

fn round_trip<M: Wire>(bytes: Bytes) {
    if let Ok(written) = M::decode(bytes).map(|message| message.encode()) {
        assert_eq!(M::decode(written.clone()).map(|message| message.encode()), Ok(written));
    }
}

fn round_trip_datagram(bytes: Bytes) {
    let rewrite = |bytes| HopDatagram::decode(bytes, |_| Instant::ZERO).map(|it| it.encode(Instant::ZERO));
    if let Ok(written) = rewrite(bytes) {
        assert_eq!(rewrite(written.clone()), Ok(written));
    }
}
