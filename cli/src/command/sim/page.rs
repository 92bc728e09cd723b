//! A run as an HTML report.

use anyhow::Result;
use hopcast_lab::Scenario;
use hopcast_lab::run::DetailedReport;

use super::{plots, tables};
use crate::command::report::{Page, score_figures};

pub fn build(run: &DetailedReport, scenario: &Scenario) -> Result<Page> {
    let (report, first) = (&run.report, run.report.streams.first());
    let mut page = Page::new("Simulation", &tables::caption(report));
    for warning in &run.warnings {
        page.text(&format!("Warning: {warning}."));
    }
    if let Some(first) = first {
        page.figures(score_figures(&first.score));
    }
    page.plots(&plots::all(report, scenario));
    for table in tables::tables(run) {
        page.table(&table.rows[0], &table.rows[1..]);
    }
    page.text(&tables::costs(report).join(" "));
    if let Some(first) = first {
        page.worst_frames(&first.worst, &first.video)?;
    }
    Ok(page)
}
