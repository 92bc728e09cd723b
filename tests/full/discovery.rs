//! Nodes find each other by multicast, in network namespaces that have no way out.

use crate::harness::Sandbox;
use crate::machine::Machine;

#[test]
fn with_no_flags_nodes_meet_on_every_cable_and_on_one_machine() {
    let sandbox = Sandbox::new();
    let (here, there) = (Machine::new(&sandbox), Machine::new(&sandbox));
    here.connect(&there, "eth0");
    here.connect(&there, "eth1");
    let mut a = here.relay("a", &[]);
    let _others = [here.relay("b", &["--interface", "eth0"]), there.relay("c", &[])];

    here.wait_for_neighbours(&["b", "c", "c"]);
    there.wait_for_neighbours(&["a", "a", "b"]);
    a.wait_for_log("looking for neighbours on eth1 (fe80::");
}

#[test]
fn ipv4_serves_where_there_is_no_ipv6() {
    let sandbox = Sandbox::new();
    let (here, there) = (Machine::new(&sandbox), Machine::new(&sandbox));
    here.connect(&there, "eth0");
    for (machine, address) in [(&here, "10.0.0.1"), (&there, "10.0.0.2")] {
        machine.run(&format!(
            "echo 1 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6; ip addr add {address}/24 dev eth0"
        ));
    }
    let _relays =
        [here.relay("a", &[]), there.relay("b", &["--interface", "eth0", "--listen", "0.0.0.0:9000"])];

    here.wait_for_neighbours(&["b"]);
    there.wait_for_neighbours(&["a"]);
}

#[test]
fn a_node_carries_on_when_its_interface_goes_down_changes_address_or_is_replaced() {
    let sandbox = Sandbox::new();
    let (here, there) = (Machine::new(&sandbox), Machine::new(&sandbox));
    here.connect(&there, "eth0");
    let (mut a, _b) = (here.relay("a", &["--interface", "eth0"]), there.relay("b", &[]));
    here.wait_for_neighbours(&["b"]);

    here.run("ip link set eth0 down");
    a.wait_for_log("eth0 is down");
    here.wait_for_neighbours(&[]);
    here.run("ip link set eth0 address 02:00:00:00:00:42 up");
    a.wait_for_log("eth0 (fe80::ff:fe00:42)");
    here.wait_for_neighbours(&["b"]);

    here.run("ip link delete eth0");
    here.wait_for_neighbours(&[]);
    here.connect(&there, "eth0");
    here.wait_for_neighbours(&["b"]);
}

#[test]
fn paths_to_one_address_go_by_the_interfaces_that_they_are_tied_to() {
    let sandbox = Sandbox::new();
    let (here, there) = (Machine::new(&sandbox), Machine::new(&sandbox));
    there.run("ip addr add 10.9.0.1/32 dev lo");
    for modem in [1, 2] {
        here.connect(&there, &format!("wwan{modem}"));
        there.run(&format!("ip addr add 10.0.{modem}.1/24 dev wwan{modem}"));
        here.run(&format!(
            "ip addr add 10.0.{modem}.2/24 dev wwan{modem}; ip route add default via 10.0.{modem}.1 metric {modem}"
        ));
    }
    here.run("echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter");
    let _base = there.relay("base", &["--listen", "10.9.0.1:7431"]);
    let _robot = here.relay("robot", &["--peer", "10.9.0.1@wwan1", "--peer", "10.9.0.1@wwan2"]);
    here.wait_for_neighbours(&["base", "base"]);
    there.wait_for_neighbours(&["robot", "robot"]);

    there.run("ip link set wwan1 down");
    here.wait_for_neighbours(&["base"]);
    there.run("ip link set wwan1 up");
    here.wait_for_neighbours(&["base", "base"]);
}
