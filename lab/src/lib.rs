//! Real hopcast nodes on a simulated radio mesh, in virtual time.
pub mod input;
