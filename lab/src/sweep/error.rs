//! Why a sweep stopped.

use crate::run::RunError;

/// Why a sweep stopped.
#[derive(Debug, thiserror::Error)]
pub enum SweepError {
    /// One run failed, or could not start.
    #[error("{run}: {cause}")]
    Run {
        /// Its scenario, values and seed.
        run: String,
        /// What went wrong.
        cause: RunError,
    },
    /// The sweep or its journal cannot be used. The text says what to do.
    #[error("{0}")]
    Refused(String),
    /// The caller cancelled it.
    #[error("interrupted: the finished runs are kept, and the same command resumes")]
    Interrupted,
}
