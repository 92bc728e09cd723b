//! A sweep's results as tables, JSON, CSV, plots and a page.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use hopcast_lab::Mode;
use hopcast_lab::input::nearest;
use hopcast_lab::sweep::{Baseline, Differences, Point, RunRecord, Summary, write_streams_csv};
use serde::Serialize;
use tracing::warn;

use super::plots::Plotter;
use crate::command::output;
use crate::command::report::{Page, Plots};
use crate::command::sim::{ESTIMATE_NOTE, aligned};
use crate::overwrite::{Overwrite, refuse_same_file};

/// How many different warnings are shown. Each run's are in its journal.
const MAX_WARNINGS: usize = 3;

#[derive(clap::Args)]
pub struct OutputFlags {
    /// The measures for the table and the plots; JSON and CSV have them all
    #[arg(long, value_name = "MEASURE,...", value_delimiter = ',')]
    #[arg(default_value = "psnr,mos,spoiled_pct,transit_ms,bitrate_kbps,airtime_pct")]
    show: Vec<String>,
    /// Also give differences from this policy, scenario or varied value, seed by seed: etx, or latency_ms=200
    #[arg(long, value_name = "[KEY=]VALUE")]
    pub baseline: Option<Baseline>,
    /// Print the means and every run as JSON
    #[arg(long)]
    json: bool,
    /// Write a row for each combination: means, and their 95% confidence intervals
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a row for each run
    #[arg(long, value_name = "FILE")]
    runs_csv: Option<PathBuf>,
    /// Write a row for each stream of each run
    #[arg(long, value_name = "FILE")]
    streams_csv: Option<PathBuf>,
    /// Write a row for each combination's differences from the baseline
    #[arg(long, value_name = "FILE", requires = "baseline")]
    differences_csv: Option<PathBuf>,
    /// Write each plot as an SVG file in this folder
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
    /// Write the tables and plots as one HTML file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    overwrite: Overwrite,
}

/// What the first release's journals do not say is left out.
#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode: Option<Mode>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scores_are_estimates: Option<bool>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    warnings: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    differences: Option<&'a [Point]>,
}

/// A row of headings and then one for each point, with a sentence that says what they are.
struct Table {
    rows: Vec<Vec<String>>,
    caption: String,
}

impl OutputFlags {
    /// Checks the output files before the sweep runs, so that a mistake wastes no runs.
    pub fn check<'a>(&self, inputs: impl Iterator<Item = &'a PathBuf> + Clone) -> Result<()> {
        let files = [&self.csv, &self.runs_csv, &self.streams_csv, &self.differences_csv, &self.html];
        let files: Vec<_> = files.into_iter().flatten().collect();
        for (at, file) in files.iter().enumerate() {
            inputs.clone().try_for_each(|input| refuse_same_file(file, input))?;
            self.overwrite.check(file)?;
            if files[..at].contains(file) {
                bail!("{} is named for two outputs: give each its own file", file.display());
            }
        }
        self.plots.iter().try_for_each(|folder| Plots::check(folder, self.overwrite))
    }

    pub fn write(&self, mut runs: Vec<RunRecord>) -> Result<()> {
        runs.sort_by_key(|run| run.outcome.run);
        if self.streams_csv.is_some() && runs.iter().any(|run| run.mode.is_none()) {
            bail!("the hopcast that ran this sweep kept no streams for --streams-csv: run it again");
        }
        let summary = &Summary::of(runs.iter().map(|run| run.outcome.clone()).collect());
        let differences =
            self.baseline.as_ref().map(|baseline| Differences::of(summary, baseline)).transpose()?;
        let (mode, warnings) = (runs.first().and_then(|run| run.mode), warnings(&runs));
        let is_fast = mode == Some(Mode::Fast);
        warnings.iter().for_each(|warning| warn!("{warning}"));
        self.warn_of_unknown_measures(summary, is_fast);
        let tables = self.tables(summary, differences.as_ref(), is_fast);
        if self.json {
            output::print_json(&Json {
                summary,
                mode,
                scores_are_estimates: mode.map(|_| is_fast),
                warnings: &warnings,
                baseline: differences.as_ref().map(|it| it.baseline.as_str()),
                differences: differences.as_ref().map(|it| &it.summary.points[..]),
            })?;
        } else {
            let text = |table: &Table| {
                format!("{}\n{}", aligned(&table.rows, summary.headings().count()), table.caption)
            };
            output::print(tables.iter().map(text).collect::<Vec<_>>().join("\n\n"))?;
        }
        self.write_csv(&self.csv, |file| summary.write_csv(file))?;
        self.write_csv(&self.runs_csv, |file| summary.write_runs_csv(file))?;
        self.write_csv(&self.streams_csv, |file| write_streams_csv(&runs, file))?;
        if let Some(differences) = &differences {
            self.write_csv(&self.differences_csv, |file| differences.summary.write_csv(file))?;
        }
        let plots =
            || Plotter { runs: &runs, summary, differences: differences.as_ref(), is_fast }.plots(&self.show);
        self.plots.iter().try_for_each(|folder| plots().save(folder, self.overwrite))?;
        self.html.iter().try_for_each(|path| page(&tables, &warnings, &plots()).save(path, self.overwrite))
    }

    fn write_csv(&self, path: &Option<PathBuf>, write: impl FnOnce(File) -> csv::Result<()>) -> Result<()> {
        let Some(path) = path else { return Ok(()) };
        write(self.overwrite.create(path)?).with_context(|| format!("cannot write {}", path.display()))
    }

    fn warn_of_unknown_measures(&self, summary: &Summary, is_fast: bool) {
        let known = summary.measure_names();
        for name in self.show.iter().filter(|name| !known.contains(name.as_str())) {
            if is_fast && name == "ssim" {
                warn!("no run measured `ssim`, which needs pictures: leave out --fast");
            } else {
                warn!(
                    "no run measured `{name}`: the nearest is `{}`",
                    nearest(name, known.clone()).unwrap_or_default()
                );
            }
        }
    }

    fn tables(&self, summary: &Summary, differences: Option<&Differences>, is_fast: bool) -> Vec<Table> {
        let mut caption = match summary.points.first().map_or(0, |point| point.seeds.len()) {
            1 => "One seed, so no confidence intervals.".to_owned(),
            seeds => format!("Means of {seeds} seeds, ± their 95% confidence intervals."),
        };
        if is_fast {
            caption = format!("{caption} {ESTIMATE_NOTE}");
        }
        let differences = differences.map(|Differences { baseline, summary, .. }| Table {
            rows: self.rows(summary, true),
            caption: format!("Differences from {baseline}, paired by seed."),
        });
        [Table { rows: self.rows(summary, false), caption }].into_iter().chain(differences).collect()
    }

    fn rows(&self, summary: &Summary, is_signed: bool) -> Vec<Vec<String>> {
        let cell = |point: &Point, name: &String| {
            let Some(estimate) = point.measures.get(name) else { return "-".to_owned() };
            let (mean, places) = (estimate.mean, if name == "ssim" { 4 } else { 2 });
            let mean = if is_signed { format!("{mean:+.places$}") } else { format!("{mean:.places$}") };
            estimate.ci95.map(|half_width| format!("{mean} ± {half_width:.places$}")).unwrap_or(mean)
        };
        let row = |point: &Point| {
            point.labels().map(str::to_owned).chain(self.show.iter().map(|name| cell(point, name))).collect()
        };
        let headings = summary.headings().map(str::to_owned).chain(self.show.clone()).collect();
        [headings].into_iter().chain(summary.points.iter().map(row)).collect()
    }
}

/// The first few of the runs' warnings, each once, and how many runs have one.
fn warnings(runs: &[RunRecord]) -> Vec<String> {
    let (mut seen, mut lines) = (Vec::new(), Vec::new());
    for (run, warning) in runs.iter().flat_map(|run| run.warnings.iter().map(move |it| (&run.outcome, it))) {
        if seen.len() < MAX_WARNINGS && !seen.contains(&warning) {
            seen.push(warning);
            lines.push(format!("{}, seed {}: {warning}", run.scenario, run.seed));
        }
    }
    let warned = runs.iter().filter(|run| !run.warnings.is_empty()).count();
    lines.extend(
        (warned > lines.len()).then(|| format!("{warned} of the {} runs have a warning", runs.len())),
    );
    lines
}

fn page(tables: &[Table], warnings: &[String], plots: &Plots) -> Page {
    let mut page = Page::new("Sweep", &tables[0].caption);
    for warning in warnings {
        page.text(&format!("Warning: {warning}."));
    }
    for (at, Table { rows, caption }) in tables.iter().enumerate() {
        if at > 0 {
            page.text(caption);
        }
        page.table(&rows[0], &rows[1..]);
    }
    page.plots(plots);
    page
}
