use std::cell::RefCell;
use std::collections::BTreeMap;
use std::num::NonZero;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use hopcast_common::{micros, millis};
use hopcast_relay::ByKind;

use super::*;
use crate::sweep::{Axis, Sweep};
use crate::{ClipCache, Mode, Recorder, ScenarioFile, Seed, TraceFiles};

fn file(text: &str) -> ScenarioFile {
    let small = "seconds = 4\nwarm_up = 1\nlead_in = 3\nmax_kbps = 300\nvideo.size = [96, 80]";
    ScenarioFile::parse("test", &format!("{small}\n{text}")).unwrap()
}

fn run(text: &str, mode: Mode, hooks: RunHooks<'_>) -> Report {
    file(text).resolve(Seed(1)).unwrap().run(&ClipCache::default(), mode, hooks).unwrap()
}

#[test]
fn a_clean_mesh_shows_every_frame_within_the_latency() {
    let report = run("links = ['cam-a', 'a-base']", Mode::Full, RunHooks::default());
    let stream = &report.streams[0];
    assert_eq!((stream.quality.frames, stream.quality.frames_missed), (90, 0));
    assert!(stream.quality.psnr > 35.0 && stream.median_delay_ms.unwrap() <= 200.0, "{:?}", stream.quality);
    assert_eq!(stream.throughput_kbps, stream.bitrate_kbps);
    assert_eq!(stream.sender.as_ref().unwrap().routes[0].path, ["cam", "a", "base"]);
    assert!(report.air.by_purpose_pct.data > report.air.by_purpose_pct.control);
}

#[test]
fn every_frame_is_scored_and_recorded_once_though_both_ends_restart() {
    let text = "links = ['cam-base']
                events = [{ at = 1.5, power_off = 'cam' }, { at = 1.7, on = 'cam' }, { at = 3.5, power_off = 'base' }]";
    let recorded = Rc::new(RefCell::new(Vec::new()));
    let numbers = recorded.clone();
    let recorder: Recorder = Box::new(move |_, shown| {
        numbers.borrow_mut().extend(shown.iter().map(|shown| shown.number));
        Ok(())
    });
    let full = run(text, Mode::Full, RunHooks { recorder: Some(recorder), ..RunHooks::default() });
    assert_eq!(*recorded.borrow(), (0..120).collect::<Vec<_>>());
    for report in [full, run(text, Mode::Fast, RunHooks::default())] {
        let quality = report.quality.unwrap();
        assert!(quality.frames == 90 && (21..90).contains(&quality.frames_missed), "{quality:?}");
    }
}

#[test]
fn streams_are_reported_in_the_order_written_whenever_they_start() {
    let text = "links = ['a-b', 'b-c']
                streams = [{ source = 'a', to = ['b', 'c'], from = 3 }, { source = 'c', to = 'a', until = 2 }]";
    let report = run(text, Mode::Fast, RunHooks::default());
    let seen: Vec<_> =
        report.streams.iter().map(|it| (it.to.as_str(), it.quality.frames, it.timed().is_some())).collect();
    assert_eq!(seen, [("b", 30, true), ("c", 30, true), ("a", 30, true)]);
}

#[test]
fn a_sweep_gives_the_same_outcomes_on_any_number_of_threads() {
    let axes = vec![Axis::new("every_link.loss", [0.0, 0.4])];
    let sweep =
        Sweep { scenarios: vec![file("links = ['cam-base']")], axes, seeds: vec![1, 2], mode: Mode::Fast };
    let (clips, runs) = (ClipCache::default(), sweep.runs().unwrap());
    let on = |jobs| sweep.run(&clips, &runs, NonZero::new(jobs).unwrap(), |_, _| Ok(())).unwrap();
    let outcomes = on(1);
    assert_eq!(outcomes, on(3));
    assert_eq!((outcomes[2].values[0].1.as_str(), outcomes[2].seed), ("0.4", 1));
    assert!(outcomes[2].measures["airtime_pct"] > outcomes[0].measures["airtime_pct"]);
}

fn detailed(text: &str, files: &mut TraceFiles) -> DetailedReport {
    let setup = file(text).set_up(Seed(1)).unwrap();
    setup.run_detailed(&ClipCache::default(), Mode::Fast, RunHooks::default(), files).unwrap()
}

/// The run, and its trace's rows by column.
fn traced(text: &str) -> (DetailedReport, Vec<BTreeMap<String, String>>) {
    let out = tempfile::NamedTempFile::new().unwrap();
    let mesh = file(text).set_up(Seed(1)).unwrap().scenario.mesh;
    let mut files = TraceFiles::new(&mesh, Some(Box::new(out.reopen().unwrap())), None).unwrap();
    let run = detailed(text, &mut files);
    files.finish().unwrap();
    (run, csv::Reader::from_reader(out).deserialize().map(Result::unwrap).collect())
}

#[test]
fn streams_start_at_seeded_phases_but_for_the_first_and_the_views_of_one_rig() {
    let text = "links = ['a-b']\ngop = 10
                streams = [{}, {}, { source = 'b', direction = 0 }, { source = 'b', direction = 90 }]";
    let starts = |more: &str| -> Vec<_> {
        let run = detailed(&format!("{text}\n{more}"), &mut TraceFiles::default());
        run.report.streams.iter().map(|stream| stream.start).collect()
    };
    let [first, second, north, east] = starts("")[..] else { panic!("four streams") };
    assert!(first.is_zero() && north == east && north != second, "{second:?} {north:?} {east:?}");
    assert!([second, north].iter().all(|start| (micros(1)..millis(334)).contains(start)));
    assert_eq!(starts("stagger_ms = 0"), [Duration::ZERO; 4]);
}

#[test]
fn a_sender_with_no_lead_looks_for_its_route_when_its_stream_starts() {
    let first_reply = |lead: &str| -> f64 {
        let (run, rows) =
            traced(&format!("links = ['cam-a', 'a-base']\npolicy = 'aodv'\nstreams.from = 2\n{lead}"));
        assert!(run.report.streams[0].throughput_kbps > 0.0);
        rows.iter().find(|row| row["port"] == "discovery").unwrap()["time_s"].parse().unwrap()
    };
    assert!((0.5..1.0).contains(&first_reply("")));
    assert!((2.0..2.5).contains(&first_reply("sender_lead = 0")));
}

#[test]
fn a_mesh_that_is_still_booting_is_warned_of_and_can_be_waited_for() {
    let grid =
        "layout = { grid = [4, 4], spacing_m = 200 }\nwifi = { standard = 'b', mbps = 2, range_m = 250 }
                seconds = 0.1\nstreams = []";
    let run = |lead_in: &str| {
        let setup =
            ScenarioFile::parse("s", &format!("{grid}\nlead_in = {lead_in}")).unwrap().set_up(Seed(1));
        let files = &mut TraceFiles::default();
        setup.unwrap().run_detailed(&ClipCache::default(), Mode::Fast, RunHooks::default(), files).unwrap()
    };
    let [booted, early, settled] = ["0", "3", "'settled'"].map(run);
    assert!(
        [&booted, &early].iter().all(|run| !run.settling.settled && run.warnings[0].contains("not settled"))
    );
    assert!(settled.settling.settled && settled.warnings.is_empty(), "{:?}", settled.settling);
    assert_eq!((settled.settling.links[1], settled.settling.nodes_known[1]), (48, 16.0));
    assert!(settled.settling.control_pct[1] < early.settling.control_pct[1] / 2.0, "{:?}", settled.settling);
}

#[test]
fn the_trace_follows_a_packet_over_each_hop_and_agrees_with_the_report() {
    let text = "links = ['cam-a', { ends = 'a-base', loss = 0.2 }]\nattempts = 1\nadaptive = false
                events = [{ at = 2, link = 'a-base', mbps = 0.2 }]";
    let (run, rows) = traced(text);
    let untraced = detailed(text, &mut TraceFiles::default());
    assert_eq!(serde_json::to_string(&run).unwrap(), serde_json::to_string(&untraced).unwrap());

    let of_packet = |row: &&BTreeMap<String, String>| row["frame"] == "30" && row["packet"] == "0";
    let hops: Vec<_> = rows
        .iter()
        .filter(of_packet)
        .map(|row| ["event", "node", "peer", "stream", "frame_type"].map(|key| &row[key][..]).join(" "))
        .collect();
    assert_eq!(
        hops[..3],
        ["send cam a", "receive a cam", "send a base"].map(|hop| format!("{hop} cam/video I"))
    );

    let count = |event: &str, node: &str, during: Range<f64>| {
        let is_counted = |row: &&BTreeMap<String, String>| {
            row["event"] == event && row["node"] == node && during.contains(&row["time_s"].parse().unwrap())
        };
        rows.iter().filter(is_counted).count() as u64
    };
    let relay = run.drops.iter().find(|drops| drops.node.as_str() == "a").unwrap();
    assert!(relay.datagrams_lost.attempts_spent > 20 && !relay.discarded.is_empty(), "{relay:?}");
    for NodeDrops { node, discarded, datagrams_lost: lost } in &run.drops {
        assert_eq!(
            count("discard", node.as_str(), -9.0..9.0),
            discarded.values().map(ByKind::total).sum::<u64>()
        );
        assert_eq!(count("lose", node.as_str(), 1.0..4.0), lost.attempts_spent + lost.queue_full);
    }
    let lost: u64 = run.drops.iter().map(|drops| drops.datagrams_lost.attempts_spent).sum();
    assert_eq!(lost, run.report.air.datagrams_lost.attempts_spent);
}

#[test]
fn the_trace_has_a_still_nodes_position_once_and_a_moving_ones_as_it_goes() {
    let (_, rows) = traced(
        "nodes = [{ name = '=a', at = [0, 5] }, { name = 'b', waypoints = [[0, 10, 0], [2, 30, 0]] }]",
    );
    let places = |node: &str| -> Vec<_> {
        let rows = rows.iter().filter(|row| row["event"] == "position" && row["node"] == node);
        rows.map(|row| ["time_s", "x_m", "y_m"].map(|key| row[key].parse::<f64>().unwrap())).collect()
    };
    assert_eq!(places("'=a"), [[-3.0, 0.0, 5.0]]);
    assert_eq!((places("b").len(), places("b")[10]), (21, [1.0, 20.0, 0.0]));
}

#[test]
fn where_frames_are_a_few_bytes_the_fast_mode_follows_the_bitrate_down_and_warns() {
    let text = "seconds = 3\nwarm_up = 2\nmax_kbps = 50\nvideo = { size = [96, 80], fps = 120 }
                fixed_size = true\nlinks = ['cam-base']";
    let setup = ScenarioFile::parse("s", text).unwrap().set_up(Seed(1)).unwrap();
    let [full, fast] = [Mode::Full, Mode::Fast].map(|mode| {
        setup
            .run_detailed(&ClipCache::default(), mode, RunHooks::default(), &mut TraceFiles::default())
            .unwrap()
    });
    let rates = [&full, &fast].map(|run| run.report.streams[0].bitrate_kbps);
    assert!((rates[1] / rates[0] - 1.0).abs() < 0.2, "{rates:?}");
    assert!(full.warnings.is_empty() && fast.warnings[0].contains("cam/video"), "{:?}", fast.warnings);
}
