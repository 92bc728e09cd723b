//! Hosts for tests that need a network of their own.

use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::harness::{HOPCAST, Process, Sandbox, neighbours_up, wait_for};

/// A network namespace, with nothing but loopback and the veth pairs that the test adds.
pub struct Machine<'a> {
    sandbox: &'a Sandbox,
    namespace: String,
}

impl<'a> Machine<'a> {
    pub fn new(sandbox: &'a Sandbox) -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let namespace = format!("hopcast-{}-{}", process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        Process::spawn(sandbox.program("ip").args(["netns", "add", &namespace])).wait().success();
        let machine = Self { sandbox, namespace };
        machine.run("ip link set lo up");
        // Without this an address is unusable for its first second or two.
        machine.run("echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad");
        machine
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = self.sandbox.program("ip");
        command.args(["netns", "exec", &self.namespace, program]);
        command
    }

    pub fn run(&self, script: &str) {
        Process::spawn(self.command("sh").args(["-ec", script])).wait().success();
    }

    /// Adds a veth pair, whose ends are both called `name`.
    pub fn connect(&self, other: &Self, name: &str) {
        self.run(&format!("ip link add {name} up type veth peer {name} netns {}", other.namespace));
        other.run(&format!("ip link set {name} up"));
    }

    pub fn relay(&self, name: &str, flags: &[&str]) -> Process {
        let node = ["relay", "--name", name, "--key-file", self.sandbox.key_file()];
        let mut relay = Process::spawn(self.command(HOPCAST).args(node).args(flags));
        relay.wait_for_log("relaying");
        relay
    }

    /// Waits until a bare `hopcast status` here shows just these neighbours, a name for each link.
    #[track_caller]
    pub fn wait_for_neighbours(&self, names: &[&str]) {
        wait_for(&format!("the neighbours {names:?}"), || {
            (neighbours_up(&self.status()) == names).then_some(())
        });
    }

    pub fn status(&self) -> serde_json::Value {
        Process::spawn(self.command(HOPCAST).args(["status", "--json"])).wait().success().json()
    }
}

impl Drop for Machine<'_> {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.namespace]).status();
    }
}
