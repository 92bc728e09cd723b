//! One paper's results, as text and as a page with plots.

use hopcast_lab::Mode;
use hopcast_lab::reproduce::{Finding, Method, Paper, Reproduction, Results, Row};
use hopcast_lab::sweep::Estimate;

use crate::command::report::{BarChart, Page};
use crate::command::sim::aligned;

pub fn text(paper: &Paper, results: &Reproduction, method: &Method) -> String {
    let mut parts =
        vec![format!("{}\n{}", results.title, caption(method)), aligned(&claims(paper, results), 4)];
    parts.extend(
        results.experiments.iter().map(|it| format!("{}\n{}", it.about, aligned(&measurements(it), 2))),
    );
    parts.extend(results.models.iter().map(|it| format!("{}\n{}", it.about, aligned(&it.rows, 2))));
    parts.join("\n\n") + "\n"
}

pub fn page(paper: &Paper, results: &Reproduction, method: &Method) -> Page {
    let (mut page, claims) = (Page::new(&results.title, &caption(method)), claims(paper, results));
    page.heading("Claims").table(&claims[0], &claims[1..]);
    for experiment in &results.experiments {
        let rows = measurements(experiment);
        page.heading(&format!("Experiment: {}", experiment.name))
            .text(&experiment.about)
            .table(&rows[0], &rows[1..]);
        for measure in &experiment.measures {
            page.bars(&plot(experiment, measure));
        }
    }
    for model in &results.models {
        page.text(model.about).table(&model.rows[0], &model.rows[1..]);
    }
    page
}

fn caption(method: &Method) -> String {
    let scores = if method.mode == Mode::Fast { " Picture scores are estimated, not decoded." } else { "" };
    match method.seeds.len() {
        1 => format!("One seed, so no intervals and no verdicts.{scores}"),
        seeds => format!("Means of {seeds} seeds, ± their 95% confidence intervals.{scores}"),
    }
}

fn claims(paper: &Paper, results: &Reproduction) -> Vec<Vec<String>> {
    let row = |finding: &Finding| {
        let Finding { claim, comparison: how, difference, verdict } = finding;
        let sign = if difference.is_some_and(|it| it.mean > 0.0) { "+" } else { "" };
        let unit = if how.percent && difference.is_some() { " %" } else { "" };
        let against = how.against_measure.as_ref().unwrap_or(&how.against);
        vec![
            claim.clone(),
            format!("{} of {} less {against}", how.measure, how.arm),
            format!("{sign}{}{unit}", format_estimate(difference.as_ref())),
            if paper.is_far_exceeded_by(finding) { "far larger".to_owned() } else { verdict.to_string() },
        ]
    };
    let headings = ["claim", "compared", "ours", "verdict"].map(str::to_owned).into();
    [headings].into_iter().chain(results.claims.iter().map(row)).collect()
}

/// A column for each measure, with one before it for the paper's figures if it gives any.
fn measurements(experiment: &Results) -> Vec<Vec<String>> {
    let mut table = vec![vec!["case".to_owned(), "arm".to_owned()]];
    table.extend(experiment.rows.iter().map(|row| vec![row.case.clone(), row.arm.clone()]));
    let mut add_column = |heading: String, cell: &dyn Fn(&Row) -> String| {
        let cells = [heading].into_iter().chain(experiment.rows.iter().map(cell));
        table.iter_mut().zip(cells).for_each(|(line, cell)| line.push(cell));
    };
    for measure in &experiment.measures {
        if experiment.rows.iter().any(|row| row.published.contains_key(measure)) {
            add_column("paper".to_owned(), &|row| {
                row.published.get(measure).map_or("-".to_owned(), f64::to_string)
            });
        }
        add_column(measure.clone(), &|row| format_estimate(row.measured.get(measure)));
    }
    table
}

fn format_estimate(estimate: Option<&Estimate>) -> String {
    let Some(&Estimate { mean, ci95, .. }) = estimate else { return "-".to_owned() };
    let decimals = if mean.abs() < 10.0 { 2 } else { usize::from(mean.abs() < 100.0) };
    let interval = ci95.map(|half_width| format!(" ± {half_width:.decimals$}"));
    format!("{mean:.decimals$}{}", interval.unwrap_or_default())
}

fn plot(experiment: &Results, measure: &str) -> BarChart {
    experiment.rows.iter().fold(BarChart::new(measure, ""), |mut chart, row| {
        if let Some(&published) = row.published.get(measure) {
            chart = chart.bar(&row.case, &format!("{}, paper", row.arm), published);
        }
        match row.measured.get(measure) {
            Some(&ours) => chart.bar(&row.case, &row.arm, ours),
            None => chart,
        }
    })
}
