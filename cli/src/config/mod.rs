//! The typed settings, which flags and the TOML file both fill. `docs/config.md` describes the file.
//!
//! Each struct's `clap` attributes are the one schema: a key in the file is a flag's name, and is judged
//! by that flag's parser.

pub mod address;
pub mod aids;
#[cfg(feature = "media")]
pub mod camera;
#[cfg(feature = "media")]
mod encoder;
pub mod file;
mod ip;
mod node;
#[cfg(feature = "media")]
pub mod publisher;
#[cfg(feature = "media")]
mod receive;
pub mod schema;
pub mod sections;
#[cfg(feature = "media")]
mod send;
#[cfg(feature = "media")]
pub mod shape;
#[cfg(feature = "media")]
mod subscriber;
mod telemetry;
pub mod verbosity;

use std::path::Path;

pub use self::address::Peer;
use self::file::ConfigFile;
pub use self::node::NodeConfig;
#[cfg(feature = "media")]
pub use self::publisher::PublisherConfig;
#[cfg(feature = "media")]
pub use self::receive::ReceiveConfig;
use self::schema::Schema;
use self::sections::Top;
#[cfg(feature = "media")]
pub use self::send::SendConfig;
#[cfg(feature = "media")]
pub use self::subscriber::SubscriberConfig;
use crate::error::Result;

/// A node, with all that it sends and receives: what `hopcast run` takes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The top of the file.
    pub node: NodeConfig,
    /// Each `[[send]]` table.
    #[cfg(feature = "media")]
    pub send: Vec<SendConfig>,
    /// Each `[[receive]]` table.
    #[cfg(feature = "media")]
    pub receive: Vec<ReceiveConfig>,
}

impl Config {
    /// Reads a config file. An error names the line of the mistake.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let file = ConfigFile::read(path.as_ref())?;
        sections::check(&file)?;
        Self::with_tables(Schema::of::<Top>().parse::<Top>(&file.node)?.node, &file)
    }

    /// The `node`, with the streams of a file.
    #[cfg(feature = "media")]
    pub(crate) fn with_tables(node: NodeConfig, file: &ConfigFile) -> Result<Self> {
        fn parse_all<A: clap::Args>(tables: &[file::Table]) -> Result<Vec<A>> {
            let schema = Schema::of::<A>();
            tables.iter().map(|table| schema.parse(table)).collect()
        }
        Ok(Self { node, send: parse_all(&file.send)?, receive: parse_all(&file.receive)? })
    }

    #[cfg(not(feature = "media"))]
    pub(crate) fn with_tables(node: NodeConfig, file: &ConfigFile) -> Result<Self> {
        let problem = "this build of hopcast only relays: remove the table, or install the full one";
        match file.send.iter().chain(&file.receive).map(|table| table.line).min() {
            Some(line) => Err(file.node.mistake(line, problem)),
            None => Ok(Self { node }),
        }
    }
}
