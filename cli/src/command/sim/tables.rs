//! A run's results in words and tables, for the terminal and for the page.

use hopcast_lab::run::{DetailedReport, FlowReport, NodeDrops, StreamReport};
use hopcast_lab::{Mode, Report};
use hopcast_relay::{ByKind, Cause};
use unicode_width::UnicodeWidthStr;

/// How many of a stream's routes are listed. The JSON has them all.
const MAX_ROUTES_SHOWN: usize = 4;

/// How many of the nodes that dropped most are listed. The JSON has them all.
const MAX_DROPPING_NODES_SHOWN: usize = 8;

/// What every report of the fast mode says.
pub const ESTIMATE_NOTE: &str = "Picture scores are estimates: --fast decodes no video.";

/// A row of headings and then the rest. The first `labels` columns are text, and the others numbers.
pub struct Table {
    pub labels: usize,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    fn new<const N: usize>(
        labels: usize,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        Self { labels, rows: [headings.map(str::to_owned)].into_iter().chain(rows).map(Vec::from).collect() }
    }
}

/// Lines up columns: the first `labels` to the left, and the others to the right.
pub fn aligned(rows: &[Vec<String>], labels: usize) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            let gap = " ".repeat(width - cell.width());
            if column < labels { format!("{cell}{gap}") } else { format!("{gap}{cell}") }
        };
        row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn text(run: &DetailedReport) -> String {
    let report = &run.report;
    let tables = tables(run).into_iter().map(|table| aligned(&table.rows, table.labels));
    let parts: Vec<_> =
        [caption(report)].into_iter().chain(tables).chain([costs(report).join("\n")]).collect();
    parts.join("\n\n")
}

pub fn caption(report: &Report) -> String {
    let Report { scenario, seed, nodes, warm_up, seconds, .. } = report;
    let run = format!("{scenario}, seed {seed}: {nodes} nodes, scored from {warm_up} s to {seconds} s");
    if report.mode == Mode::Fast { format!("{run}. {ESTIMATE_NOTE}") } else { run }
}

/// The tables that have any rows.
pub fn tables(run: &DetailedReport) -> Vec<Table> {
    let report = &run.report;
    let streams = || report.streams.iter();
    let mut tables = vec![
        Table::new(
            2,
            ["Stream", "Policy", "PSNR", "SSIM", "MOS", "Spoiled", "Outage", "Delay", "Coded", "Received"],
            streams().zip(&run.ssim).map(picture),
        ),
        Table::new(
            1,
            ["Stream", "Transit", "95th pct", "Jitter", "I packets lost", "P packets lost", "Frames skipped"],
            streams().map(delivery),
        ),
        Table::new(1, ["Live estimate", "PSNR", "MOS", "Graded rightly"], streams().filter_map(estimate)),
        Table::new(1, ["Route", "Packets"], streams().flat_map(routes)),
        Table::new(
            1,
            ["Packets discarded", "I", "P", "B", "Other"],
            report.relays.discarded.iter().map(discards),
        ),
        Table::new(
            2,
            ["Dropped at", "Commonest cause", "Packets discarded", "Datagrams lost"],
            drops(&run.drops),
        ),
        Table::new(
            2,
            ["Cross traffic", "Kind", "Received", "Lost", "Delay", "Jitter"],
            report.traffic.iter().map(flow),
        ),
    ];
    tables.retain(|table| table.rows.len() > 1);
    tables
}

pub fn title(stream: &StreamReport) -> String {
    format!("{}/{} > {}", stream.source, stream.name, stream.to)
}

fn millis(span: Option<f64>) -> String {
    span.map_or("-".to_owned(), |span| format!("{span:.1} ms"))
}

fn picture((stream, ssim): (&StreamReport, &Option<f64>)) -> [String; 10] {
    [
        title(stream),
        stream.policy.to_owned(),
        format!("{:.2} dB", stream.quality.psnr),
        ssim.map_or("-".to_owned(), |ssim| format!("{ssim:.4}")),
        format!("{:.2}", stream.quality.mos),
        format!("{:.1}%", stream.quality.spoiled_pct),
        format!("{:.0} ms", stream.quality.longest_outage_ms),
        millis(stream.median_delay_ms),
        format!("{:.0} kb/s", stream.bitrate_kbps),
        format!("{:.0} kb/s", stream.throughput_kbps),
    ]
}

fn estimate(stream: &StreamReport) -> Option<[String; 4]> {
    let (estimate, agreement) = stream.quality.estimate.zip(stream.quality.estimate_agreement_pct)?;
    Some([
        title(stream),
        format!("{:.2} dB", estimate.psnr),
        format!("{:.2}", estimate.mos),
        format!("{agreement:.1}%"),
    ])
}

fn delivery(stream: &StreamReport) -> [String; 7] {
    let (timed, loss) = (stream.timed(), stream.receiver.as_ref().map(|stats| stats.loss));
    let [i, p] = [loss.map(|loss| loss.i), loss.map(|loss| loss.p)]
        .map(|kind| kind.map_or("-".to_owned(), |kind| format!("{} of {}", kind.packets_lost, kind.packets)));
    [
        title(stream),
        millis(timed.map(|stats| stats.delay_ms.mean)),
        millis(timed.map(|stats| stats.delay_ms.p95)),
        millis(timed.map(|stats| stats.jitter_ms)),
        i,
        p,
        format!("{} of {}", stream.frames_skipped, stream.quality.frames),
    ]
}

fn routes(stream: &StreamReport) -> Vec<[String; 2]> {
    let all = stream.sender.iter().flat_map(|sender| &sender.routes);
    let routes = all.filter(|route| route.path.last().is_some_and(|end| end == stream.to.as_str()));
    let routes: Vec<(String, u64)> =
        routes.map(|route| (route.path.join(" > "), route.packets.iter().sum())).collect();
    let total = routes.iter().map(|(_, packets)| packets).sum::<u64>().max(1) as f64;
    let (listed, rest) = routes.split_at(routes.len().min(MAX_ROUTES_SHOWN));
    let rest =
        (!rest.is_empty()).then(|| (format!("and {} more", rest.len()), rest.iter().map(|it| it.1).sum()));
    let row = |(path, packets): (String, u64)| [path, format!("{:.1}%", 100.0 * packets as f64 / total)];
    listed.iter().cloned().chain(rest).map(row).collect()
}

fn discards((cause, count): (&Cause, &ByKind)) -> [String; 5] {
    [
        cause_name(*cause),
        count.i.to_string(),
        count.p.to_string(),
        count.b.to_string(),
        count.other.to_string(),
    ]
}

fn cause_name(cause: Cause) -> String {
    serde_json::json!(cause).as_str().unwrap_or_default().replace('_', " ")
}

/// The nodes that dropped most, in order.
fn drops(nodes: &[NodeDrops]) -> Vec<[String; 4]> {
    let row = |node: &NodeDrops| {
        let lost = node.datagrams_lost;
        let lost = [
            ("attempts spent", lost.attempts_spent),
            ("queue full", lost.queue_full),
            ("too large", lost.too_large),
        ];
        let lost = lost.map(|(cause, count)| (cause.to_owned(), count));
        let discarded: Vec<_> =
            node.discarded.iter().map(|(cause, it)| (cause_name(*cause), it.total())).collect();
        let commonest = discarded.iter().chain(&lost).max_by_key(|(_, count)| *count).map(|it| it.0.clone());
        let totals = [&discarded[..], &lost].map(|causes| causes.iter().map(|(_, count)| count).sum::<u64>());
        let cells = [
            node.node.to_string(),
            commonest.unwrap_or_default(),
            totals[0].to_string(),
            totals[1].to_string(),
        ];
        (totals[0] + totals[1], cells)
    };
    let mut rows: Vec<_> = nodes.iter().map(row).collect();
    rows.sort_by_key(|(total, _)| std::cmp::Reverse(*total));
    rows.into_iter().take(MAX_DROPPING_NODES_SHOWN).map(|(_, cells)| cells).collect()
}

fn flow(flow: &FlowReport) -> [String; 6] {
    [
        flow.route.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(" > "),
        flow.kind.to_owned(),
        format!("{:.0} kb/s", flow.throughput_kbps),
        format!("{} of {}", flow.packets_lost, flow.packets),
        millis(flow.delay_ms),
        millis(flow.jitter_ms),
    ]
}

/// The run's packet counts and airtime, a sentence a line.
pub fn costs(Report { relays, air, .. }: &Report) -> [String; 4] {
    let (shares, lost) = (air.by_purpose_pct, air.datagrams_lost);
    [
        format!(
            "Nodes sent {} packets, repaired {} and detoured {}.",
            relays.forwarded, relays.repaired, relays.detoured
        ),
        format!(
            "Radios lost {} datagrams after all their attempts, {} to full queues and {} as too large.",
            lost.attempts_spent, lost.queue_full, lost.too_large
        ),
        format!(
            "Airtime, summed over radios: {:.1}% (video {:.1}, repairs {:.1}, acknowledgements {:.1}, control {:.1}).",
            air.airtime_pct, shares.data, shares.repair, shares.acknowledgement, shares.control
        ),
        format!("Control traffic took at most {:.2}% of any one radio's time.", air.control_pct),
    ]
}
