//! Live video across a multi-hop wireless mesh.
//!
//! A [`Mesh`] is this program's node: it finds its neighbours and relays for them. A [`Publisher`] sends one
//! stream from it, and a [`Subscriber`] receives one. A [`Config`] describes them, in code or in a TOML file.
//!
//! ```no_run
//! use hopcast::{Delivery, Event, Mesh, NodeConfig, Subscriber, SubscriberConfig};
//!
//! let mesh = Mesh::join(&NodeConfig::new("base".parse()?, "mesh.key"))?;
//! let mut subscriber = Subscriber::new(&mesh, &SubscriberConfig::default(), Delivery::Decoded)?;
//! loop {
//!     if let Event::Decoded(frame) = subscriber.recv()? {
//!         println!("{:?}, captured {:?} ago", frame.picture, frame.captured.elapsed());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Without the default feature, `media`, a node only relays, and needs neither GStreamer nor FFmpeg.
//! Items that are hidden from this documentation serve hopcast's own crates, and may change in any release.

#![cfg_attr(not(feature = "media"), allow(unused, reason = "the shared modules serve media too"))]

#[doc(hidden)]
pub mod command;
mod config;
mod control;
mod dashboard;
mod error;
mod http;
mod key_file;
mod line_writer;
mod mesh;
mod monitor;
mod node_app;
mod overwrite;
#[cfg(feature = "media")]
mod parts;
mod peers;
#[cfg(feature = "media")]
mod publisher;
mod random;
#[cfg(feature = "media")]
mod steering;
mod stop;
#[cfg(feature = "media")]
mod subscriber;
#[cfg(feature = "media")]
mod tap;

pub use hopcast_common::video::{Codec, Colour, Fraction, StreamFormat, VideoFormat};
pub use hopcast_common::view::Bearing;
pub use hopcast_common::{Bitrate, Name};
#[cfg(feature = "media")]
pub use hopcast_media::{H264Encoder, Picture};

#[doc(hidden)]
pub use self::config::address::{http as parse_http_address, listen as parse_listen_address};
pub use self::config::{Config, NodeConfig, Peer};
#[cfg(feature = "media")]
pub use self::config::{PublisherConfig, ReceiveConfig, SendConfig, SubscriberConfig};
#[doc(hidden)]
pub use self::control::{Command as ControlCommand, Message as ControlMessage, Reply as ControlReply};
#[cfg(feature = "media")]
#[doc(hidden)]
pub use self::control::{Setting, StreamControl, StreamControls, StreamSettings};
pub use self::error::{Error, ErrorKind, Result};
pub use self::mesh::Mesh;
pub use self::monitor::Notice;
#[cfg(feature = "media")]
pub use self::publisher::{EncoderFeedback, Input, Publisher};
#[doc(hidden)]
pub use self::stop::Stop;
#[cfg(feature = "media")]
pub use self::subscriber::{DecodedFrame, Delivery, EncodedFrame, Event, StreamInfo, Subscriber};
