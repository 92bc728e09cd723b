//! End-to-end tests that need root, the sample videos or other people's programs: `make test-full`.

#[path = "../harness/mod.rs"]
mod harness;

mod browser;
mod cameras_page;
mod chain;
mod clock;
mod control_page;
mod dashboard;
mod discovery;
mod evalvid;
mod first_release;
mod ip;
mod machine;
mod mavlink;
mod measure;
mod mediamtx;
mod names;
mod ordinary;
mod players;
mod prometheus;
mod recordings;
mod resizing;
mod sim;
mod sound;
mod sources;
