//! The fuzzer's entry point to the reading of segments.

use bytes::Bytes;
use hopcast_common::wire::Reader;

use super::footage::Footage;
use super::join::Clock;
use super::segment::{MAGIC, Prefix, VERSION, record};

/// Reads `data` as a file. Then, since a fuzzer cannot guess a CRC, reads it as records that have none.
pub fn read_segment(data: &[u8]) {
    let (mut input, mut with_crcs) =
        (Reader(Bytes::copy_from_slice(data)), [&MAGIC[..], &[VERSION]].concat());
    let _ = input.bytes(with_crcs.len(), "");
    while let (Ok(kind), Ok(body), Ok(_)) = (input.u8(""), input.sized(""), input.u32("")) {
        with_crcs.extend(record(kind, &body));
    }
    let (mut footage, mut clock) = (Footage::default(), Clock::default());
    for bytes in [Bytes::copy_from_slice(data), with_crcs.into()] {
        let Ok(prefix) = Prefix::parse(bytes.clone()) else { continue };
        assert_eq!(
            Prefix::parse(bytes.slice(..prefix.len)).map(|again| again.segment).as_ref(),
            Ok(&prefix.segment)
        );
        clock.place(&prefix.segment);
        footage.take(prefix.segment);
    }
}
