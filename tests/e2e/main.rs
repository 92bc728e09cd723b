//! End-to-end tests of the binary that need nothing but loopback: `make test`.

#[path = "../harness/mod.rs"]
mod harness;

mod evalvid;
mod measure;
mod usage;
