//! The TUN interface through which this machine's IP packets enter and leave the mesh.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use bytes::Bytes;
use hopcast_common::ip::{IpNet, IpSpec, MTU};
use tun_rs::{DeviceBuilder, SyncDevice};

use crate::error::Error;

/// The kernel adds the first free number.
pub const NAME_PREFIX: &str = "hopcast";

/// Packets wait here only while the node's thread is busy: a tenth of a second at 500 Mb/s.
const KERNEL_QUEUE: u32 = 4096;

/// The interface lasts as long as this does.
pub struct Tun {
    device: SyncDevice,
    pub name: String,
    pub index: u32,
}

impl Tun {
    pub fn open(spec: &IpSpec) -> Result<Self, Error> {
        let device =
            DeviceBuilder::new().name(format!("{NAME_PREFIX}%d")).mtu(MTU as u16).tx_queue_len(KERNEL_QUEUE);
        let device = spec.addresses.iter().fold(device, |device, address| match address {
            IpNet::V4(address) => device.ipv4(address.addr(), address.prefix_len(), None),
            IpNet::V6(address) => device.ipv6(address.addr(), address.prefix_len()),
        });
        let device = device.build_sync().map_err(|error| explain(spec, error))?;
        device.set_nonblocking(true)?;
        let tun = Self { name: device.name()?, index: device.if_index()?, device };
        tracing::info!("{} carries IP over the mesh", tun.name);
        warn_unless_forwarding(&spec.subnets);
        Ok(tun)
    }

    /// A second descriptor, to wait on.
    pub fn descriptor(&self) -> io::Result<OwnedFd> {
        self.device.as_fd().try_clone_to_owned()
    }

    /// The next packet that the machine has sent, if one waits.
    pub fn read(&self) -> io::Result<Option<Bytes>> {
        // One byte more than the limit shows a packet that was cut short.
        let mut buffer = [0; MTU + 1];
        match self.device.recv(&mut buffer) {
            Ok(length) => Ok(Some(Bytes::copy_from_slice(&buffer[..length]))),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Hands the machine a packet. As on any network, one that it will not take is lost.
    pub fn write(&self, packet: &[u8]) {
        if let Err(error) = self.device.send(packet) {
            tracing::debug!("{} did not take a packet: {error}", self.name);
        }
    }
}

fn explain(spec: &IpSpec, error: io::Error) -> Error {
    let lacks_ipv6 = !std::fs::read_to_string("/proc/sys/net/ipv6/conf/default/disable_ipv6")
        .is_ok_and(|is_disabled| is_disabled.trim() == "0");
    match error.kind() {
        _ if lacks_ipv6 && spec.addresses.iter().any(|address| address.addr().is_ipv6()) => Error::NoIpv6,
        io::ErrorKind::PermissionDenied => Error::TunDenied(missing_permission()),
        _ => Error::NoTun(error),
    }
}

/// What the process lacks, and how to grant it.
fn missing_permission() -> String {
    // The fields are in proc_pid_status(5), and the bit in <linux/capability.h>.
    const NET_ADMIN: u64 = 1 << 12;
    const ALLOW_DEVICE: &str = "DeviceAllow=/dev/net/tun rw";
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let has = |field: &str, bit: u64| {
        let value = status.lines().find_map(|line| line.strip_prefix(field))?;
        u64::from_str_radix(value.trim(), 16).ok().map(|bits| bits & bit != 0)
    };
    if has("CapEff:", NET_ADMIN) == Some(true) {
        format!("access to /dev/net/tun: give it mode 666, as udev does, and a service `{ALLOW_DEVICE}`")
    } else if has("CapBnd:", NET_ADMIN) == Some(false) || has("NoNewPrivs:", 1) == Some(true) {
        // Here a file's capabilities are ignored, or keep it from starting.
        format!(
            "CAP_NET_ADMIN, which its service or container withholds: \
             give a service `AmbientCapabilities=CAP_NET_ADMIN` and `{ALLOW_DEVICE}`"
        )
    } else {
        let program = std::env::current_exe().unwrap_or_else(|_| "hopcast".into());
        format!(
            "CAP_NET_ADMIN: run as root, or grant it with `sudo setcap cap_net_admin+ep {}`",
            program.display()
        )
    }
}

fn warn_unless_forwarding(subnets: &[IpNet]) {
    for subnet in subnets {
        let setting =
            if subnet.addr().is_ipv4() { "net.ipv4.ip_forward" } else { "net.ipv6.conf.all.forwarding" };
        let value = std::fs::read_to_string(format!("/proc/sys/{}", setting.replace('.', "/")));
        if value.is_ok_and(|value| value.trim() == "0") {
            tracing::warn!(
                "this machine does not forward to the other hosts of {subnet}: sysctl {setting}=1"
            );
        }
    }
}
