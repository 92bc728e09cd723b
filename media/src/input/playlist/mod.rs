//! Files that play one after another, and can be paused, sought in and skipped. A single file is a list of one.

mod item;
mod list;
mod player;
#[cfg(test)]
mod tests;
mod transport;

pub(super) use self::list::Playlist;
pub(super) use self::player::FilePlayer;
pub use self::transport::{FilePosition, Transport};
