//! `hopcast sim`: one run of the lab.

mod flags;
mod page;
mod plots;
mod tables;
mod traces;

use std::cell::RefCell;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use hopcast_lab::input::Setting;
use hopcast_lab::run::{DetailedReport, RunHooks};
use hopcast_lab::{ClipCache, Scenario, ScenarioFile, Seed, Setup, TraceFiles};
use hopcast_media::{Output, OutputOptions, OutputSpec};
use hopcast_routing::policy::{self, Policy};
use indicatif::{ProgressBar, ProgressStyle};
use tracing::{info, warn};

use crate::command::output;
use crate::command::report::Plots;
use crate::error::usage;
use crate::overwrite::{Overwrite, refuse_same_file};
use crate::stop::Stop;
pub use flags::ScenarioFlags;
pub use tables::{ESTIMATE_NOTE, aligned};
use traces::Traces;

#[derive(clap::Args)]
pub struct Args {
    /// A built-in scenario's name, a scenario file, or a mesh as CSV or NetJSON
    #[arg(required_unless_present = "list")]
    scenario: Option<PathBuf>,
    /// List the built-in scenarios
    #[arg(long, conflicts_with = "scenario")]
    list: bool,
    /// Print a built-in scenario's file instead of running it
    #[arg(long, requires = "scenario")]
    print: bool,
    /// How streams are routed and protected [default: the scenario's, or auto]
    #[arg(long, value_name = "NAME", value_parser = policy::by_name)]
    policy: Option<&'static Policy>,
    /// Decides everything random
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    flags: ScenarioFlags,
    /// Record what the first stream's viewer saw: .mp4, .mkv, .y4m, .png, or - for Y4M on stdout
    #[arg(long = "output", value_name = "FILE", conflicts_with = "fast")]
    outputs: Vec<OutputSpec>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// List every frame's score in the JSON
    #[arg(long, requires = "json")]
    per_frame: bool,
    /// Write the results, with plots and the worst frames, as one HTML file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write each plot as an SVG file in this folder
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
    /// Write every hop of every packet, every drop and every position as CSV
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write what each node sends and receives as pcapng, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Write EvalVid's trace and dumps of the first stream, and its coded video, in this folder
    #[arg(long, value_name = "FOLDER")]
    evalvid: Option<PathBuf>,
    /// Show on stderr what the nodes said
    #[arg(long)]
    log: bool,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let Some(name) = &args.scenario else { return list(args.json) };
    if args.print {
        let text = ScenarioFile::built_in_text(&name.to_string_lossy());
        return output::print(text.context("--print takes a built-in scenario: see --list")?.trim_end());
    }
    let mut file = args.flags.open(name)?;
    if let Some(policy) = args.policy {
        file.set(&Setting::text("policy", policy.name))?;
    }
    let setup = file.set_up(Seed(args.seed))?;
    args.check_outputs(&setup.scenario)?;
    let mut run = args.simulate(&setup)?;
    if args.per_frame {
        run.report.list_frames();
    }
    for (at, node, text) in run.report.log.iter().filter(|_| args.log) {
        info!("{:8.3} s  {node}: {text}", at.as_secs_f64());
    }
    run.warnings.iter().for_each(|warning| warn!("{warning}"));
    if args.json {
        output::print_json(&run)?;
    } else if args.outputs.contains(&OutputSpec::Stdout) {
        eprintln!("{}", tables::text(&run));
    } else {
        output::print(tables::text(&run))?;
    }
    if let Some(folder) = &args.plots {
        plots::all(&run.report, &setup.scenario).save(folder, args.overwrite)?;
    }
    args.html.as_ref().map_or(Ok(()), |path| page::build(&run, &setup.scenario)?.save(path, args.overwrite))
}

fn list(json: bool) -> Result<()> {
    let files = ScenarioFile::built_in();
    if json {
        let scenarios: Vec<_> =
            files.map(|it| serde_json::json!({ "name": it.name(), "about": it.about() })).collect();
        return output::print_json(&serde_json::json!({ "version": 1, "scenarios": scenarios }));
    }
    output::print(aligned(
        &files.map(|file| vec![file.name().to_owned(), file.about()]).collect::<Vec<_>>(),
        2,
    ))
}

impl Args {
    fn check_outputs(&self, scenario: &Scenario) -> Result<()> {
        let is_live = |spec: &OutputSpec| spec.path().is_none() && *spec != OutputSpec::Stdout;
        if self.outputs.iter().any(is_live) {
            return Err(usage("the lab does not run in real time: give --output a file, and play that"));
        }
        if self.json && self.outputs.contains(&OutputSpec::Stdout) {
            return Err(usage("--json and --output - both need stdout: give --output a file"));
        }
        if scenario.streams.is_empty() && !self.outputs.is_empty() {
            return Err(usage("this scenario has no stream for --output to record"));
        }
        let files = [&self.html, &self.trace, &self.pcap].into_iter().flatten().map(PathBuf::as_path);
        let all: Vec<_> = self.outputs.iter().filter_map(OutputSpec::path).chain(files.clone()).collect();
        for (at, path) in all.iter().enumerate() {
            let mut inputs = self.scenario.iter().chain(&scenario.video.clip);
            inputs.try_for_each(|input| refuse_same_file(path, input))?;
            if all[..at].contains(path) {
                bail!("{} is named for two outputs: give each its own file", path.display());
            }
        }
        self.plots.iter().try_for_each(|folder| Plots::check(folder, self.overwrite))?;
        files.into_iter().try_for_each(|path| self.overwrite.check(path))
    }

    fn trace_files(&self, scenario: &Scenario) -> Result<TraceFiles> {
        let create =
            |path: &PathBuf| self.overwrite.create(path).map(|file| Box::new(file) as Box<dyn Write>);
        let [table, pcap] = [&self.trace, &self.pcap].map(|path| path.as_ref().map(create).transpose());
        TraceFiles::new(&scenario.mesh, table?, pcap?).with_context(|| self.cannot_trace())
    }

    fn cannot_trace(&self) -> String {
        let paths: Vec<_> = self.trace.iter().chain(&self.pcap).map(|path| path.to_string_lossy()).collect();
        format!("cannot write {}", paths.join(" or "))
    }

    fn simulate(&self, setup: &Setup) -> Result<DetailedReport> {
        let stop = Stop::on_signal()?;
        let options = OutputOptions { overwrite: self.overwrite.allowed, ..OutputOptions::default() };
        let outputs =
            self.outputs.iter().map(|spec| Output::open(spec, &options)).collect::<Result<Vec<_>, _>>()?;
        let outputs = Rc::new(RefCell::new(outputs));
        let progress =
            ProgressBar::new(100).with_style(ProgressStyle::with_template("{wide_bar} {percent}%")?);
        let writing = outputs.clone();
        let create = |folder| Traces::create(folder, &setup.scenario, self.flags.mode(), self.overwrite);
        let mut traces = self.evalvid.as_deref().map(create).transpose()?;
        let mut tracer = traces.as_mut().map(|traces| |traced| traces.add(&traced));
        let hooks = RunHooks {
            recorder: Some(Box::new(move |step, shown| {
                writing.borrow_mut().iter_mut().try_for_each(|output| output.write(step, shown))
            })),
            progress: Some(&|share| {
                progress.set_position((100.0 * share) as u64);
                if stop.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            }),
            tracer: tracer.as_mut().map(|tracer| tracer as _),
        };
        let mut files = self.trace_files(&setup.scenario)?;
        let report = setup.run_detailed(&ClipCache::default(), self.flags.mode(), hooks, &mut files);
        progress.finish_and_clear();
        // An interrupted run still leaves recordings that play.
        let recorded = outputs.take().into_iter().try_for_each(Output::finish);
        let traced = files.finish().with_context(|| self.cannot_trace());
        let report = report?;
        recorded.map_err(Into::into).and(traced)?;
        traces.map(Traces::finish).transpose()?;
        Ok(report)
    }
}
