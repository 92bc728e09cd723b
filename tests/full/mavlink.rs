//! pymavlink at both ends of a tunnel, beside a stream.

use std::path::Path;

use crate::harness::{Process, Sandbox, free_address};

#[test]
fn a_station_arms_a_vehicle_and_reads_its_parameters_beside_the_video() {
    let (sandbox, vehicle, station) = (Sandbox::new(), free_address(), free_address());
    let roof = sandbox.node("roof", &[]);
    let (drone, base) = (sandbox.node("drone", &[&roof]), sandbox.node("base", &[&roof]));
    let send = ["send", "test", "--size", "320x180", "--to", "base"];
    let _nodes = [
        roof.start(&["relay"]),
        base.start(&["receive", "--telemetry", &format!("drone=udpout:{station}")]),
        drone.start(&[&send[..], &["--telemetry", &format!("base=udpin:{vehicle}")]].concat()),
    ];
    crate::harness::wait_for("video", || {
        (base.status()["receiving"][0]["frames_due"].as_u64()? > 0).then_some(())
    });

    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut python = sandbox.program(root.join("target/venv/bin/python"));
    python
        .arg(root.join("tests/full/mavlink.py"))
        .args([vehicle, station].map(|address| address.to_string()));
    let seen = Process::spawn(&mut python).wait().success().json();
    assert_eq!(seen, serde_json::json!({ "system": 7, "armed": true, "parameters": 500, "garbled": 0 }));
}
