//! Byte streams in which each unit starts with a start code.

use bytes::Bytes;
use hopcast_common::video::Codec;

/// The NAL units of an H.264 or H.265 access unit, each with its start code.
pub(crate) fn nal_units(access_unit: &Bytes) -> Vec<Bytes> {
    let starts = memchr::memmem::find_iter(access_unit, &[0, 0, 1]);
    // The optional fourth byte of a start code goes with the unit that it starts.
    cut_at(access_unit, starts.map(|at| at - usize::from(access_unit[..at].ends_with(&[0]))))
}

pub(crate) fn has_start_code(data: &[u8]) -> bool {
    data.iter().position(|byte| *byte != 0).is_some_and(|one| one >= 2 && data[one] == 1)
}

/// What follows `unit`'s start code.
pub(crate) fn payload(unit: &[u8]) -> &[u8] {
    unit.iter().position(|byte| *byte != 0).map_or(&[], |one| &unit[one + 1..])
}

/// What follows each start code. None is empty.
pub(crate) fn payloads(data: &Bytes) -> impl Iterator<Item = Bytes> {
    let payloads = nal_units(data).into_iter().map(|unit| unit.slice_ref(payload(&unit)));
    payloads.filter(|payload| !payload.is_empty())
}

/// The payloads, each after the long start code that parameter sets and a frame's first unit need.
pub(crate) fn with_start_codes<'a>(payloads: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    payloads.into_iter().flat_map(|payload| [0, 0, 0, 1].iter().chain(payload)).copied().collect()
}

/// A key frame's parameter sets or, in MPEG-4, what comes before its group of VOPs.
pub(crate) fn parameter_sets(codec: Codec, key_frame: &Bytes) -> Vec<u8> {
    let code = |unit: &Bytes| payload(unit).first().copied().unwrap_or_default();
    let units = nal_units(key_frame).into_iter();
    match codec {
        Codec::H264 => units.filter(|unit| matches!(code(unit) & 0x1F, 7 | 8)).flatten().collect(),
        Codec::H265 => units.filter(|unit| matches!(code(unit) >> 1 & 0x3F, 32..=34)).flatten().collect(),
        _ => units.take_while(|unit| !matches!(code(unit), 0xb3 | 0xb6)).flatten().collect(),
    }
}

/// `data` in pieces that begin at each of `starts`, which rise.
pub(crate) fn cut_at(data: &Bytes, starts: impl Iterator<Item = usize>) -> Vec<Bytes> {
    let mut from = 0;
    let pieces = starts.chain([data.len()]).map(|to| data.slice(std::mem::replace(&mut from, to)..to));
    pieces.filter(|piece| !piece.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_keep_their_long_and_short_start_codes() {
        let units = nal_units(&Bytes::from_static(&[0, 0, 0, 1, 0x67, 0, 0, 1, 0x68, 7, 0, 0, 0, 1, 0x65]));
        assert_eq!(units, [&[0, 0, 0, 1, 0x67][..], &[0, 0, 1, 0x68, 7], &[0, 0, 0, 1, 0x65]]);
        assert_eq!(payload(&units[1]), [0x68, 7]);
    }
}
