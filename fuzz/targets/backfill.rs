//! The messages of backfill. Whatever decodes must survive a round trip.

#![no_main]

use bytes::Bytes;
use hopcast_common::wire::Wire;
use hopcast_session::backfill::Envelope;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(envelope) = Envelope::decode(Bytes::copy_from_slice(data)) {
        assert_eq!(Envelope::decode(envelope.encode()), Ok(envelope));
    }
});
