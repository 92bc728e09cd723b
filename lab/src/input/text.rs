//! From a file's bytes to its text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{InputError, Origin};

/// The largest text file that is read: hours of a packet-by-packet trace.
pub const MAX_TEXT_BYTES: u64 = 256 << 20;

/// What people pick by mistake, known by its first bytes.
const NOT_TEXT: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "this is a zip archive or a spreadsheet: unpack it, or export it as CSV"),
    (b"\xd0\xcf\x11\xe0", "this is an Excel or Word file: export it as CSV or plain text"),
    (b"\x1f\x8b", "this is compressed with gzip: unpack it first"),
    (b"\xff\xfe\0\0", "this is UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "this is UTF-32: save it as UTF-8"),
];

/// Reads a text file of at most [`MAX_TEXT_BYTES`], as [`decode_text`] does.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    let origin = Origin::new(path.display());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| origin.error(format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(origin.error(format!("over {} MiB, the most for a text file", MAX_TEXT_BYTES >> 20)));
    }
    decode_text(&path.display().to_string(), &bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n` alone.
///
/// A legacy code page is refused, because nothing in a file says which one it is. Errors name `source`.
pub fn decode_text(source: &str, bytes: &[u8]) -> Result<String, InputError> {
    let origin = Origin::new(source);
    if let Some((_, advice)) = NOT_TEXT.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(origin.error(advice));
    }
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => from_utf16(&origin, bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => from_utf16(&origin, bytes, u16::from_be_bytes)?,
        _ => from_utf8(&origin, bytes)?,
    };
    // Joining files leaves byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches(['\x1a', '\0']).replace('\u{feff}', "");
    if text.contains('\0') {
        return Err(origin.error("this is not a text file"));
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

fn from_utf8(origin: &Origin, bytes: &[u8]) -> Result<String, InputError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        if bytes.contains(&0) {
            return origin.error("this is not a text file");
        }
        let (good, bad) = bytes.split_at(error.valid_up_to());
        let line = 1 + good.iter().filter(|byte| **byte == b'\n').count();
        origin.at_line(line).error(format!("byte {:#04x} is not UTF-8: save the file as UTF-8", bad[0]))
    })
}

fn from_utf16(origin: &Origin, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, InputError> {
    let (pairs, odd) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect() {
        Ok(text) if odd.is_empty() => Ok(text),
        _ => Err(origin.error("this is damaged UTF-16, or not text: save it as UTF-8")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_way_of_saving_reads_the_same() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let saved: [Vec<u8>; 6] = [
            "\u{feff}café\r\nb\r\n".into(),
            "café\rb\r\x1a".into(),
            utf16("\u{feff}café\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}café\nb\n", u16::to_be_bytes),
            utf16("café\nb\n", u16::to_le_bytes),
            utf16("café\nb\n", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode_text("f", &bytes).unwrap(), "café\nb\n", "{bytes:?}");
        }
    }

    #[test]
    fn what_cannot_be_read_safely_is_refused_with_the_cause() {
        let refusal = |bytes| decode_text("f", bytes).unwrap_err().to_string();
        assert_eq!(refusal(b"a\ncaf\xe9\n"), "f, line 2: byte 0xe9 is not UTF-8: save the file as UTF-8");
        assert!(refusal(b"PK\x03\x04....").contains("spreadsheet"));
        assert!(refusal(b"\0\0\0\x18ftypmp42\xff").contains("not a text file"));
    }
}
