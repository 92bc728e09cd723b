//! End-to-end tests of the binary that need nothing but loopback: `make test`.

#[path = "../harness/mod.rs"]
mod harness;

mod backfill;
mod cameras;
mod control;
mod ctl;
mod demo;
mod encoders;
mod evalvid;
mod formats;
mod health;
mod http;
mod keys;
mod library;
mod limits;
mod measure;
mod packaging;
mod playlist;
mod policies;
mod receive;
mod relay;
mod reload;
mod resizing;
mod send;
mod service;
mod sim;
mod situations;
mod steering;
mod streams;
mod telemetry;
mod usage;
mod viewers;
