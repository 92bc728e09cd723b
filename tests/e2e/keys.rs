//! `hopcast keygen`, and key files good and bad.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::harness::Sandbox;

#[test]
fn each_key_is_new_and_its_file_is_private() {
    let sandbox = Sandbox::new();
    let file = sandbox.path(sandbox.key_file());
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);

    let (first, second) = (fs::read(file).unwrap(), sandbox.run(&["keygen"]).success().stdout);
    assert_eq!(first.len(), second.len());
    assert_ne!(first, second);
}

#[test]
fn a_bad_key_file_is_named_but_not_shown() {
    let sandbox = Sandbox::new();
    let relay = || {
        sandbox.run(&["relay", "--name", "a", "--key-file", "my key", "--listen", "127.0.0.1:0", "--no-http"])
    };
    assert!(relay().error(1).contains("cannot read the key file my key"));

    for content in [&b""[..], b"correct horse battery staple", b"\xff\xfe\x00"] {
        fs::write(sandbox.path("my key"), content).unwrap();
        let ended = relay();
        assert!(ended.error(1).contains("my key does not hold a mesh key"));
        assert!(!ended.stderr.contains("horse"));
    }
}

#[test]
fn a_key_is_the_same_however_its_file_was_saved() {
    let sandbox = Sandbox::new();
    let key = fs::read_to_string(sandbox.path(sandbox.key_file())).unwrap().trim().to_owned();
    let hub = sandbox.node("hub", &[]);
    let _hub = hub.start(&["relay"]);
    let utf16 = |text: String, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let saved: [(&str, Vec<u8>); 4] = [
        ("a", utf16(format!("\u{feff}{key}\r\n"), u16::to_le_bytes)),
        ("b", utf16(key.clone(), u16::to_be_bytes)),
        ("c", format!("\u{feff}# the barn's mesh\r\n\r\n {key} # since May\r\n\x1a").into()),
        ("d", format!("“{key}”\u{200b}\u{a0}\r").into()),
    ];
    let folders = saved.map(|(name, bytes)| {
        let elsewhere = Sandbox::new();
        fs::write(elsewhere.path(elsewhere.key_file()), bytes).unwrap();
        (elsewhere.node(name, &[&hub]).start(&["relay"]), elsewhere)
    });
    hub.wait_for_neighbours(&["a", "b", "c", "d"]);
    drop(folders);
}

#[test]
fn a_readable_key_file_draws_a_warning_and_still_works() {
    let sandbox = Sandbox::new();
    fs::set_permissions(sandbox.path(sandbox.key_file()), Permissions::from_mode(0o644)).unwrap();
    let mut relay = sandbox.node("a", &[]).start(&["relay"]);
    relay.wait_for_log("relaying");
    assert!(relay.interrupt().success().stderr.starts_with("warning: other users can read the key file"));
}

#[test]
fn running_nodes_follow_their_key_files_to_a_new_key() {
    let (sandbox, elsewhere) = (Sandbox::new(), Sandbox::new());
    let (file, new) = (sandbox.path(sandbox.key_file()), sandbox.run(&["keygen"]).success().stdout);
    let old = fs::read(&file).unwrap();
    fs::write(elsewhere.path(elsewhere.key_file()), &old).unwrap();
    let a = sandbox.node("a", &[]);
    let mut moving = [a.start(&["relay"]), sandbox.node("b", &[&a]).start(&["relay"])];
    let _left_behind = elsewhere.node("lost", &[&a]).start(&["relay"]);
    a.wait_for_neighbours(&["b", "lost"]);

    let both = [old, new.clone()].concat();
    for (content, words) in
        [(&both[..], "uses two keys"), (b"oops", "keeping the keys"), (&new, "uses one key")]
    {
        a.wait_for_neighbours(&["b", "lost"]);
        fs::write(&file, content).unwrap();
        moving.iter_mut().for_each(|node| node.wait_for_log(words));
    }
    a.wait_for_neighbours(&["b"]);
    moving[0].wait_for_log("has another key");
}
