//! The dashboard, in a real browser.

use serde_json::json;

use crate::browser::Browser;
use crate::harness::bottleneck::Bottleneck;
use crate::harness::{Process, Sandbox, free_address, get, wait_for};

const BUSIEST_ROUTE: &str = "#routes li";

fn wait_for_new_pictures(browser: &Browser) {
    browser.wait_for_frames("video", 10);
    wait_for("a fresh picture", || browser.text(".age").is_empty().then_some(()));
}

#[test]
fn in_the_demo_a_click_stops_a_relay_and_the_route_moves() {
    let (sandbox, http) = (Sandbox::new(), free_address());
    let browser = Browser::start(&sandbox);
    let flags = ["demo", "--hands-off", "--no-window", "--seconds", "600", "--latency", "1s"];
    let demo = Process::spawn(sandbox.command(&flags).args(["--http", &http.to_string()]));
    wait_for("the demo's first picture", || (get(http, "/picture.jpg").0 == 200).then_some(()));
    browser.open(http);
    wait_for_new_pictures(&browser);

    // A node is shown by its id until its name arrives.
    let relay_in_use =
        || browser.text(BUSIEST_ROUTE).split(" → ").find(|node| node.starts_with("relay")).map(String::from);
    let relay = wait_for("a route", relay_in_use);
    browser.click(&format!("#nodes [data-key='{relay}'] circle"));
    wait_for("the route to move", || relay_in_use().filter(|other| *other != relay));
    wait_for("the link-down event", || {
        browser.text("#events").contains(&format!("link to {relay} is down")).then_some(())
    });
    wait_for_new_pictures(&browser);

    browser.emulate_phone(360);
    let button = format!("#relays [data-key='{relay}']");
    assert_eq!(browser.text(&button), format!("Restore {relay}"));
    browser.click(&button);
    wait_for("the relay to return", || browser.text(&button).starts_with("Stop").then_some(()));
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    assert_eq!(browser.errors(), json!([]));

    demo.interrupt();
    wait_for("the picture to go stale", || browser.text(".age").starts_with("Stale").then_some(()));
}

#[test]
fn a_receiver_shows_the_route_in_use_and_a_name_that_looks_like_markup_stays_text() {
    const NAME: &str = "<img src=x>";
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let base = sandbox.node("base", &[]);
    let relay = sandbox.node(NAME, &[&base]);
    let send = ["send", "test", "--to", "base", "--size", "176x144", "--latency", "1s"];
    let _nodes =
        [base.start(&["receive"]), relay.start(&["relay"]), sandbox.node("drone", &[&relay]).start(&send)];
    get(base.http, "/");
    browser.open(base.http);

    let route = format!("100%drone → {NAME} → base");
    wait_for("the route", || (browser.text(BUSIEST_ROUTE) == route).then_some(()));
    for part in ["#events", "#link-table", "#latency"] {
        wait_for("the name", || browser.text(part).contains(NAME).then_some(()));
    }
    assert_eq!(browser.evaluate("document.images.length"), 0);
}

#[test]
fn a_hop_that_is_running_out_of_margin_is_named_while_the_picture_is_live() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let base = sandbox.node("base", &[]);
    let hop = Bottleneck::before(base.listen, 10_000);
    let peer = hop.address.to_string();
    let send = ["send", "test", "--to", "base", "--size", "176x144", "--latency", "1s", "--peer", &peer];
    let _nodes = [base.start(&["receive"]), sandbox.node("drone", &[]).start(&send)];
    get(base.http, "/");
    browser.open(base.http);
    browser.wait_for_text("#routes .margin", "by loss");

    hop.lose_one_in(2);
    browser.wait_for_text("#routes .margin", "by loss, at drone → base");
    browser.wait_for_text("#routes .margin", "add a relay there");
    browser.wait_for_text("#events", "is at risk: drone > base");
    browser.wait_for_text(".state", "live, at risk");
    browser.wait_for_text("#connection", "low margin");
}
