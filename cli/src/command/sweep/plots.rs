//! A sweep's plots: each measure's means, its differences from the baseline, and its distribution.

use std::collections::BTreeMap;

use hopcast_lab::sweep::{Differences, Point, RunRecord, StreamRecord, Summary};

use super::units::{self, labelled};
use crate::command::report::{BarChart, Estimate, LineChart, MIN_PSNR_SPAN, Plots};

/// More distributions than this make a plot unreadable, so they are spread over several.
const MAX_DISTRIBUTIONS: usize = 8;

/// A sweep with more combinations than this has no plots of distributions.
const MAX_COMBINATIONS: usize = 10 * MAX_DISTRIBUTIONS;

pub struct Plotter<'a> {
    pub runs: &'a [RunRecord],
    pub summary: &'a Summary,
    pub differences: Option<&'a Differences>,
    pub is_fast: bool,
}

/// How a chart of means is headed and scaled.
struct Style {
    title: String,
    value_label: String,
    /// The least and the most that a value can be, to which its interval is cut.
    bounds: (f64, f64),
    /// A scale with no natural zero covers at least this much. Any other starts from zero.
    min_span: Option<f64>,
}

impl Plotter<'_> {
    /// Of those of `measures` that any run has.
    pub fn plots(&self, measures: &[String]) -> Plots {
        let (mut plots, known) = (Plots::default(), self.summary.measure_names());
        // A journal can name a measure anything, and here that names a file.
        let is_plain = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let measures = measures.iter().enumerate().filter(|(at, name)| !measures[..*at].contains(name));
        let measures: Vec<_> = measures
            .map(|(_, name)| name.as_str())
            .filter(|name| known.contains(name) && is_plain(name))
            .collect();
        for name in &measures {
            plots.add(name, means(self.summary, &self.style(name), |point| estimate(point, name)));
            if let Some(Differences { baseline, summary, .. }) = self.differences {
                // The baseline is drawn too, at zero, so that each series keeps its colour.
                let differences: BTreeMap<_, _> =
                    summary.points.iter().map(|it| ((&it.scenario, &it.values), it)).collect();
                let difference = |point: &Point| {
                    differences
                        .get(&(&point.scenario, &point.values))
                        .map_or(0.0.into(), |it| estimate(it, name))
                };
                let style = self.difference_style(name, baseline);
                plots.add(&format!("{name}-difference"), means(self.summary, &style, difference));
            }
        }
        if self.summary.points.len() <= MAX_COMBINATIONS {
            self.add_distributions(&mut plots, &measures);
        }
        plots
    }

    fn title(&self, measure: &str) -> String {
        let note =
            if self.is_fast && units::is_picture_score(measure) { ", estimated by --fast" } else { "" };
        units::title(measure) + note
    }

    fn style(&self, measure: &str) -> Style {
        let (bounds, min_span) = match measure {
            "mos" => ((1.0, 5.0), Some(0.5)),
            "ssim" => ((-1.0, 1.0), Some(0.02)),
            "estimate_error_db" => ((f64::MIN, f64::MAX), None),
            _ if units::is_psnr(measure) => ((0.0, f64::MAX), Some(MIN_PSNR_SPAN)),
            // Airtime is summed over radios.
            _ if measure.ends_with("_pct")
                && !measure.contains("airtime")
                && !["control_pct", "repaired_pct"].contains(&measure) =>
            {
                ((0.0, 100.0), None)
            }
            _ => ((0.0, f64::MAX), None),
        };
        let title = format!("{}: means and 95% intervals", self.title(measure));
        Style { title, value_label: labelled(&units::title(measure), units::unit(measure)), bounds, min_span }
    }

    fn difference_style(&self, measure: &str, baseline: &str) -> Style {
        let unit = units::unit(measure).map(|unit| if unit == "%" { "percentage points" } else { unit });
        Style {
            title: format!("{}: paired difference from {baseline}", self.title(measure)),
            value_label: labelled("Difference", unit),
            bounds: (f64::MIN, f64::MAX),
            min_span: None,
        }
    }

    fn add_distributions(&self, plots: &mut Plots, measures: &[&str]) {
        let all = || self.runs.iter().flat_map(|run| &run.streams);
        if all().next().is_some() {
            self.add_cdf(plots, "frame-psnr", "psnr", "frames", |stream| stream.frame_psnrs().collect());
        }
        for name in measures.iter().filter(|name| all().any(|stream| stream.measures.contains_key(**name))) {
            self.add_cdf(plots, name, name, "streams", |stream| {
                Vec::from_iter(stream.measures.get(*name).map(|value| (*value, 1)))
            });
        }
    }

    /// For each combination, the distribution of what `samples` takes from the streams of all its seeds.
    fn add_cdf(
        &self,
        plots: &mut Plots,
        file: &str,
        measure: &str,
        items: &str,
        samples: impl Fn(&StreamRecord) -> Vec<(f64, u64)>,
    ) {
        let mut by_point: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for RunRecord { outcome, streams, .. } in self.runs {
            by_point
                .entry((&outcome.scenario, &outcome.values))
                .or_default()
                .extend(streams.iter().flat_map(&samples));
        }
        let title = format!("{}: distribution over {items}", self.title(measure));
        // The values of the last axis, such as policies, stay together and keep their colours.
        let all = &self.summary.points;
        let group = |point| name_of(self.summary, point, Some(all[0].values.len()));
        let last_axis = all.iter().take_while(|point| group(point) == group(&all[0])).count();
        let together = if all.len() > MAX_DISTRIBUTIONS && (2..=MAX_DISTRIBUTIONS).contains(&last_axis) {
            last_axis
        } else {
            MAX_DISTRIBUTIONS
        };
        for (number, points) in (1..).zip(all.chunks(together)) {
            let chart =
                LineChart::cdf(&title, &labelled(&units::title(measure), units::unit(measure)), items);
            let chart = points.iter().fold(chart, |chart, point| {
                let samples = by_point.remove(&(&point.scenario, &point.values)).unwrap_or_default();
                chart.distribution(&name_of(self.summary, point, None), samples)
            });
            plots.add(
                &if number == 1 { format!("{file}-cdf") } else { format!("{file}-cdf-{number}") },
                chart.svg(),
            );
        }
    }
}

fn estimate(point: &Point, measure: &str) -> Estimate {
    point.measures.get(measure).map_or(f64::NAN.into(), |&it| it.into())
}

fn means(summary: &Summary, style: &Style, of: impl Fn(&Point) -> Estimate) -> String {
    let estimate = |point: &Point| {
        let Estimate { value, interval } = of(point);
        Estimate {
            value,
            interval: interval.map(|(low, high)| (low.max(style.bounds.0), high.min(style.bounds.1))),
        }
    };
    match numeric_axis(summary) {
        Some(axis) => lines(summary, axis, style, estimate).svg(),
        None => bars(summary, style, estimate).svg(),
    }
}

/// Which of the points' labels varies and is always a number.
fn numeric_axis(summary: &Summary) -> Option<usize> {
    (1..summary.headings().count()).find(|axis| {
        let values: Option<Vec<f64>> = summary.points.iter().map(|point| number(point, *axis)).collect();
        values.is_some_and(|values| values.iter().any(|value| *value != values[0]))
    })
}

fn number(point: &Point, label: usize) -> Option<f64> {
    point.labels().nth(label)?.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A point's values as `key=value`, but for one of them, after its scenario if that says anything.
fn name_of(summary: &Summary, point: &Point, left_out: Option<usize>) -> String {
    let values = (1..).zip(&point.values).filter(|(at, _)| Some(*at) != left_out);
    let mut parts: Vec<_> = values.map(|(_, (key, value))| format!("{key}={value}")).collect();
    let ends = [summary.points.first(), summary.points.last()].map(|point| point.map(|it| &it.scenario));
    if parts.is_empty() || ends[0] != ends[1] {
        parts.insert(0, point.scenario.clone());
    }
    parts.join(", ")
}

/// A line along `axis` for each combination of the rest.
fn lines(summary: &Summary, axis: usize, style: &Style, estimate: impl Fn(&Point) -> Estimate) -> LineChart {
    let mut series: Vec<(String, Vec<(f64, Estimate)>)> = Vec::new();
    for point in &summary.points {
        let (name, place) =
            (name_of(summary, point, Some(axis)), (number(point, axis).unwrap_or(0.0), estimate(point)));
        match series.iter_mut().find(|(other, _)| *other == name) {
            Some((_, line)) => line.push(place),
            None => series.push((name, vec![place])),
        }
    }
    let key = summary.headings().nth(axis).unwrap_or_default();
    let chart = LineChart::over_parameter(&style.title, &units::key_label(key), &style.value_label);
    let chart = match style.min_span {
        Some(span) => chart.spanning_at_least(span).within(style.bounds),
        None => chart.including_zero(),
    };
    series.into_iter().fold(chart, |chart, (name, mut line)| {
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.series(&name, line)
    })
}

/// A bar for each value of the last axis, grouped by the rest. Where there is no rest, each bar has its name.
fn bars(summary: &Summary, style: &Style, estimate: impl Fn(&Point) -> Estimate) -> BarChart {
    let group = |point: &Point| name_of(summary, point, Some(point.values.len()));
    let is_grouped = summary.points.iter().any(|point| group(point) != group(&summary.points[0]));
    summary.points.iter().fold(BarChart::new(&style.title, &style.value_label), |chart, point| {
        match point.values.last().filter(|_| is_grouped) {
            Some((key, value)) => chart.bar(&group(point), &format!("{key}={value}"), estimate(point)),
            None => chart.bar(&name_of(summary, point, None), "", estimate(point)),
        }
    })
}
