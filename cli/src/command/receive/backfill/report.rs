//! What became of a backfill, for the report.

use std::path::PathBuf;

use hopcast_session::backfill::BackfillStatus;
use serde::Serialize;

#[derive(Default, Serialize)]
pub struct BackfillReport {
    /// There is none if no stream came.
    #[serde(flatten)]
    pub status: Option<BackfillStatus>,
    /// One, unless the codec changed.
    #[serde(serialize_with = "as_text")]
    pub files: Vec<PathBuf>,
    pub frames: u64,
    /// Those that are known to be missing between them.
    pub frames_missing: u64,
    pub seconds: f64,
    pub error: Option<String>,
}

/// A name need not be UTF-8, and JSON must.
fn as_text<S: serde::Serializer>(files: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(files.iter().map(|file| file.to_string_lossy()))
}
