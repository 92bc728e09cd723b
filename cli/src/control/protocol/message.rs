//! The body of a `Service::Control` message.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::wire::{Malformed, Reader, Wire, Writer};

const VERSION: u8 = 1;

/// One step of a remote call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The call, as its caller numbers it.
    pub call: u64,
    /// The step.
    pub step: Step,
}

/// The steps of a call, in their order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Open,
    Ticket(Ticket),
    Request(Ticket, Bytes),
    Reply(Bytes),
    /// In place of the reply: the ticket is of an earlier run.
    Restarted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    /// The responder draws it at random when it starts.
    pub run: u64,
    /// On the responder's clock.
    pub issued: Duration,
}

impl Wire for Message {
    fn write(&self, out: &mut Writer) {
        out.u8(VERSION).u64(self.call);
        match &self.step {
            Step::Open => out.u8(0),
            Step::Ticket(ticket) => out.u8(1).put(ticket),
            Step::Request(ticket, command) => out.u8(2).put(ticket).bytes(command),
            Step::Reply(reply) => out.u8(3).bytes(reply),
            Step::Restarted => out.u8(4),
        };
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let VERSION = input.u8("version")? else { return Err(Malformed("version")) };
        let call = input.u64("call")?;
        let step = match input.u8("step")? {
            0 => Step::Open,
            1 => Step::Ticket(Ticket::read(input)?),
            2 => Step::Request(Ticket::read(input)?, input.rest()),
            3 => Step::Reply(input.rest()),
            4 => Step::Restarted,
            _ => return Err(Malformed("step")),
        };
        Ok(Self { call, step })
    }
}

impl Wire for Ticket {
    fn write(&self, out: &mut Writer) {
        out.u64(self.run).span(self.issued);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self { run: input.u64("run")?, issued: input.span("issued")? })
    }
}
