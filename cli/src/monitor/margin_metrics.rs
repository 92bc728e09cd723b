//! The routes' margins, as the samples of Prometheus metrics.

use hopcast_common::wire::MarginVerdict;
use hopcast_routing::margin::RouteMargin;

use super::streams::Streams;

/// A metric's name, its description and its value.
type Sample = (&'static str, &'static str, f64);

/// Calls `add` with the labels and each sample of every route in use.
pub fn margin_metrics(streams: &Streams, mut add: impl FnMut(&[(&str, &str)], Sample)) {
    let sent = streams.sending.iter().map(|it| ("sender", &it.source, &it.stats.stream, &it.margins));
    let received =
        streams.receiving.iter().map(|it| ("viewer", &it.stats.source, &it.stats.stream, &it.margins));
    for (end, source, stream, margins) in sent.chain(received) {
        for margin in margins {
            let route = margin.path.join(" > ");
            let labels =
                [("source", source.as_str()), ("stream", stream.as_str()), ("route", &route), ("end", end)];
            samples(margin).into_iter().for_each(|sample| add(&labels, sample));
        }
    }
}

fn samples(margin: &RouteMargin) -> [Sample; 3] {
    [
        (
            "route_margin_db",
            "What the route's weakest hop can lose before frames are at risk.",
            margin.margin_db,
        ),
        ("route_margin_trend_db_per_second", "The change in that margin.", margin.trend_db_per_s),
        (
            "route_margin_low",
            "1 while a hop is failing and no good route avoids it, else 0.",
            f64::from(margin.state == MarginVerdict::Low),
        ),
    ]
}
