//! One sentence for each stream that says what limits its picture now.

use hopcast_common::wire::MarginVerdict;
use hopcast_receiver::StreamState;
use hopcast_routing::margin::RouteMargin;
use hopcast_sender::Limit;

use super::links::{Flaw, Grade, LinkStatus};
use super::streams::{Receiving, Sending, SendingState};

/// A link that carries this share of its capacity sets the bitrate: the sender leaves the rest for bursts.
const FULL_LOAD: f64 = 0.7;

/// A viewer notices this many missed frames in a hundred.
const NOTICEABLE_MISSED_PCT: f64 = 2.0;

const AT_RISK: &str = "The picture is at risk";

/// `links` are graded, and worst first.
pub fn of_receiving(stream: &Receiving, links: &[LinkStatus]) -> String {
    let source = &stream.stats.source;
    let hops = Vec::from_iter(links.iter().filter(|link| stream.paths().any(|path| link.is_on(path))));
    // A hop that is only fair need not cost the picture anything.
    let flaw = worst_hop(&hops, stream.stats.latency_ms);
    let bottleneck = flaw.clone().filter(|_| hops[0].grade >= Grade::Poor).or_else(|| full_hop(&hops));
    let risk = failing_hop(&stream.margins);
    let cause = bottleneck.clone().or_else(|| risk.clone()).or(flaw);
    let with_cause = |effect: &str| match &cause {
        Some(cause) => format!("{effect}: {cause}."),
        None => format!("{effect}."),
    };
    match (stream.state, stream.missed_pct) {
        (StreamState::Ended, _) => "The stream has ended.".into(),
        (StreamState::Silent, _) => format!("Nothing is arriving from {source}."),
        (StreamState::NoFrames, _) => format!("The camera gives no frames, though {source} answers."),
        (StreamState::Paused, _) => "It is paused, to make room for views nearer to the viewpoint.".into(),
        (StreamState::Starting, _) => "It is waiting for its first frame.".into(),
        (StreamState::Late, _) => with_cause("No frame can be shown in time"),
        _ if stream.starved => with_cause("The routes carry too little for a useful picture"),
        _ if stream.stats.lean => with_cause("This node gets the leaner copy of the stream"),
        (_, Some(missed)) if missed >= NOTICEABLE_MISSED_PCT => {
            with_cause(&format!("{missed:.0}% of frames are missed"))
        }
        _ if risk.is_some() => format!("{AT_RISK}: {}.", risk.unwrap_or_default()),
        _ if bottleneck.is_some() => with_cause("The route limits the picture"),
        _ if cause.is_some() => with_cause("Frames arrive in time, with less to spare"),
        _ if hops.is_empty() => "Frames arrive in time; the sender has not named its route.".into(),
        _ => format!(
            "No hop is slow, lossy or full: the settings at {source}, or shared airtime, limit the picture."
        ),
    }
}

/// As [`of_receiving`].
pub fn of_sending(stream: &Sending, links: &[LinkStatus]) -> String {
    let hops =
        links.iter().filter(|link| link.grade >= Grade::Poor && stream.paths().any(|path| link.is_on(path)));
    if let Some(risk) = failing_hop(&stream.margins) {
        return format!("{AT_RISK}: {risk}.");
    }
    match (stream.state, worst_hop(&Vec::from_iter(hops), stream.latency_ms)) {
        (SendingState::Ended, _) => "The stream has ended.".into(),
        (SendingState::NoRoute, _) => "No viewer is in reach.".into(),
        (SendingState::NoFrames, _) => "The camera gives no frames.".into(),
        (SendingState::Paused, _) => "It is paused, to make room for views nearer to the viewpoint.".into(),
        (SendingState::Starting, _) => "It is waiting for its first frame.".into(),
        (SendingState::Live, Some(cause)) => format!("The route limits the picture: {cause}."),
        (SendingState::Live, None) if stream.limit == Limit::Demand => {
            "The route has room: the stream's source or its maximum bitrate limits the picture.".into()
        }
        (SendingState::Live, None) => format!("The picture is limited by {}.", stream.limited_by),
    }
}

fn failing_hop(margins: &[RouteMargin]) -> Option<String> {
    let low = margins.iter().find(|margin| margin.state == MarginVerdict::Low)?;
    Some(low.failing_hop().to_string())
}

fn worst_hop(hops: &[&LinkStatus], latency_ms: f64) -> Option<String> {
    let worst = hops.first()?;
    let (hop, figures) = (format!("{} > {}", worst.link.from, worst.link.to), &worst.link.figures);
    Some(match worst.flaw? {
        Flaw::Silence => format!("{hop} is silent"),
        Flaw::Delay => format!("{hop} takes {:.0} ms of the {latency_ms:.0} ms allowed", worst.transit_ms()),
        Flaw::Queue => format!("packets queue for {:.0} ms at {hop}", figures.queue_delay_ms),
        Flaw::Loss => format!("{hop} loses {:.0}% of its packets", figures.loss_out_pct),
        Flaw::Margin => format!("{hop} has little margin"),
    })
}

fn full_hop(hops: &[&LinkStatus]) -> Option<String> {
    let load =
        |hop: &LinkStatus| hop.link.figures.load_kbps.unwrap_or_default() / hop.link.figures.capacity_kbps;
    let link =
        &hops.iter().filter(|hop| load(hop) >= FULL_LOAD).max_by(|a, b| load(a).total_cmp(&load(b)))?.link;
    Some(format!("{} > {} is full, at {:.0} kb/s", link.from, link.to, link.figures.capacity_kbps))
}

#[cfg(test)]
mod tests {
    use super::super::links::grade;
    use super::super::links::tests::chain;
    use super::*;

    #[test]
    fn the_slow_hop_or_the_full_one_is_named() {
        let (path, mut links) = chain(&[1, 260, 1]);
        links[2].link.figures.load_kbps = Some(9000.0);
        grade(&mut links, &[(&path, Some(200.0))]);
        let hops = Vec::from_iter(&links);
        assert_eq!(worst_hop(&hops, 200.0).unwrap(), "b > c takes 260 ms of the 200 ms allowed");
        assert_eq!(worst_hop(&hops[1..], 200.0), None);
        assert_eq!(full_hop(&hops).unwrap(), "c > d is full, at 10000 kb/s");
    }
}
