//! A sweep's fingerprint has two parts: what is run, and the build that runs it.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};

/// Joins the parts.
pub(super) fn of(sweep: u64, build: u64) -> String {
    format!("{sweep:016x}-{build:016x}")
}

/// A hash of the running program. A version number would miss every change to the model between releases.
pub(super) fn build() -> io::Result<u64> {
    // This link still leads to the running program after a rebuild has replaced its file.
    let (mut program, mut hasher) = (BufReader::new(File::open("/proc/self/exe")?), DefaultHasher::new());
    while let chunk @ [_, ..] = program.fill_buf()? {
        hasher.write(chunk);
        let read = chunk.len();
        program.consume(read);
    }
    Ok(hasher.finish())
}

/// Whether two fingerprints are of different builds. The first release's name no build.
pub(super) fn builds_differ(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|fingerprint| fingerprint.split_once('-').map(|(_, build)| build));
    one != other
}
