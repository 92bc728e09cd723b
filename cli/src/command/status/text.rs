//! The status JSON, as tables for people.

use hopcast_common::Bitrate;
use serde_json::Value;

use super::table::table;

/// How many of the latest events are shown.
const MAX_EVENTS_SHOWN: usize = 5;

/// Renders whatever `status` holds. A figure that it lacks is left blank.
pub fn render(status: &Value) -> String {
    let sections = [
        summary, neighbours, links, routes, streams, offers, sending, viewers, receiving, margins, summaries,
        archives, backfill, telemetry, addresses, events,
    ]
    .map(|section| section(status));
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n\n")
}

fn summary(status: &Value) -> String {
    let counters = &status["counters"];
    let by_cause = counters["discarded"].as_object().into_iter().flat_map(|causes| causes.values());
    let discarded: u64 = by_cause
        .filter_map(Value::as_object)
        .flat_map(|kinds| kinds.values())
        .filter_map(Value::as_u64)
        .sum();
    let mesh_size = match list(&status["nodes"]).count() {
        0 | 1 => "no other node in reach".to_owned(),
        nodes => format!("in a mesh of {nodes} nodes"),
    };
    format!(
        "{}: up {}, {mesh_size}\npackets: {} forwarded, {} repaired, {} detoured, {} delivered, {discarded} discarded",
        text(&status["name"]),
        span(status["uptime_s"].as_f64().unwrap_or_default()),
        counters["forwarded"],
        counters["repaired"],
        counters["detoured"],
        counters["delivered"],
    )
}

fn neighbours(status: &Value) -> String {
    let row = |neighbour: &Value| {
        let link = &neighbour["link"];
        [
            text(&neighbour["name"]),
            text(&neighbour["state"]),
            text(&neighbour["address"]),
            figure(&link["signal_dbm"], 0, " dBm"),
            figure(&link["rate_mbps"], 1, " Mb/s"),
            figure(&link["retries"], 2, ""),
            figure(&link["busy_pct"], 0, "%"),
            text(&link["channel"]),
        ]
    };
    let heading = ["NEIGHBOUR", "STATE", "ADDRESS", "SIGNAL", "RATE", "RETRIES", "BUSY", "CHANNEL"];
    table(heading, list(&status["neighbours"]).map(row))
}

fn links(status: &Value) -> String {
    let row = |link: &Value| {
        [
            format!("{} > {}", text(&link["from"]), text(&link["to"])),
            figure(&link["loss_out_pct"], 1, "%"),
            figure(&link["loss_in_pct"], 1, "%"),
            figure(&link["etx"], 2, ""),
            rate(&link["capacity_kbps"]),
            rate(&link["load_kbps"]),
            figure(&link["delay_ms"], 1, " ms"),
            figure(&link["queue_delay_ms"], 1, " ms"),
            match link["flaw"].as_str() {
                _ if link["suspect"] == true => "suspect".into(),
                Some(flaw) => format!("{}: {flaw}", text(&link["grade"])),
                None => String::new(),
            },
        ]
    };
    table(
        ["LINK", "LOSS", "BACK", "ETX", "CAPACITY", "LOAD", "DELAY", "QUEUE", ""],
        list(&status["links"]).map(row),
    )
}

fn routes(status: &Value) -> String {
    table(["TO", "ROUTE"], list(&status["routes"]).map(|route| [text(&route["to"]), path(&route["path"])]))
}

fn streams(status: &Value) -> String {
    let row = |stream: &Value| {
        let onwards: Vec<String> = list(&stream["paths"]).map(path).collect();
        [text(&stream["source"]), text(&stream["policy"]), text(&stream["packets"]), onwards.join(", ")]
    };
    table(["STREAM FROM", "POLICY", "PACKETS", "ONWARDS"], list(&status["streams"]).map(row))
}

fn offers(status: &Value) -> String {
    let row = |offer: &Value| [format!("{}/{}", text(&offer["source"]), text(&offer["stream"]))];
    table(["ON OFFER"], list(&status["offers"]).map(row))
}

fn sending(status: &Value) -> String {
    let row = |stream: &Value| {
        let share = |route: &Value| {
            format!("{} ({:.0}%)", path(&route["path"]), 100.0 * route["share"].as_f64().unwrap_or_default())
        };
        let routes: Vec<String> =
            list(&stream["routes"]).filter(|route| route["in_use"] == true).map(share).collect();
        [
            text(&stream["stream"]),
            rate(&stream["bitrate_kbps"]),
            text(&stream["frames_sent"]),
            text(&stream["frames_skipped"]),
            routes.join(", "),
            text(&stream["limited_by"]),
        ]
    };
    table(
        ["SENDING", "BITRATE", "FRAMES", "SKIPPED", "ROUTES", "LIMITED BY"],
        list(&status["sending"]).map(row),
    )
}

fn viewers(status: &Value) -> String {
    let rows = list(&status["sending"]).flat_map(|stream| {
        list(&stream["viewers"]).map(|viewer| {
            let bitrate = if viewer["lean"] == true { "lean_bitrate_kbps" } else { "bitrate_kbps" };
            [
                text(&viewer["name"]),
                text(&stream["stream"]),
                rate(&viewer["capacity_kbps"]),
                rate(&stream[bitrate]),
                if viewer["lean"] == true { "lean copy".into() } else { String::new() },
            ]
        })
    });
    table(["VIEWER", "OF", "CAPACITY", "BITRATE", ""], rows)
}

fn receiving(status: &Value) -> String {
    let row = |stream: &Value| {
        [
            text(&stream["stream"]),
            text(&stream["source"]),
            text(&stream["frames_due"]),
            text(&stream["frames_missed"]),
            figure(&stream["delay_ms"]["median"], 1, " ms"),
            figure(&stream["jitter_ms"], 1, " ms"),
            match stream["state"].as_str() {
                _ if stream["ended"] == true => "ended".into(),
                None | Some("live") => String::new(),
                Some(state) => state.replace('_', " "),
            },
        ]
    };
    table(
        ["RECEIVING", "FROM", "FRAMES", "MISSED", "DELAY", "JITTER", ""],
        list(&status["receiving"]).map(row),
    )
}

fn margins(status: &Value) -> String {
    let row = |stream: &Value, margin: &Value| {
        let by_loss = if margin["has_signal"] == true { "" } else { ", by loss" };
        let (hop, or_more) = match margin["is_lower_bound"] == true {
            true => (String::new(), " or more"),
            false => (format!("{} > {}", text(&margin["from"]), text(&margin["to"])), ""),
        };
        [
            format!("{}/{}", text(&stream["source"]), text(&stream["stream"])),
            path(&margin["path"]),
            hop,
            figure(&margin["margin_db"], 1, " dB") + or_more + by_loss,
            margin["trend_db_per_s"].as_f64().map_or_else(String::new, |trend| format!("{trend:+.1} dB/s")),
            figure(&margin["fails_in_s"], 0, " s"),
            match margin["state"].as_str() {
                Some("low") => "low: add a relay".into(),
                Some("covered") => "another route is good".into(),
                _ => String::new(),
            },
        ]
    };
    let streams = list(&status["sending"]).chain(list(&status["receiving"]));
    let rows = streams.flat_map(|stream| list(&stream["margins"]).map(move |margin| row(stream, margin)));
    table(["MARGIN OF", "ROUTE", "WEAKEST HOP", "MARGIN", "TREND", "LEFT", ""], rows)
}

fn summaries(status: &Value) -> String {
    let row = |stream: &Value| {
        [format!("{}/{}", text(&stream["source"]), text(&stream["stream"])), text(&stream["summary"])]
    };
    table(["PICTURE OF", "NOW"], list(&status["receiving"]).filter(|it| it["summary"].is_string()).map(row))
}

fn archives(status: &Value) -> String {
    table(
        ["ARCHIVE OF", "HOLDS"],
        list(&status["archives"]).map(|it| ["stream", "summary"].map(|key| text(&it[key]))),
    )
}

fn backfill(status: &Value) -> String {
    let row = |it: &Value| ["stream", "source", "viewer", "summary"].map(|key| text(&it[key]));
    table(["BACKFILL OF", "FROM", "TO", "PROGRESS"], list(&status["backfill"]).map(row))
}

fn telemetry(status: &Value) -> String {
    let row =
        |tunnel: &Value| ["peer", "channel", "sent", "received", "dropped"].map(|key| text(&tunnel[key]));
    table(["TELEMETRY WITH", "CHANNEL", "SENT", "RECEIVED", "DROPPED"], list(&status["telemetry"]).map(row))
}

fn addresses(status: &Value) -> String {
    let row = |address: &Value| {
        let state = if address["reachable"] == false { "out of reach" } else { "" };
        [text(&address["prefix"]), text(&address["node"]), state.into()]
    };
    table(["IP ADDRESS", "NODE", "STATE"], list(&status["ip"]["addresses"]).map(row))
}

fn events(status: &Value) -> String {
    let all: Vec<&Value> = list(&status["events"]).collect();
    let row = |event: &&Value| {
        let age =
            status["uptime_s"].as_f64().zip(event["at_s"].as_f64()).map_or(0.0, |(now, then)| now - then);
        let elsewhere = if event["node"] == status["name"] { String::new() } else { text(&event["node"]) };
        [format!("{} ago", span(age)), elsewhere, text(&event["text"])]
    };
    let (earlier, shown) = all.split_at(all.len().saturating_sub(MAX_EVENTS_SHOWN));
    let shown = table(["WHEN", "AT", "EVENT"], shown.iter().map(row));
    if earlier.is_empty() { shown } else { format!("{shown}\n({} earlier: see --json)", earlier.len()) }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn figure(value: &Value, decimals: usize, unit: &str) -> String {
    value.as_f64().map_or_else(String::new, |number| format!("{number:.decimals$}{unit}"))
}

fn rate(kbps: &Value) -> String {
    kbps.as_f64().map_or_else(String::new, |kbps| (Bitrate::kbps(1) * kbps).to_string())
}

fn path(names: &Value) -> String {
    list(names).map(text).collect::<Vec<_>>().join(" > ")
}

fn span(seconds: f64) -> String {
    match seconds as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}
