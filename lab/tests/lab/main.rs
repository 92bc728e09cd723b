//! The lab, tested from outside.

mod ns3;
mod policies;
mod protocol;
mod rig;
mod table_air;
mod traffic;
mod wifi_air;
mod world;
