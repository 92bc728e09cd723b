//! `hopcast reproduce`: the papers' experiments, and whether their claims hold.

mod tables;

use std::fs;
use std::io::Write;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hopcast_lab::input::Setting;
use hopcast_lab::reproduce::{Method, Paper, Reproduction, VERSION};
use hopcast_lab::sweep::{Seeds, all_cores};
use hopcast_lab::{ClipCache, Mode};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use tracing::info;

use crate::command::output;
use crate::overwrite::Overwrite;

/// The fewest that give a useful confidence interval.
const QUICK_SEEDS: u64 = 3;

#[derive(clap::Args)]
pub struct Args {
    /// papageorgiou, andreopoulos, cheng, moleme or malik; or its policy's name [default: all five]
    #[arg(value_name = "PAPER", value_parser = Paper::named)]
    papers: Vec<Paper>,
    /// Use three seeds
    #[arg(long, conflicts_with = "seeds")]
    quick: bool,
    /// How many seeds, or which: 10, 11-20 or 3,7
    #[arg(long, default_value = "10")]
    seeds: Seeds,
    /// The video to send, scaled to each paper's size [default: generated video]
    #[arg(long, value_name = "FILE")]
    clip: Option<PathBuf>,
    /// Encode and decode every frame, instead of replaying frame sizes and estimating scores
    #[arg(long)]
    decode: bool,
    /// Where to write each paper's page of tables and plots, its runs as CSV, and its scenario files
    #[arg(long, value_name = "FOLDER", default_value = "reproduction")]
    dir: PathBuf,
    /// How many runs to do at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let is_wanted =
        |paper: &Paper| args.papers.is_empty() || args.papers.iter().any(|it| it.name == paper.name);
    let (papers, method): (Vec<_>, _) = (Paper::all().filter(is_wanted).collect(), args.method());
    fs::create_dir_all(&args.dir)
        .with_context(|| format!("cannot make the folder {}", args.dir.display()))?;
    papers.iter().flat_map(|paper| args.files(paper)).try_for_each(|path| args.overwrite.check(&path))?;

    let runs = papers.iter().map(Paper::runs_per_seed).sum::<usize>() * method.seeds.len();
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs")?;
    let (progress, clips) = (ProgressBar::new(runs as u64).with_style(style), ClipCache::default());
    let mut all = Vec::new();
    for paper in &papers {
        let results = paper.reproduce(&clips, &method, || progress.inc(1))?;
        args.save(paper, &results, &method)?;
        if !args.json {
            progress.suspend(|| output::print(tables::text(paper, &results, &method)))?;
        }
        all.push(as_json(paper, &results)?);
    }
    progress.finish_and_clear();
    info!("the tables and plots are in {}", args.dir.display());
    if args.json {
        output::print_json(
            &json!({ "version": VERSION, "seeds": method.seeds, "mode": method.mode, "papers": all }),
        )?;
    }
    Ok(())
}

/// With `far_larger` beside each claim's verdict.
fn as_json(paper: &Paper, results: &Reproduction) -> Result<Value> {
    let mut json = serde_json::to_value(results)?;
    for (at, finding) in results.claims.iter().enumerate() {
        json["claims"][at]["far_larger"] = paper.is_far_exceeded_by(finding).into();
    }
    Ok(json)
}

impl Args {
    fn method(&self) -> Method {
        Method {
            seeds: if self.quick { (1..=QUICK_SEEDS).collect() } else { self.seeds.0.clone() },
            mode: if self.decode { Mode::Full } else { Mode::Fast },
            settings: self
                .clip
                .iter()
                .map(|clip| Setting::text("video.clip", &clip.to_string_lossy()))
                .collect(),
            jobs: self.jobs.unwrap_or_else(all_cores),
        }
    }

    fn path(&self, name: &str, extension: &str) -> PathBuf {
        self.dir.join(name).with_extension(extension)
    }

    fn files(&self, paper: &Paper) -> impl Iterator<Item = PathBuf> {
        let scenarios = paper.scenario_files().into_iter().map(|(name, _)| self.path(name, "toml"));
        scenarios.chain(["html", "csv"].map(|extension| self.path(paper.name, extension)))
    }

    fn save(&self, paper: &Paper, results: &Reproduction, method: &Method) -> Result<()> {
        let cannot_write = |path: &Path| format!("cannot write {}", path.display());
        for (name, text) in paper.scenario_files() {
            let path = self.path(name, "toml");
            self.overwrite.create(&path)?.write_all(text.as_bytes()).with_context(|| cannot_write(&path))?;
        }
        let path = self.path(paper.name, "csv");
        results.summary.write_runs_csv(self.overwrite.create(&path)?).with_context(|| cannot_write(&path))?;
        tables::page(paper, results, method).save(&self.path(paper.name, "html"), self.overwrite)
    }
}
