//! The lab, tested from outside.

mod coding;
mod frame_loop;
mod high_throughput;
mod malik;
mod ns2;
mod ns3;
mod papers;
mod policies;
mod protocol;
mod rig;
mod snapshot;
mod table_air;
mod traffic;
mod wifi_air;
mod wifi_rules;
mod world;
