//! `hopcast policies`, and each of them on real sockets.

use std::collections::BTreeMap;

use crate::harness::Sandbox;

fn names(sandbox: &Sandbox) -> Vec<String> {
    let listing = sandbox.run(&["policies"]).success();
    listing.text().lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect()
}

#[test]
fn each_is_listed_on_a_line_that_starts_with_its_name() {
    let sandbox = Sandbox::new();
    let (names, json) = (names(&sandbox), sandbox.run(&["policies", "--json"]).success().json());
    for name in ["auto", "mdr", "cross-layer", "rx-aware", "congestion-dsr", "disjoint", "aodv"] {
        assert!(names.iter().any(|listed| listed == name), "{name} is not in {names:?}");
    }
    assert_eq!(json["policies"].as_array().unwrap().len(), names.len());
}

#[test]
fn a_wrong_aid_or_setting_is_refused_with_the_right_ones() {
    let refusal = |flag, value| {
        let sandbox = Sandbox::new();
        let camera = sandbox.node("camera", &[]);
        camera.start(&["send", "clip.y4m", "--to", "base", flag, value]).wait().error(2).to_owned()
    };
    assert!(refusal("--with", "luck").contains("repair, detours"));
    assert!(refusal("--sensitivity", "0,4").contains("like 2,4"));
}

#[test]
fn every_policy_streams_a_file_over_the_same_two_relays() {
    let sandbox = Sandbox::new();
    sandbox.transcode("lavfi:testsrc2=size=64x48:rate=10:duration=1", "-pix_fmt yuv420p clip.y4m");
    let near = sandbox.node("near", &[]);
    let far = sandbox.node("far", &[&near]);
    let _relays = [near.start(&["relay"]), far.start(&["relay"])];
    // Five at a time, so that they share the relays without swamping a small machine.
    for batch in names(&sandbox).chunks(5) {
        let mut running = BTreeMap::new();
        for policy in batch {
            let (viewer, report) =
                (sandbox.node(&format!("{policy}-viewer"), &[&far]), format!("{policy}.json"));
            let receiver =
                viewer.start(&["receive", "--once", "--reference", "clip.y4m", "--report", &report]);
            let send = ["send", "clip.y4m", "--to", &viewer.name, "--latency", "2s", "--policy", policy];
            running
                .insert(report, (sandbox.node(&format!("{policy}-camera"), &[&near]).start(&send), receiver));
        }
        for (report, (sender, receiver)) in running {
            sender.wait().success();
            receiver.wait().success();
            let score = sandbox.json(&report);
            assert_eq!((&score["frames"], &score["spoiled_pct"]), (&10.into(), &0.0.into()), "{report}");
        }
    }
}

#[test]
fn reproduce_writes_a_papers_tables_and_keeps_them() {
    let sandbox = Sandbox::new();
    let args = ["reproduce", "congestion-dsr", "--seeds", "2", "--json"];
    let paper = &sandbox.run(&args).success().json()["papers"][0];
    let rows = paper["experiments"][0]["rows"].as_array().unwrap();
    assert_eq!(
        rows.iter().map(|row| &row["arm"]).collect::<Vec<_>>(),
        ["dsr", "dsr, 2 Mb/s", "congestion-dsr", "auto"]
    );
    assert_eq!(rows[1]["published"]["transit_ms"], 21.0);
    assert!(rows.iter().all(|row| row["measured"]["transit_ms"]["ci95"].is_number()), "{rows:?}");
    assert!(paper["claims"][0]["verdict"].is_string() && paper["claims"][0]["far_larger"] == false);
    assert!(std::fs::read_to_string(sandbox.path("reproduction/moleme.html")).unwrap().contains("<svg"));
    assert!(sandbox.run(&args).error(1).contains("--overwrite"));
    assert!(sandbox.run(&["reproduce", "nobody"]).error(2).contains("moleme"));
}
