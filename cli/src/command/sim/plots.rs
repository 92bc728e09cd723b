//! A run's plots.

use hopcast_common::Size;
use hopcast_common::time::as_millis;
use hopcast_lab::mesh::{Change, Event, LinkChange};
use hopcast_lab::run::StreamReport;
use hopcast_lab::{Mode, Report, Scenario};

use super::tables;
use crate::command::report::{LineChart, MIN_PSNR_SPAN, Plots, frame_delay, stream_loss};

/// More lines or marks than this make a plot unreadable. The tables have every stream.
const MAX_STREAMS_PLOTTED: usize = 8;
const MAX_EVENTS_MARKED: usize = 50;

/// The bitrate is plotted as a mean over this many frames.
const BITRATE_FRAMES: usize = 10;

pub fn all(report: &Report, scenario: &Scenario) -> Plots {
    let mut plots = Plots::default();
    let Some(first) = report.streams.first() else { return plots };
    let (title, unit) = match report.mode {
        Mode::Full => ("PSNR", "PSNR (dB)"),
        Mode::Fast => ("PSNR, estimated by --fast", "Estimated PSNR (dB)"),
    };
    let chart = LineChart::new(title, "Time (s)", unit).spanning_at_least(MIN_PSNR_SPAN);
    plots.add("psnr", over_time(report, scenario, chart, psnr).svg());
    let chart = LineChart::new("Coded bitrate", "Time (s)", "Bitrate (kb/s)").including_zero();
    plots.add("bitrate", over_time(report, scenario, chart, bitrate).svg());
    let chart = LineChart::cdf(&format!("Distribution of frames' {title}"), unit, "frames");
    let chart = report.streams.iter().take(MAX_STREAMS_PLOTTED).fold(chart, |chart, stream| {
        chart.distribution(&tables::title(stream), stream.score.per_frame.iter().map(|frame| (frame.psnr, 1)))
    });
    plots.add("frame-psnr-cdf", chart.svg());
    if let Some(stats) = &first.receiver {
        plots.add("loss", stream_loss(stats).svg());
        plots.add("delay", frame_delay(stats).svg());
    }
    plots
}

type Points = Vec<(f64, f64)>;

/// A line for each stream on the lab's clock, and a mark at each event.
fn over_time(
    report: &Report,
    scenario: &Scenario,
    mut chart: LineChart,
    line: fn(&StreamReport) -> Points,
) -> LineChart {
    for stream in report.streams.iter().take(MAX_STREAMS_PLOTTED) {
        let points = line(stream).into_iter().map(|(time, value)| (stream.start.as_secs_f64() + time, value));
        chart = chart.series(&tables::title(stream), points);
    }
    let scored = |event: &&Event| (scenario.warm_up..scenario.length).contains(&event.at);
    let events = scenario.mesh.events.iter().filter(scored).take(MAX_EVENTS_MARKED);
    events.fold(chart, |chart, event| chart.mark(event.at.as_secs_f64(), &label(&event.change, scenario)))
}

fn psnr(stream: &StreamReport) -> Points {
    stream.score.per_frame.iter().map(|frame| (frame.time_s, frame.psnr)).collect()
}

fn bitrate(stream: &StreamReport) -> Points {
    let times = stream.score.per_frame.iter().step_by(BITRATE_FRAMES).map(|frame| frame.time_s);
    let kbps = |sizes: &[Option<Size>]| {
        (sizes.iter().flatten().copied().sum::<Size>() / (stream.video.frame_interval() * sizes.len() as u32))
            .as_kbps()
    };
    times.zip(stream.frame_sizes.chunks(BITRATE_FRAMES).map(kbps)).collect()
}

fn label(change: &Change, scenario: &Scenario) -> String {
    let name = |node: &usize| &scenario.mesh.nodes[*node].name;
    match change {
        Change::PowerOff(node) | Change::RadiosOff(node) => format!("{} off", name(node)),
        Change::On(node) => format!("{} on", name(node)),
        Change::Link([a, b], LinkChange { rate, loss, delay }) => {
            let values = [
                rate.map(|rate| format!("{} Mb/s", rate.as_mbps())),
                loss.map(|loss| format!("{:.0}% loss", 100.0 * loss)),
                delay.map(|delay| format!("{} ms", as_millis(delay))),
            ];
            format!("{}-{}: {}", name(a), name(b), Vec::from_iter(values.into_iter().flatten()).join(", "))
        }
    }
}
