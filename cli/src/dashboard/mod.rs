//! The dashboard's files, embedded in the binary.

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The content type and the content of the file at `path`.
pub fn asset(path: &str) -> Option<(&'static str, &'static [u8])> {
    Some(match path {
        "/" => (HTML, include_bytes!("index.html")),
        "/dashboard.css" => (CSS, include_bytes!("dashboard.css")),
        "/backfill.js" => (SCRIPT, include_bytes!("backfill.js")),
        "/cameras.js" => (SCRIPT, include_bytes!("cameras.js")),
        "/charts.js" => (SCRIPT, include_bytes!("charts.js")),
        "/commands.js" => (SCRIPT, include_bytes!("commands.js")),
        "/dashboard.js" => (SCRIPT, include_bytes!("dashboard.js")),
        "/dom.js" => (SCRIPT, include_bytes!("dom.js")),
        "/events.js" => (SCRIPT, include_bytes!("events.js")),
        "/forms.js" => (SCRIPT, include_bytes!("forms.js")),
        "/labels.js" => (SCRIPT, include_bytes!("labels.js")),
        "/latency.js" => (SCRIPT, include_bytes!("latency.js")),
        "/layout.js" => (SCRIPT, include_bytes!("layout.js")),
        "/links.js" => (SCRIPT, include_bytes!("links.js")),
        "/live.js" => (SCRIPT, include_bytes!("live.js")),
        "/map.js" => (SCRIPT, include_bytes!("map.js")),
        "/names.js" => (SCRIPT, include_bytes!("names.js")),
        "/panel.js" => (SCRIPT, include_bytes!("panel.js")),
        "/relays.js" => (SCRIPT, include_bytes!("relays.js")),
        "/routes.js" => (SCRIPT, include_bytes!("routes.js")),
        "/screen.js" => (SCRIPT, include_bytes!("screen.js")),
        "/stills.js" => (SCRIPT, include_bytes!("stills.js")),
        "/streams.js" => (SCRIPT, include_bytes!("streams.js")),
        "/track.js" => (SCRIPT, include_bytes!("track.js")),
        "/units.js" => (SCRIPT, include_bytes!("units.js")),
        _ => return None,
    })
}
