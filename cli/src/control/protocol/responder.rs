//! The end that is asked: it hands each request on once, and repeats the reply.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::{Instant, NodeId, secs};

use super::message::{Message, Step, Ticket};

/// Longer than a caller keeps trying.
pub const TICKET_LIFETIME: Duration = secs(8);

/// Enough for 128 requests a second.
pub const MAX_REMEMBERED: usize = 1024;

/// A request that is to be carried out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub from: NodeId,
    pub call: u64,
    pub command: Bytes,
}

pub struct Responder {
    run: u64,
    remembered: BTreeMap<(NodeId, u64), Remembered>,
}

struct Remembered {
    until: Instant,
    /// `None` while it is being carried out.
    reply: Option<Bytes>,
}

impl Responder {
    /// `run` is to be random.
    pub fn new(run: u64) -> Self {
        Self { run, remembered: BTreeMap::new() }
    }

    /// Returns what to send back. A new request goes to `accept`, which says whether it has taken it.
    ///
    /// One that there is no room for is ignored, as if lost. To refuse it would be wrong if a later copy found room.
    pub fn receive(
        &mut self,
        now: Instant,
        from: NodeId,
        &Message { call, ref step }: &Message,
        accept: impl FnOnce(Request) -> bool,
    ) -> Option<Message> {
        let step = match step {
            Step::Open => Step::Ticket(Ticket { run: self.run, issued: now.since(Instant::ZERO) }),
            Step::Request(ticket, _) if ticket.run != self.run => Step::Restarted,
            Step::Request(ticket, command) => {
                self.remembered.retain(|_, request| now < request.until);
                let issued = Instant::ZERO + ticket.issued;
                let until = issued + TICKET_LIFETIME;
                let Some(known) = self.remembered.get(&(from, call)) else {
                    let may_take = (issued..until).contains(&now) && self.remembered.len() < MAX_REMEMBERED;
                    if may_take && accept(Request { from, call, command: command.clone() }) {
                        self.remembered.insert((from, call), Remembered { until, reply: None });
                    }
                    return None;
                };
                Step::Reply(known.reply.clone()?)
            }
            Step::Ticket(_) | Step::Reply(_) | Step::Restarted => return None,
        };
        Some(Message { call, step })
    }

    /// Takes the reply to a request that was accepted, and returns what to send back.
    pub fn reply(&mut self, request: &Request, reply: Bytes) -> Message {
        if let Some(known) = self.remembered.get_mut(&(request.from, request.call)) {
            known.reply = Some(reply.clone());
        }
        Message { call: request.call, step: Step::Reply(reply) }
    }
}
