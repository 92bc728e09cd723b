//! A wall clock that is wrong, by libfaketime.

use std::fs;

use crate::harness::{Process, Sandbox};

#[test]
fn a_sender_that_boots_in_1970_and_whose_clock_steps_loses_no_frame() {
    let sandbox = Sandbox::new();
    let set_clock = |date: &str| {
        fs::write(sandbox.path("next"), format!("@{date} 00:00:00")).unwrap();
        fs::rename(sandbox.path("next"), sandbox.path("clock")).unwrap();
    };
    sandbox.make_clip("clip.y4m", 125, "-pix_fmt yuv420p");
    set_clock("1970-01-02");
    let link = sandbox.receiver(&[]);
    let mut send = link.send_command(&["clip.y4m", "--stats", "stats.jsonl", "--stats-interval", "100ms"]);
    send.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
        .env("FAKETIME_TIMESTAMP_FILE", sandbox.path("clock"));
    let sender = Process::spawn(send.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1"));
    for (frames, date) in [(1, "2040-01-01"), (25, "1999-01-01")] {
        sandbox.wait_for_frames(frames);
        set_clock(date);
    }
    link.finish(sender);
    sandbox.assert_received_whole("clip.y4m");

    let stats = fs::read_to_string(sandbox.path("stats.jsonl")).unwrap();
    let time_of =
        |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["unix_time_s"].as_f64().unwrap();
    let mut decades: Vec<_> = stats.lines().map(|line| (time_of(line) / 3e8) as u32).collect();
    decades.dedup();
    assert_eq!(decades, [0, 7, 3], "the clock was not faked");
}
