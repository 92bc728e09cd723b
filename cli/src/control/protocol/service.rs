//! Both ends of the protocol, as an application on a node.

use bytes::Bytes;
use hopcast_common::time::Due;
use hopcast_common::wire::{Packet, Service, ServiceMessage, Wire};
use hopcast_common::{Instant, NodeId, Wakeup};
use hopcast_relay::{Application, Node};
use tokio::sync::oneshot;

use super::caller::{Caller, Completed, Failure};
use super::message::Message;
use super::responder::{Request, Responder};

type Waiter = oneshot::Sender<Result<Bytes, Failure>>;

pub struct ControlService {
    caller: Caller<Waiter>,
    responder: Responder,
    accept: Box<dyn Fn(Request) -> bool + Send>,
}

impl ControlService {
    /// `seed` is to be random. `accept` takes another node's request if it has room, and must not block.
    pub fn new(seed: u64, accept: impl Fn(Request) -> bool + Send + 'static) -> Self {
        Self { caller: Caller::new(seed), responder: Responder::new(seed), accept: Box::new(accept) }
    }

    /// Sends a command to another node. The `waiter` is always given a result.
    pub fn call(&mut self, now: Instant, node: &mut Node, to: NodeId, command: Bytes, waiter: Waiter) {
        self.caller.call(now, to, command, waiter).into_iter().for_each(complete);
        self.advance(now, node);
    }

    /// Sends the reply to a request that was accepted.
    pub fn reply(&mut self, now: Instant, node: &mut Node, request: &Request, reply: Bytes) {
        send(now, node, request.from, &self.responder.reply(request, reply));
    }
}

impl Application for ControlService {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        let Some(ServiceMessage { service: Service::Control, body }) = ServiceMessage::of(packet) else {
            return;
        };
        let (from, Ok(message)) = (packet.stream.source, Message::decode(body)) else { return };
        if let Some(answer) = self.responder.receive(now, from, &message, &self.accept) {
            send(now, node, from, &answer);
        }
        self.caller.receive(now, from, &message).into_iter().for_each(complete);
        self.advance(now, node);
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        std::iter::from_fn(|| self.caller.poll_timeout(now)).for_each(complete);
        while let Some((to, message)) = self.caller.poll_transmit(now) {
            send(now, node, to, &message);
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        self.caller.next_due().map(|at| Due::Traffic.at(at))
    }
}

/// With no route it counts as lost: there may be one by the next try.
fn send(now: Instant, node: &mut Node, to: NodeId, message: &Message) {
    node.send_message(now, to, Service::Control, message.encode());
}

fn complete((waiter, result): Completed<Waiter>) {
    // Its client may have left.
    let _ = waiter.send(result);
}
