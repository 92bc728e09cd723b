//! The end that asks: it repeats each step until it is answered, or the call times out.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::{Instant, NodeId, millis, secs};

use super::message::{Message, Step, Ticket};

/// Each hop has its own ARQ, so a message is lost only with a relay or a route, and this need not be quick.
const RETRY_INTERVAL: Duration = millis(250);

/// Within the HTTP server's own limit on a request.
pub const CALL_TIMEOUT: Duration = secs(6);

pub const MAX_CALLS: usize = 64;

/// Why a call has no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Too many calls are under way. The request was not sent.
    Busy,
    /// No ticket came. The request was not sent.
    NoAnswer,
    /// The request was sent, and may have been carried out.
    NoReply,
    /// Likewise, by the run before.
    Restarted,
}

pub type Completed<T> = (T, Result<Bytes, Failure>);

/// Each call holds a `T` for whoever waits, which comes back with its result.
pub struct Caller<T> {
    next_call: u64,
    calls: BTreeMap<u64, Call<T>>,
}

struct Call<T> {
    to: NodeId,
    command: Bytes,
    /// The first that came. With another, the responder might have forgotten the request.
    ticket: Option<Ticket>,
    send_at: Instant,
    deadline: Instant,
    waiter: T,
}

impl<T> Caller<T> {
    /// `first_call` is to be random, so that a reply to an earlier run fits no call.
    pub fn new(first_call: u64) -> Self {
        Self { next_call: first_call, calls: BTreeMap::new() }
    }

    /// Begins a call. It completes at once if there is no room for it.
    pub fn call(&mut self, now: Instant, to: NodeId, command: Bytes, waiter: T) -> Option<Completed<T>> {
        if self.calls.len() == MAX_CALLS {
            return Some((waiter, Err(Failure::Busy)));
        }
        let call = Call { to, command, ticket: None, send_at: now, deadline: now + CALL_TIMEOUT, waiter };
        self.calls.insert(self.next_call, call);
        self.next_call = self.next_call.wrapping_add(1);
        None
    }

    pub fn receive(&mut self, now: Instant, from: NodeId, message: &Message) -> Option<Completed<T>> {
        let call = self.calls.get_mut(&message.call).filter(|call| call.to == from)?;
        let result = match (&message.step, call.ticket) {
            (Step::Ticket(ticket), None) => {
                (call.ticket, call.send_at) = (Some(*ticket), now);
                return None;
            }
            (Step::Reply(reply), Some(_)) => Ok(reply.clone()),
            (Step::Restarted, Some(_)) => Err(Failure::Restarted),
            _ => return None,
        };
        Some((self.calls.remove(&message.call)?.waiter, result))
    }

    /// The next call that has timed out.
    pub fn poll_timeout(&mut self, now: Instant) -> Option<Completed<T>> {
        let (_, call) = self.calls.extract_if(.., |_, call| call.deadline <= now).next()?;
        Some((call.waiter, Err(if call.ticket.is_some() { Failure::NoReply } else { Failure::NoAnswer })))
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Option<(NodeId, Message)> {
        let (&number, call) = self.calls.iter_mut().find(|(_, call)| call.send_at <= now)?;
        call.send_at = now + RETRY_INTERVAL;
        let step = call.ticket.map_or(Step::Open, |ticket| Step::Request(ticket, call.command.clone()));
        Some((call.to, Message { call: number, step }))
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.calls.values().map(|call| call.send_at.min(call.deadline)).min()
    }
}
