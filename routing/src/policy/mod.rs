//! The schemes that a stream can travel by. Each is one module and one entry in [`ALL`].

mod auto;

use std::fmt;

use crate::{Aids, Planner};

/// Every policy, the default first.
pub static ALL: &[&Policy] = &[&auto::POLICY];

/// The policy that streams use unless told otherwise.
pub static DEFAULT: &Policy = &auto::POLICY;

/// A way of getting a stream across the mesh, composed of parts.
pub struct Policy {
    /// What `--policy` calls it.
    pub name: &'static str,
    /// What packets call it. Never reused.
    pub code: u8,
    /// Where it comes from.
    pub source: &'static str,
    /// Makes its planner.
    pub planner: fn() -> Box<dyn Planner>,
    /// The help that it gets unless a flag says otherwise.
    pub aids: Aids,
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code
    }
}

/// A name that is not a policy's.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no policy called `{0}`: choose from {names}", names = ALL.iter().map(|policy| policy.name).collect::<Vec<_>>().join(", "))]
pub struct UnknownPolicy(String);

/// The policy with this name, in any letter case.
pub fn by_name(name: &str) -> Result<&'static Policy, UnknownPolicy> {
    let found = ALL.iter().find(|policy| policy.name.eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| UnknownPolicy(name.to_owned()))
}

/// The policy that a packet names, if this build knows it.
pub fn by_code(code: u8) -> Option<&'static Policy> {
    ALL.iter().copied().find(|policy| policy.code == code)
}
