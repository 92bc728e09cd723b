//! `hopcast sweep`: many runs of the lab, and their means.

mod plots;
mod results;
mod units;

use std::num::NonZero;
use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result};
use hopcast_lab::ClipCache;
use hopcast_lab::sweep::{Axis, Journal, RunRecord, Seeds, Shard, Sweep, SweepError, all_cores};
use hopcast_routing::policy::{self, Policy};
use indicatif::{ProgressBar, ProgressStyle};
use tracing::info;

use crate::command::sim::ScenarioFlags;
use crate::stop::Stop;
use results::OutputFlags;

#[derive(clap::Args)]
pub struct Args {
    /// Built-in scenarios' names, or files
    #[arg(value_name = "SCENARIO", required_unless_present = "merge")]
    scenarios: Vec<PathBuf>,
    /// The policies to compare
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = policy::by_name)]
    policy: Vec<&'static Policy>,
    /// A value of the scenario to vary, like latency_ms=80,200,1000
    #[arg(long, value_name = "KEY=VALUE,...")]
    vary: Vec<Axis>,
    /// How many seeds, or which: 10, 11-20 or 3,7
    #[arg(long, default_value = "5")]
    seeds: Seeds,
    #[command(flatten)]
    flags: ScenarioFlags,
    /// How many runs to do at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Keep each finished run in this folder [default: in the user's cache, until the sweep ends]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// Do only the Kth of N equal parts of the sweep
    #[arg(long, value_name = "K/N", requires = "dir")]
    #[arg(conflicts_with_all = ["json", "csv", "runs_csv", "streams_csv", "differences_csv", "plots", "html"])]
    shard: Option<Shard>,
    /// Run nothing, and sum up the shards in these folders or files
    #[arg(long, value_name = "FOLDER", num_args = 1..)]
    #[arg(conflicts_with_all = ["scenarios", "policy", "vary", "seeds", "dir", "shard", "ScenarioFlags"])]
    merge: Vec<PathBuf>,
    #[command(flatten)]
    outputs: OutputFlags,
}

pub fn run(args: Args) -> Result<()> {
    args.outputs.check(args.scenarios.iter().chain(&args.flags.clip).chain(&args.merge))?;
    if !args.merge.is_empty() {
        return args.outputs.write(Journal::merge_detailed(&args.merge)?);
    }
    let (sweep, clips) = (args.sweep()?, ClipCache::default());
    args.outputs.baseline.iter().try_for_each(|baseline| sweep.check_baseline(baseline))?;
    let fingerprint = sweep.fingerprint(&clips)?;
    let folder = args.dir.clone().unwrap_or_else(|| cache_folder(&fingerprint));
    let shard = args.shard.unwrap_or(Shard::WHOLE);
    let mut runs = sweep.runs()?;
    let (mut journal, mut records) = Journal::open_detailed(&folder, &fingerprint, runs.len(), shard)?;
    runs.retain(|run| shard.has(*run));
    records.extend(run_pending(&sweep, &clips, &runs, &records, &mut journal, args.jobs)?);
    if args.shard.is_some() {
        info!("shard {shard} is done; when all are: hopcast sweep --merge {}", folder.display());
        return Ok(());
    }
    args.outputs.write(records)?;
    if args.dir.is_none() {
        fs::remove_dir_all(&folder).with_context(|| format!("cannot remove {}", folder.display()))?;
    }
    Ok(())
}

impl Args {
    fn sweep(&self) -> Result<Sweep> {
        let scenarios = self.scenarios.iter().map(|name| self.flags.open(name)).collect::<Result<_>>()?;
        let mut axes = self.vary.clone();
        if !self.policy.is_empty() {
            axes.push(Axis::new("policy", self.policy.iter().map(|policy| policy.name)));
        }
        Ok(Sweep { scenarios, axes, seeds: self.seeds.0.clone(), mode: self.flags.mode() })
    }
}

/// Does those of `runs` that are not in `done`, which must be sorted.
fn run_pending(
    sweep: &Sweep,
    clips: &ClipCache,
    runs: &[usize],
    done: &[RunRecord],
    journal: &mut Journal,
    jobs: Option<NonZero<usize>>,
) -> Result<Vec<RunRecord>> {
    let is_pending = |run: &usize| done.binary_search_by_key(run, |record| record.outcome.run).is_err();
    let pending: Vec<usize> = runs.iter().copied().filter(is_pending).collect();
    if pending.len() < runs.len() {
        info!("resuming: {} of {} runs are already done", runs.len() - pending.len(), runs.len());
    }
    let stop = Stop::on_signal()?;
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left")?;
    let progress = ProgressBar::new(pending.len() as u64).with_style(style);
    progress.tick();
    let records = sweep.run_detailed(clips, &pending, jobs.unwrap_or_else(all_cores), |record, _| {
        progress.inc(1);
        journal.record_detailed(record)?;
        if stop.is_requested() { Err(SweepError::Interrupted) } else { Ok(()) }
    });
    progress.finish_and_clear();
    Ok(records?)
}

/// Where the same command finds its runs again, unless hopcast has been rebuilt since.
fn cache_folder(fingerprint: &str) -> PathBuf {
    let cache = env::var_os("XDG_CACHE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache"))).unwrap_or_else(env::temp_dir);
    cache.join("hopcast").join(format!("sweep-{fingerprint}"))
}
