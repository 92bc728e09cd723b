//! The service may open the devices that cameras and encoders need.

const UNIT: &str = include_str!("../../packaging/hopcast.service");
const POSTINST: &str = include_str!("../../packaging/postinst");

fn values(key: &str) -> Vec<&'static str> {
    let lines = UNIT.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    lines.flat_map(str::split_whitespace).collect()
}

#[test]
fn the_service_is_in_the_groups_that_own_the_devices() {
    assert_eq!(values("SupplementaryGroups"), ["video", "audio", "render"]);
    // Debian's base system has the other two. With a group missing, the service would not start.
    assert!(POSTINST.contains("getent group render"));
}

#[test]
fn the_service_reloads_on_sighup_and_never_gives_up_restarting() {
    assert_eq!(values("ExecReload"), ["/bin/kill", "-HUP", "$MAINPID"]);
    assert_eq!((values("Restart"), values("StartLimitIntervalSec")), (vec!["always"], vec!["0"]));
}

/// The kernel refuses to run a file that is given a capability outside the bounding set, as docs/ip.md gives one.
#[test]
fn the_service_gains_nothing_from_setcap_and_still_starts() {
    assert_eq!(values("CapabilityBoundingSet"), ["CAP_NET_ADMIN"]);
    assert_eq!((values("NoNewPrivileges"), values("AmbientCapabilities")), (vec!["yes"], vec![]));
}

/// systemd looks a class of device up in /proc/devices only as the service starts.
#[test]
fn each_class_of_device_has_its_module_loaded_before_the_service_starts() {
    for (class, module) in [
        ("char-video4linux", "videodev"),
        ("char-media", "mc"),
        ("char-drm", "drm"),
        ("char-alsa", "snd"),
        ("char-nvidia*", "nvidia_uvm"),
    ] {
        let loader = format!("modprobe@{module}.service");
        assert!(values("DeviceAllow").contains(&class), "{class}");
        assert!(["Wants", "After"].iter().all(|key| values(key).contains(&&*loader)), "{loader}");
    }
}
