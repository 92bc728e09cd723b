//! Start-code framing, which H.264, H.265 and MPEG-4 share.

use memchr::memmem;

/// The four-byte form, which H.264 and H.265 require before parameter sets and a frame's first unit.
pub const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// What lies between the start codes of `data`, less the zero bytes that may pad it. No unit is empty.
pub fn split(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    const PREFIX: &[u8] = &[0, 0, 1];
    let mut starts = memmem::find_iter(data, PREFIX).peekable();
    std::iter::from_fn(move || {
        let start = starts.next()? + PREFIX.len();
        let unit = &data[start..starts.peek().copied().unwrap_or(data.len())];
        // The first byte stays even if zero: it names the unit.
        let padding = unit.iter().skip(1).rev().take_while(|&&byte| byte == 0).count();
        Some(&unit[..unit.len() - padding])
    })
    .filter(|unit| !unit.is_empty())
}

/// The units, each after a start code.
pub fn join<'a>(units: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    units.into_iter().flat_map(|unit| START_CODE.iter().chain(unit)).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_lie_between_start_codes_of_either_length() {
        let data = [9, 0, 0, 0, 1, 0x67, 5, 0, 0, 0, 1, 0, 0, 0, 1, 0x65, 0, 7, 0, 0, 1];
        assert_eq!(split(&data).collect::<Vec<_>>(), [&[0x67, 5][..], &[0], &[0x65, 0, 7]]);
    }
}
