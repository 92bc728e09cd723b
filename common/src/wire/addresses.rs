//! How nodes learn each other's IP addresses.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Malformed, Reader, Wire, Writer};

/// The body of a [`super::Service::Addresses`] message.
#[derive(Clone, Debug, PartialEq)]
pub struct Addresses {
    /// The receiver is to answer with its own, even if it has none.
    pub wants_reply: bool,
    /// What the sender takes packets for: its addresses, as prefixes of full length, and the subnets behind it.
    pub prefixes: Vec<IpNet>,
}

impl Addresses {
    /// The most prefixes that a node has.
    pub const MAX_PREFIXES: usize = 32;
}

impl Wire for Addresses {
    fn write(&self, out: &mut Writer) {
        out.flags([self.wants_reply]).list(&self.prefixes, |out, prefix| {
            match prefix.addr() {
                IpAddr::V4(address) => out.u8(4).bytes(&address.octets()),
                IpAddr::V6(address) => out.u8(6).bytes(&address.octets()),
            }
            .u8(prefix.prefix_len())
        });
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let [wants_reply] = input.flags("addresses' flags")?;
        let prefixes: Vec<_> = input.list("prefix count", |input| {
            let address = match input.u8("IP version")? {
                4 => IpAddr::from(input.array::<4>("address")?),
                6 => IpAddr::from(input.array::<16>("address")?),
                _ => return Err(Malformed("IP version")),
            };
            let prefix = IpNet::new(address, input.u8("prefix length")?);
            prefix.map(|prefix| prefix.trunc()).map_err(|_| Malformed("prefix length"))
        })?;
        if prefixes.len() > Self::MAX_PREFIXES {
            return Err(Malformed("prefix count"));
        }
        Ok(Self { wants_reply, prefixes })
    }
}
