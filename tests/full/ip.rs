//! `--ip`, with the kernel's own TCP and other people's programs, in network namespaces that have no way out.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use nix::sys::signal::Signal;

use crate::harness::{HOPCAST, Process, Sandbox, wait_for};
use crate::machine::Machine;

const SSHD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/unpacked/usr/sbin/sshd");
const LIBRARIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/unpacked/usr/lib/");

/// Each is cabled to the next.
fn chain<const N: usize>(sandbox: &Sandbox) -> [Machine<'_>; N] {
    let machines = [(); N].map(|()| Machine::new(sandbox));
    for (n, pair) in machines.windows(2).enumerate() {
        pair[0].connect(&pair[1], &format!("eth{n}"));
    }
    machines
}

#[track_caller]
fn wait_for_ping(from: &Machine, address: &str) {
    let ping = || Process::spawn(from.command("ping").args(["-c1", "-W1", address])).wait().code == Some(0);
    wait_for(&format!("an answer from {address}"), || ping().then_some(()));
}

#[test]
fn ping_and_iperf3_cross_three_hops_by_ipv4_and_ipv6() {
    let sandbox = Sandbox::new();
    let [base, a, b, robot] = chain(&sandbox);
    let _nodes = [
        base.relay("base", &["--ip", "10.99.0.1/24", "--ip", "fd99::1/64"]),
        a.relay("a", &[]),
        b.relay("b", &[]),
        robot.relay("robot", &["--ip", "10.99.0.2/24", "--ip", "fd99::2/64"]),
    ];
    for address in ["10.99.0.2", "fd99::2"] {
        wait_for_ping(&base, address);
        // The largest packet that is not fragmented, and one that is.
        base.run(&format!("ping -c1 -W20 -M do -s 1452 {address} && ping -c1 -W20 -s 9000 {address}"));
        let server = Process::spawn(robot.command("iperf3").args(["--server", "--one-off"]));
        let fetch =
            || Process::spawn(base.command("iperf3").args(["-c", address, "-R", "-n", "2M", "-J"])).wait();
        let received = wait_for("iperf3", || fetch().json()["end"]["sum_received"]["bytes"].as_u64());
        assert!(received >= 2 << 20, "{received}");
        server.wait().success();
    }
    wait_for("the robot's address under its name", || {
        let status = Process::spawn(base.command(HOPCAST).arg("status")).wait().success();
        status.text().lines().any(|line| line.contains("robot") && line.contains("10.99.0.2")).then_some(())
    });
    assert_eq!(base.status()["ip"]["addresses"].as_array().unwrap().len(), 4);
    base.wait_for_neighbours(&["a"]);
}

#[test]
fn an_ssh_login_outlives_the_death_of_its_relay_and_a_restart_of_the_far_node() {
    let sandbox = Sandbox::new();
    let ([base, a, left, robot], right) = (chain(&sandbox), Machine::new(&sandbox));
    right.connect(&a, "eth8");
    right.connect(&robot, "eth9");
    let start_robot = || robot.relay("robot", &["--ip", "10.99.0.2/24"]);
    let (_nodes, far_end) =
        ([base.relay("base", &["--ip", "10.99.0.1/24"]), a.relay("a", &[])], start_robot());
    let relay_in_use = left.relay("left", &[]);
    wait_for_ping(&base, "10.99.0.2");

    robot.run("for key in host client; do ssh-keygen -q -t ed25519 -N '' -f $key; done");
    let [host, client] = ["host", "client.pub"].map(|name| sandbox.path(name).display().to_string());
    let config = format!(
        "HostKey {host}\nAuthorizedKeysFile {client}\nStrictModes no\nPidFile none\nListenAddress 10.99.0.2\n"
    );
    fs::write(sandbox.path("sshd_config"), config).unwrap();
    // sshd wants a folder and an account that only its installation makes. `ip netns exec` keeps the mounts private.
    let script = format!(
        "mount -t tmpfs none /run; mkdir /run/sshd
         (cat /etc/passwd; echo sshd:x:65534:65534::/run/sshd:/bin/false) >passwd; mount --bind passwd /etc/passwd
         LD_LIBRARY_PATH={LIBRARIES}$(uname -m)-linux-gnu exec {SSHD} -D -e -f \"$PWD/sshd_config\""
    );
    let mut sshd = Process::spawn(robot.command("sh").args(["-ec", &script]));
    sshd.wait_for_log("listening");
    let options = [
        "-F/dev/null",
        "-iclient",
        "-oBatchMode=yes",
        "-oUserKnownHostsFile=known",
        "-oStrictHostKeyChecking=no",
        "-L9000:127.0.0.1:7480",
    ];
    let mut ssh = Process::spawn(
        base.command("ssh").args(options).args(["10.99.0.2", "cat >&2"]).stdin(Stdio::piped()),
    );
    let mut echo = |text: &str| {
        writeln!(ssh.child().stdin.as_mut().unwrap(), "{text}").unwrap();
        ssh.wait_for_log(text);
    };
    echo("through the left");
    // A client at a forwarded port is local, and needs no token.
    let forwarded = ["ctl", "--http", "127.0.0.1:9000", "pause", "video"];
    let refused = Process::spawn(base.command(HOPCAST).args(forwarded)).wait();
    assert!(refused.error(1).contains("robot has no stream called video"), "{}", refused.stderr);

    let _spare = right.relay("right", &[]);
    right.wait_for_neighbours(&["a", "robot"]);
    relay_in_use.signal(Signal::SIGKILL);
    echo("through the right");
    far_end.signal(Signal::SIGKILL);
    let _far_end = start_robot();
    echo("after a restart");
    drop(ssh.child().stdin.take());
    ssh.wait().success();
}

#[test]
fn a_subnet_behind_a_node_is_reached_unless_it_is_also_a_network_here() {
    let sandbox = Sandbox::new();
    let [base, robot, lidar] = chain(&sandbox);
    robot.run("ip addr add 192.168.8.1/24 dev eth1; echo 1 >/proc/sys/net/ipv4/ip_forward");
    lidar.run("ip addr add 192.168.8.7/24 dev eth1; ip route add default via 192.168.8.1");
    base.run("ip link add lan up type veth peer lan1; ip addr add 192.168.1.5/24 dev lan");
    let mut viewer = base.relay("base", &["--ip", "10.99.0.1/24"]);
    let offering = robot
        .relay("robot", &["--ip=10.99.0.2/24", "--ip-subnet=192.168.8.0/24", "--ip-subnet=192.168.1.0/25"]);
    wait_for_ping(&base, "192.168.8.7");
    viewer.wait_for_log("192.168.1.0/25, which is not routed from here: this machine has 192.168.1.0/24");
    base.run("ip route get 192.168.1.9 | grep 'dev lan'");

    // What a node does not offer is closed, whatever routes the other end makes for itself.
    offering.interrupt().success();
    let mut closed = robot.relay("robot", &["--ip=10.99.0.2/24"]);
    let routes = || Process::spawn(base.command("ip").arg("route")).wait().success();
    wait_for("the route to go", || (!routes().text().contains("192.168.8.0")).then_some(()));
    wait_for_ping(&base, "10.99.0.2");
    base.run("ip route add 192.168.8.0/24 dev hopcast0; ! ping -c1 -W1 192.168.8.7");

    robot.run("ip link delete hopcast0");
    closed.wait_for_log("hopcast0 carries no more IP");
}

#[test]
fn without_the_permission_one_line_says_what_to_grant_and_that_is_enough() {
    let sandbox = Sandbox::new();
    let machine = Machine::new(&sandbox);
    fs::copy(HOPCAST, sandbox.path("hopcast")).unwrap();
    machine.run(&format!("chown nobody . {}", sandbox.key_file()));
    // The device file is in a private mount, so that its mode is the test's to choose.
    // `env` sheds the capabilities that setpriv keeps for itself.
    let start = |mode: u32, limits: &str| {
        let script = format!(
            "mount -t tmpfs none /dev/net; mknod -m {mode:o} /dev/net/tun c 10 200
             exec setpriv --reuid=nobody {limits} env ./hopcast relay --ip=10.99.0.1/24 --name=a --key-file={}",
            sandbox.key_file()
        );
        Process::spawn(machine.command("sh").args(["-ec", &script]))
    };
    let assert_advises = |node: Process, words| assert!(node.wait().error(1).contains(words), "{words}");
    let service = "--bounding-set=-all,+net_admin --no-new-privs";

    assert_advises(start(0o666, "--bounding-set=-net_admin"), "container");
    assert_advises(start(0o666, service), "AmbientCapabilities=CAP_NET_ADMIN");
    start(0o666, &format!("{service} --inh-caps=+net_admin --ambient-caps=+net_admin"))
        .wait_for_log("carries IP");
    assert_advises(start(0o666, ""), "setcap cap_net_admin+ep");
    machine.run("setcap cap_net_admin+ep hopcast");
    start(0o666, "").wait_for_log("carries IP");
    assert_advises(start(0o600, ""), "mode 666");
    assert_advises(start(0o666, service), "AmbientCapabilities=CAP_NET_ADMIN");
}

#[test]
fn a_relay_of_the_first_release_carries_it() {
    let sandbox = Sandbox::new();
    let [base, old, robot] = chain(&sandbox);
    let flags = ["relay", "--name", "old", "--key-file", sandbox.key_file()];
    let relay = Process::spawn(old.command(crate::first_release::FIRST_RELEASE).args(flags));
    let _ends =
        [base.relay("base", &["--ip", "10.99.0.1/24"]), robot.relay("robot", &["--ip", "10.99.0.2/24"])];
    wait_for_ping(&base, "10.99.0.2");
    base.run("ping -c1 -W20 -s 30000 10.99.0.2");
    assert!(!relay.log().contains("warning"), "{}", relay.log());
}
