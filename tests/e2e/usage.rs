//! What the command line says when it is wrong, and when asked.

use crate::harness::Sandbox;

#[test]
fn wrong_usage_is_one_line_and_status_2() {
    let ended = Sandbox::new().run(&["--verbos"]);
    assert!(ended.error(2).contains("'--verbose'"), "{}", ended.stderr);
}

#[test]
fn the_version_goes_to_stdout() {
    let ended = Sandbox::new().run(&["--version"]).success();
    assert_eq!(ended.text().trim(), concat!("hopcast ", env!("CARGO_PKG_VERSION")));
}
