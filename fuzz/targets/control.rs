//! The messages of remote control, and the commands and replies that they carry.

#![no_main]

use bytes::Bytes;
use hopcast::{ControlCommand, ControlMessage, ControlReply};
use hopcast_common::wire::Wire;

fn round_trip<T: Wire + PartialEq + std::fmt::Debug>(data: &[u8]) {
    if let Ok(value) = T::decode(Bytes::copy_from_slice(data)) {
        assert_eq!(T::decode(value.encode()), Ok(value));
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    round_trip::<ControlMessage>(data);
    round_trip::<ControlCommand>(data);
    round_trip::<ControlReply>(data);
});
