//! `hopcast relay` and `hopcast status`.

use std::fs;
use std::net::{TcpListener, UdpSocket};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Sandbox, free_address, wait_for};

#[test]
fn status_shows_the_neighbour_and_the_route_beyond_it() {
    let sandbox = Sandbox::new();
    let middle = sandbox.node("middle", &[]);
    let (near, far) = (sandbox.node("near", &[&middle]), sandbox.node("屋根", &[&middle]));
    let _relays = [&near, &middle, &far].map(|node| node.start(&["relay"]));
    let status = ["status", "--http", &near.http.to_string()];
    near.wait_for_neighbours(&["middle"]);

    wait_for("a route", || {
        sandbox.run(&status).success().text().contains("near > middle > 屋根").then_some(())
    });
    let json = sandbox.run(&[&status[..], &["--json"]].concat()).success().json();
    assert_eq!((&json["version"], &json["name"]), (&1.into(), &"near".into()));
}

#[test]
fn a_relay_killed_and_restarted_on_its_port_is_linked_again() {
    let sandbox = Sandbox::new();
    let listener = sandbox.node("listener", &[]);
    let caller = sandbox.node("caller", &[&listener]);
    let (first_run, _caller) = (listener.start(&["relay"]), caller.start(&["relay"]));
    listener.wait_for_neighbours(&["caller"]);

    drop(first_run);
    let second_run = listener.start(&["relay"]);
    listener.wait_for_neighbours(&["caller"]);
    second_run.signal(Signal::SIGTERM).success();
}

#[test]
fn a_busy_port_is_one_line_that_names_its_flag() {
    let sandbox = Sandbox::new();
    let node = sandbox.node("a", &[]);
    let _udp = UdpSocket::bind(node.listen).unwrap();
    let ended = node.start(&["relay"]).wait();
    assert!(
        ended.error(1).contains(&format!("{} is in use", node.listen)) && ended.stderr.contains("--listen")
    );

    let node = sandbox.node("a", &[]);
    let _tcp = TcpListener::bind(node.http).unwrap();
    let ended = node.start(&["relay"]).wait();
    assert!(ended.error(1).contains(&format!("{} is in use", node.http)) && ended.stderr.contains("--http"));
}

#[test]
fn a_mistyped_interface_gets_the_list_of_real_ones() {
    let sandbox = Sandbox::new();
    let ended = sandbox.node("a", &[]).start(&["relay", "--interface", "no-such-0"]).wait();
    let (_, known) = ended.error(1).split_once("this machine has ").unwrap();
    assert!(known.split(", ").any(|name| name == "lo"), "{known}");
}

#[test]
fn status_says_when_nobody_answers() {
    let address = free_address().to_string();
    let ended = Sandbox::new().run(&["status", "--http", &address]);
    assert!(ended.error(1).contains(&format!("no node answers at {address}")));
}

#[test]
fn statistics_are_appended_as_json_lines_with_each_event_once() {
    let sandbox = Sandbox::new();
    let earlier_run = "{\"unix_time_s\":0}\n";
    fs::write(sandbox.path("stats.jsonl"), earlier_run).unwrap();
    let a = sandbox.node("a", &[]);
    let relay = a.start(&["relay", "--stats", "stats.jsonl", "--stats-interval", "100ms"]);
    let _b = sandbox.node("b", &[&a]).start(&["relay"]);
    let written = || fs::read_to_string(sandbox.path("stats.jsonl")).unwrap();
    a.wait_for_neighbours(&["b"]);
    let so_far = written().lines().count();
    wait_for("two more lines", || (written().lines().count() >= so_far + 2).then_some(()));
    relay.interrupt().success();

    let written = written();
    let lines = written.strip_prefix(earlier_run).unwrap().lines();
    let lines: Vec<Value> = lines.map(|line| serde_json::from_str(line).unwrap()).collect();
    let events = lines.iter().flat_map(|line| line["events"].as_array().unwrap());
    let ids: Vec<u64> = events.map(|event| event["id"].as_u64().unwrap()).collect();
    assert!(!ids.is_empty() && ids.iter().copied().eq(1..=ids.len() as u64), "{ids:?}");
}

#[test]
fn statistics_are_not_appended_to_another_kind_of_file() {
    let sandbox = Sandbox::new();
    let ended = sandbox.node("a", &[]).start(&["relay", "--stats", sandbox.key_file()]).wait();
    assert!(ended.error(1).contains("does not hold statistics"));
}
