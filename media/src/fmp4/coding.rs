//! A key frame's parameter sets as MP4 holds them (ISO/IEC 14496-15), and as a MIME type names them (RFC 6381).

use bytes::Bytes;
use hopcast_common::video::Codec;

use super::boxes::{boxed, video_header};
use crate::annexb::payloads;

/// The `codecs` parameter and the initialisation segment for these sets, unless they are incomplete.
pub(super) fn describe(codec: Codec, sets: &Bytes, size: (u32, u32)) -> Option<(String, Vec<u8>)> {
    let sets: Vec<Bytes> = payloads(sets).filter(|set| u16::try_from(set.len()).is_ok()).collect();
    let (entry, (name, coding)) = match codec {
        Codec::H264 => (b"avc1", h264(&sets)?),
        Codec::H265 => (b"hvc1", h265(&sets)?),
        Codec::Mpeg4 | Codec::Depth => return None,
    };
    Some((name, video_header(entry, &coding, size)))
}

fn h264(sets: &[Bytes]) -> Option<(String, Vec<u8>)> {
    let of_type = |kind| Vec::from_iter(sets.iter().filter(|set| set[0] & 0x1f == kind).take(31));
    let (sequence, picture) = (of_type(7), of_type(8));
    let &[profile, constraints, level] = sequence.first()?.get(1..4)? else { return None };
    let head = [1, profile, constraints, level, 0xff, 0xe0 | sequence.len() as u8];
    let record =
        boxed(b"avcC", &[&head, &with_lengths(&sequence), &[picture.len() as u8], &with_lengths(&picture)]);
    Some((format!("avc1.{profile:02x}{constraints:02x}{level:02x}"), record))
}

fn h265(sets: &[Bytes]) -> Option<(String, Vec<u8>)> {
    let of_type = |kind| Vec::from_iter(sets.iter().filter(|set| set[0] >> 1 == kind).take(64));
    // The SPS's general profile, tier and level are whole bytes at a fixed place.
    let general: [u8; 12] = unescaped(of_type(33).first()?).get(3..15)?.try_into().ok()?;
    let [first, c0, c1, c2, c3, constraints, .., level] = general;
    let (tier, profile) = (if first & 0x20 == 0 { 'L' } else { 'H' }, first & 0x1f);
    let compatible = u32::from_be_bytes([c0, c1, c2, c3]).reverse_bits();
    // 4:2:0, with 10 bits in Main 10. Decoders go by the SPS.
    let depth = if profile == 2 { 0xfa } else { 0xf8 };
    let arrays = [32, 33, 34].map(|kind| {
        let sets = of_type(kind);
        [vec![0x80 | kind, 0, sets.len() as u8], with_lengths(&sets)].concat()
    });
    let fields = [0xf0, 0, 0xfc, 0xfd, depth, depth, 0, 0, 0x03, arrays.len() as u8];
    let record = boxed(b"hvcC", &[&[1], &general, &fields, &arrays.concat()]);
    Some((format!("hvc1.{profile}.{compatible:X}.{tier}{level}.{constraints:02X}"), record))
}

fn with_lengths(sets: &[&Bytes]) -> Vec<u8> {
    sets.iter().flat_map(|set| [&(set.len() as u16).to_be_bytes()[..], set].concat()).collect()
}

/// A NAL unit without its emulation prevention bytes.
fn unescaped(unit: &[u8]) -> Vec<u8> {
    let is_escape = |at: usize| unit[..=at].ends_with(&[0, 0, 3]);
    (0..unit.len()).filter(|&at| !is_escape(at)).map(|at| unit[at]).collect()
}
