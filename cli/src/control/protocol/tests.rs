//! The protocol in virtual time, over a channel that loses, repeats, delays and reorders; and its bytes.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::wire::{ServiceMessage, Wire};
use hopcast_common::{Instant, NodeId, millis, secs};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::caller::{CALL_TIMEOUT, Caller, Failure, MAX_CALLS};
use super::message::{Message, Step, Ticket};
use super::responder::{MAX_REMEMBERED, Request, Responder, TICKET_LIFETIME};
use crate::control::{Action, Cause, Command, Playing, RecordingState, RecordingStatus, Reply, StreamReport};

const BASE: NodeId = NodeId(1);
const ROBOT: NodeId = NodeId(2);

enum Event {
    Arrives(NodeId, Bytes),
    CarriedOut(Request),
}

/// A base that calls a robot. A command is one byte, and its reply is the same.
struct Pair {
    now: Instant,
    rng: StdRng,
    loss: f64,
    /// A copy of each message comes up to this much later.
    max_echo: Duration,
    events: Vec<(Instant, Event)>,
    caller: Caller<u8>,
    responder: Responder,
    times_done: BTreeMap<u8, u32>,
    results: BTreeMap<u8, Result<Bytes, Failure>>,
}

impl Pair {
    fn new(seed: u64, loss: f64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let (caller, responder) = (Caller::new(u64::MAX - 3), Responder::new(rng.random()));
        let (events, times_done, results) = Default::default();
        Self {
            now: Instant::ZERO,
            rng,
            loss,
            max_echo: secs(30),
            events,
            caller,
            responder,
            times_done,
            results,
        }
    }

    fn call(&mut self, command: u8) {
        self.results.extend(self.caller.call(self.now, ROBOT, vec![command].into(), command));
    }

    fn send(&mut self, to: NodeId, message: &Message) {
        for most in [millis(150), self.max_echo] {
            if !self.rng.random_bool(self.loss) {
                let at = self.now + self.rng.random_range(millis(1)..most);
                self.events.push((at, Event::Arrives(to, message.encode())));
            }
        }
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        let next = |pair: &Self| pair.events.iter().map(|(at, _)| *at).chain(pair.caller.next_due()).min();
        while let Some(now) = next(self).filter(|at| *at <= end) {
            self.now = now;
            let due = Vec::from_iter(self.events.extract_if(.., |(at, _)| *at <= now));
            due.into_iter().for_each(|(_, event)| self.take(event));
            self.results.extend(std::iter::from_fn(|| self.caller.poll_timeout(now)));
            while let Some((to, message)) = self.caller.poll_transmit(now) {
                self.send(to, &message);
            }
        }
        self.now = end;
    }

    fn take(&mut self, event: Event) {
        let answer = match event {
            Event::Arrives(BASE, bytes) => {
                return self.results.extend(self.caller.receive(
                    self.now,
                    ROBOT,
                    &Message::decode(bytes).unwrap(),
                ));
            }
            Event::Arrives(_, bytes) => {
                self.responder.receive(self.now, BASE, &Message::decode(bytes).unwrap(), |request| {
                    *self.times_done.entry(request.command[0]).or_default() += 1;
                    let done_at = self.now + self.rng.random_range(millis(1)..millis(600));
                    self.events.push((done_at, Event::CarriedOut(request)));
                    true
                })
            }
            Event::CarriedOut(request) => Some(self.responder.reply(&request, request.command.clone())),
        };
        answer.iter().for_each(|answer| self.send(BASE, answer));
    }

    /// Makes 40 calls, and checks that each result is true to what was done. Returns how many had a reply.
    fn make_calls(&mut self, mut between: impl FnMut(&mut Self)) -> usize {
        for command in 0..40 {
            self.call(command);
            self.run_for(millis(200));
            between(self);
        }
        self.run_for(CALL_TIMEOUT);
        assert_eq!(self.results.len(), 40, "every call ends in time");
        self.run_for(secs(120));
        for (command, result) in &self.results {
            let times = self.times_done.get(command).copied().unwrap_or(0);
            match result {
                Ok(reply) => assert_eq!((times, &reply[..]), (1, &[*command][..])),
                Err(Failure::Busy | Failure::NoAnswer) => assert_eq!(times, 0),
                Err(Failure::NoReply | Failure::Restarted) => assert!(times <= 1),
            }
        }
        self.results.values().filter(|result| result.is_ok()).count()
    }
}

#[test]
fn each_command_is_done_once_though_a_third_of_messages_are_lost_and_copies_come_late() {
    for seed in 0..20 {
        assert_eq!(Pair::new(seed, 0.33).make_calls(|_| {}), 40, "seed {seed}");
    }
}

#[test]
fn under_heavy_loss_and_restarts_none_is_done_twice_and_each_failure_is_true() {
    let mut failures = Vec::new();
    for seed in 0..50 {
        let mut pair = Pair::new(seed, 0.85);
        pair.make_calls(|pair| {
            if pair.rng.random_bool(0.03) {
                pair.responder = Responder::new(pair.rng.random());
            }
        });
        failures.extend(pair.results.into_values().filter_map(Result::err));
    }
    assert!([Failure::NoAnswer, Failure::NoReply, Failure::Restarted].iter().all(|it| failures.contains(it)));
}

#[test]
fn calls_are_bounded_and_only_the_node_that_was_asked_can_reply() {
    let mut pair = Pair::new(0, 1.0);
    (0..=MAX_CALLS as u8).for_each(|command| pair.call(command));
    assert_eq!(Vec::from_iter(pair.results.clone()), [(MAX_CALLS as u8, Err(Failure::Busy))]);
    for step in [Step::Ticket(Ticket { run: 1, issued: secs(0) }), Step::Reply(Bytes::new())] {
        assert_eq!(pair.caller.receive(pair.now, NodeId(3), &Message { call: 0, step }), None);
    }
    pair.run_for(CALL_TIMEOUT);
    assert_eq!(pair.results.values().filter(|it| **it == Err(Failure::NoAnswer)).count(), MAX_CALLS);
    assert_eq!(pair.caller.next_due(), None);
}

#[test]
fn a_full_responder_forgets_nothing_early_and_takes_more_once_tickets_expire() {
    let mut responder = Responder::new(7);
    let mut taken = |now: Duration, issued, calls: std::ops::Range<u64>| {
        let mut count = 0;
        for call in calls {
            let request = Message { call, step: Step::Request(Ticket { run: 7, issued }, Bytes::new()) };
            responder.receive(Instant::ZERO + now, BASE, &request, |_| {
                count += 1;
                true
            });
        }
        count
    };
    assert_eq!(taken(secs(0), secs(3600), 0..10), 0, "a ticket from the future");
    assert_eq!(taken(secs(0), secs(0), 0..2000), MAX_REMEMBERED);
    assert_eq!(taken(TICKET_LIFETIME - millis(1), secs(0), 0..2000), 0);
    assert_eq!(taken(TICKET_LIFETIME, secs(0), 0..2000), 0);
    assert_eq!(taken(TICKET_LIFETIME, TICKET_LIFETIME, 2000..2010), 10);
}

#[track_caller]
fn assert_bytes<T: Wire + PartialEq + std::fmt::Debug>(value: T, bytes: &[u8]) {
    assert_eq!(value.encode(), bytes);
    assert_eq!(T::decode(Bytes::copy_from_slice(bytes)), Ok(value));
}

#[test]
fn messages_have_these_bytes() {
    let ticket = Ticket { run: 9, issued: Duration::from_micros(300) };
    for (step, bytes) in [
        (Step::Open, &b"\0"[..]),
        (Step::Ticket(ticket), b"\x01\0\0\0\0\0\0\0\x09\xac\x02"),
        (Step::Request(ticket, "go".into()), b"\x02\0\0\0\0\0\0\0\x09\xac\x02go"),
        (Step::Reply("ok".into()), b"\x03ok"),
        (Step::Restarted, b"\x04"),
    ] {
        assert_bytes(Message { call: 0x105, step }, &[b"\x01\0\0\0\0\0\0\x01\x05", bytes].concat());
    }
    assert!(Message::decode(Bytes::from_static(b"\x02\0\0\0\0\0\0\0\0\0")).is_err());
}

#[test]
fn commands_and_replies_have_these_bytes() {
    for (action, bytes) in [
        (Action::Get, &b"\0"[..]),
        (Action::Set(vec!["fps=5".into()]), b"\x01\x01\x05fps=5"),
        (Action::StartRecording("a.mp4".into()), b"\x02\x05a.mp4"),
        (Action::StopRecording, b"\x03"),
        (Action::Pause, b"\x04"),
        (Action::Resume, b"\x05"),
        (Action::Seek(millis(1)), b"\x06\xe8\x07"),
        (Action::Next, b"\x07"),
    ] {
        assert_bytes(
            Command { stream: "v".into(), asker: "::1".into(), action },
            &[b"\x01v\x03::1", bytes].concat(),
        );
    }
    for bad in [&b"\x01v\x01a\x08"[..], b"\x01v\x02a\n\0", b"\x01v\x01a\x01\0"] {
        assert!(Command::decode(Bytes::from_static(bad)).is_err(), "{bad:?}");
    }
    assert_bytes(Reply(Err(Cause::Forbidden.because("no\n"))), b"\x02\x03no ");
    assert_bytes(
        Reply(Ok(report("x", &["k"]))),
        b"\0\x01x\x01x\x01\x01k\x01x\x01\x01x\x03\x01x\x09\x01\x03\x01x\x05\x06",
    );
}

fn report(text: &str, keys: &[&str]) -> StreamReport {
    let (name, state) = (|| text[..text.len().min(63)].to_owned(), RecordingState::Recording);
    StreamReport {
        source: name(),
        stream: name(),
        settings: keys.iter().map(|key| ((*key).into(), name())).collect(),
        playing: Some(Playing { file: text.into(), time_ms: 5, length_ms: Some(6), paused: true }),
        recordings: vec![RecordingStatus { node: name(), state, file: Some(text.into()), frames: 9 }],
    }
}

#[test]
fn the_longest_command_and_replies_fit_one_packet() {
    let (long, ticket) = ("x".repeat(5000), Ticket { run: 0, issued: Duration::MAX });
    let command = Command {
        stream: long[..160].into(),
        asker: long.clone(),
        action: Action::Set(vec![long[..64].into(); 10]),
    };
    assert_eq!(command.check(), Ok(()));
    let replies = [
        Err(Cause::Invalid.because(&long)),
        Ok(report(&long, &["max_bitrate", "latency", "size", "fps", "priority"])),
    ];
    for step in replies
        .map(|it| Step::Reply(Reply(it).encode()))
        .into_iter()
        .chain([Step::Request(ticket, command.encode())])
    {
        assert!(Message { call: 0, step }.encode().len() <= ServiceMessage::MAX_BODY);
    }
}
