//! Names that do not resolve at first, in namespaces of their own, which no query can leave.

use std::fs;

use crate::harness::{HOPCAST, Process, Sandbox};

#[test]
fn a_peer_and_an_output_are_found_once_their_names_resolve() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("hosts"), "").unwrap();
    let script = r#"
        ip link set lo up && mount --bind hosts /etc/hosts || exit
        node="--key-file $1 --no-http"
        "$0" send test --size 96x64 --name cam --listen 127.0.0.2:7431 $node &
        "$0" receive --from cam --name base --peer cam.test $node -o mpegts://gcs.test:5600 -o srt://gcs.test:9000 &
        exec gst-launch-1.0 udpsrc address=127.0.0.3 port=5600 num-buffers=5 ! fakesink
    "#;
    // The nodes end with the player, which is the first process of the PID namespace.
    let mut command = sandbox.program("unshare");
    command.args(["--net", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", script]);
    let mut all = Process::spawn(command.args([HOPCAST, sandbox.key_file()]));
    for words in ["the peer cam.test", "the host of mpegts://gcs.test", "the host of srt://gcs.test"] {
        all.wait_for_log(&format!("cannot find {words}"));
    }
    fs::write(sandbox.path("hosts"), "127.0.0.2 cam.test\n127.0.0.3 gcs.test\n").unwrap();
    assert!(all.wait().success().stderr.contains("the peer cam.test is now at 127.0.0.2:7431"));
}
