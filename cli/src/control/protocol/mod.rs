//! Remote calls that are carried out at most once, over messages that may be lost, repeated or delayed.
//!
//! The caller first asks for a ticket, which holds the responder's run and its clock, and then repeats its request
//! with that ticket. The responder remembers the request for as long as the ticket is valid, and ignores it after.
//! So neither a late copy nor a restart makes it act twice. Nothing here does I/O.

mod caller;
mod message;
mod responder;
mod service;
#[cfg(test)]
mod tests;

pub use self::caller::Failure;
pub use self::message::Message;
pub use self::responder::Request;
pub use self::service::ControlService;
