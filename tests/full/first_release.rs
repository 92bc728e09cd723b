//! Nodes of the first release link with these, whichever of the two is the relay.

use std::path::Path;

use crate::harness::pictures::RECEIVED;
use crate::harness::{HOPCAST, Node, Process, Sandbox};

/// Where `make test-full` builds it.
pub const FIRST_RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/first-release/debug/hopcast");

fn a_clip_crosses(relay_program: &str, ends_program: &str) {
    assert!(Path::new(FIRST_RELEASE).exists(), "{FIRST_RELEASE} is missing: run `make test-full`");
    let sandbox = Sandbox::new();
    let start = |node: &Node<'_>, program, args: &[&str]| {
        Process::spawn(sandbox.program(program).args(node.command(args).get_args()))
    };
    sandbox.make_clip("clip.y4m", 90, "-pix_fmt yuv420p");
    let middle = sandbox.node("middle", &[]);
    let (camera, viewer) = (sandbox.node("camera", &[&middle]), sandbox.node("viewer", &[&middle]));
    let _relay = start(&middle, relay_program, &["relay"]);
    let receiver = start(&viewer, ends_program, &["receive", "--once", "--output", RECEIVED]);
    start(&camera, ends_program, &["send", "clip.y4m", "--to", "viewer", "--latency", "2s"]).wait().success();
    receiver.wait().success();
    sandbox.assert_received_whole("clip.y4m");
    assert!(middle.status()["counters"]["forwarded"].as_u64() >= Some(90));
}

#[test]
fn its_relay_carries_a_stream_between_these_nodes() {
    a_clip_crosses(FIRST_RELEASE, HOPCAST);
}

#[test]
fn this_relay_carries_a_stream_between_its_nodes() {
    a_clip_crosses(HOPCAST, FIRST_RELEASE);
}
