//! A source's full-quality archive: written at the sender, and at the viewer joined into one file and used as the
//! reference of a score. `docs/backfill.md` describes the format.

mod clock;
mod encoder;
mod faults;
mod footage;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod join;
mod journal;
mod queue;
mod score;
mod segment;
mod sound_track;
mod store;
#[cfg(test)]
mod tests;
mod writer;

pub use self::faults::Tell;
pub use self::join::{Joined, is_container, join};
pub use self::journal::{Journal, JournalFile, JournalWriter};
pub use self::score::{LiveScore, score};
pub use self::segment::{LiveOrigin, Segment, list_segments, segment_path};
pub use self::store::{Contents, lock_folder};
pub use self::writer::{Archive, ArchiveOptions, ArchiveView, SoundWriter};
