//! What nodes and streams are called, by people and on the wire.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Serialize, Serializer};

/// The name of a node or a stream: any text of 1 to [`Name::MAX_BYTES`] bytes without control characters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Arc<str>);

impl Name {
    /// As long as a host name's label.
    pub const MAX_BYTES: usize = 63;

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The address of the node of this name: the name's 32-bit FNV-1a hash.
    pub fn id(&self) -> NodeId {
        NodeId(fnv1a(self.0.bytes()))
    }
}

/// The 32-bit FNV-1a hash.
#[doc(hidden)]
pub fn fnv1a(bytes: impl Iterator<Item = u8>) -> u32 {
    bytes.fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// Text that cannot be a [`Name`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} cannot be a name: use 1 to {max} bytes, with no control characters", max = Name::MAX_BYTES)]
pub struct BadName(String);

impl FromStr for Name {
    type Err = BadName;

    fn from_str(text: &str) -> Result<Self, BadName> {
        if text.is_empty() || text.len() > Self::MAX_BYTES || text.chars().any(char::is_control) {
            return Err(BadName(text.to_owned()));
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

/// A node's address in routes and reports. See [`Name::id`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{:08x}", self.0)
    }
}

/// One run of one stream. Its sender draws `session` at random, so a restart is a new stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    /// The node that sends it.
    pub source: NodeId,
    /// Distinguishes it from that node's other streams, past and present.
    pub session: u32,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_the_fnv_hash_of_the_name() {
        assert_eq!("foobar".parse::<Name>().unwrap().id(), NodeId(0xbf9c_f968));
    }

    #[test]
    fn names_are_short_printable_text() {
        assert!("屋根 <relay> 1".parse::<Name>().is_ok());
        for bad in ["", "two\nlines", &"x".repeat(64)] {
            assert!(bad.parse::<Name>().is_err(), "{bad:?}");
        }
    }
}
