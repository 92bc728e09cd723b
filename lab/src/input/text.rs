//! From a file's bytes to its text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use hopcast_common::text::{self, NotText};

use super::{InputError, Origin};

/// The largest text file that is read: hours of a packet-by-packet trace.
pub const MAX_TEXT_BYTES: u64 = 256 << 20;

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

/// Decodes as [`text::decode`] does. Errors name `source`.
pub fn decode_text(source: &str, bytes: &[u8]) -> Result<String, InputError> {
    text::decode(bytes)
        .map_err(|NotText { line, problem }| Origin { source: source.into(), line }.error(problem))
}
