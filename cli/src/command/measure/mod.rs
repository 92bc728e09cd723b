//! `hopcast measure`: scores a received video against its source.

mod aligned;
mod laps;
mod page;
mod raw;
mod table;
mod text;
mod vmaf;

use std::path::PathBuf;

use anyhow::Result;
use hopcast_common::video::VideoFormat;
use hopcast_media::compare::{self, Alignment, Clip, Comparison, Findings, Progress, Summary};
use hopcast_media::metrics::Freeze;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use self::aligned::AlignedPair;
use self::laps::Lap;
pub use self::raw::RawFormat;
use self::vmaf::{Scorer, VmafScores};
use crate::command::output;
use crate::error::usage;
use crate::overwrite::{Overwrite, refuse_same_file};

#[derive(clap::Args)]
pub struct Args {
    /// The original video
    reference: PathBuf,
    /// What arrived: it may have lost, repeated or late frames, and another size or frame rate
    received: PathBuf,
    /// Print the score as JSON
    #[arg(long)]
    json: bool,
    /// Write each frame's scores as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a report with plots and the worst frames
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the two videos as they were scored, frame for frame, for other tools
    #[arg(long, num_args = 2, value_names = ["REFERENCE.y4m", "RECEIVED.y4m"], action = clap::ArgAction::Set)]
    aligned: Vec<PathBuf>,
    /// Score VMAF too, in a build with the `vmaf` feature
    #[arg(long)]
    vmaf: bool,
    /// The sender looped the reference: needed only if the recording lies within one lap
    #[arg(long = "loop")]
    looped: bool,
    /// The video as it was sent, so that MIV counts only what the network did
    #[arg(long, value_name = "FILE")]
    sent: Option<PathBuf>,
    /// Pair first frame with first, second with second, whatever they show
    #[arg(long)]
    by_position: bool,
    #[command(flatten)]
    raw: RawFormat,
    #[command(flatten)]
    overwrite: Overwrite,
}

/// What `--json` prints.
#[derive(Serialize)]
struct Report<'a> {
    version: u32,
    #[serde(flatten)]
    summary: &'a Summary,
    #[serde(flatten)]
    vmaf: Option<&'a VmafScores>,
    laps: &'a [Lap],
    alignment: &'a Findings,
    freezes: &'a [Freeze],
    reference: &'a VideoFormat,
    received: &'a VideoFormat,
    range_converted: bool,
}

pub fn run(args: Args) -> Result<()> {
    let scorer = args.vmaf.then(Scorer::new).transpose()?;
    check_outputs(&args)?;
    let reference = args.raw.clip(&args.reference, &args.received)?;
    let received = args.raw.clip(&args.received, &args.reference)?;
    let comparison = compare_with_progress(&reference, &received, &args)?;
    let against = |path| compare_with_progress(&reference, &args.raw.clip(path, &args.reference)?, &args);
    let sent = args.sent.as_deref().map(against).transpose()?.map(|sent| sent.frames);
    let summary = Summary::of(&comparison.frames, sent.as_deref());
    let vmaf = use_pictures(&reference, &received, &comparison, scorer, &args)?;
    let vmaf = vmaf.as_ref();
    let laps = Lap::all(&comparison.frames, vmaf);

    if let Some(path) = &args.csv {
        table::write(path, &comparison.frames, vmaf, args.overwrite)?;
    }
    if let Some(path) = &args.html {
        let names = format!("{} against {}", args.received.display(), args.reference.display());
        page::build(&names, &comparison, &summary, &laps, vmaf, sent.as_deref())?
            .save(path, args.overwrite)?;
    }
    if !args.json {
        return output::print(text::render(&comparison, &summary, &laps, vmaf, args.looped));
    }
    output::print_json(&Report {
        version: 1,
        summary: &summary,
        vmaf,
        laps: &laps,
        alignment: &comparison.findings,
        freezes: &comparison.freezes,
        reference: &comparison.source,
        received: &comparison.received,
        range_converted: comparison.range_converted,
    })
}

/// Fails before any work is done if a file could not be written, or would replace another of this command's.
fn check_outputs(args: &Args) -> Result<()> {
    let mut files = Vec::new();
    for path in args.csv.iter().chain(&args.html).chain(&args.aligned) {
        let mut inputs = [&args.reference, &args.received].into_iter().chain(&args.sent);
        inputs.try_for_each(|input| refuse_same_file(path, input))?;
        args.overwrite.check(path)?;
        let file = std::path::absolute(path)?;
        let is_device = path.exists() && !path.is_file();
        if files.contains(&file) && !is_device {
            return Err(usage(format!("{} is named for two outputs: give each its own", path.display())));
        }
        files.push(file);
    }
    Ok(())
}

/// Compares two videos, with a progress bar if stderr is a terminal.
fn compare_with_progress(reference: &Clip, received: &Clip, args: &Args) -> Result<Comparison> {
    let alignment = if args.by_position { Alignment::ByPosition } else { Alignment::ByContent };
    let bar = progress_bar()?;
    let report = |Progress { rereading, frames, total }| {
        if frames == 1 {
            bar.reset();
            bar.set_message(if rereading { "Scoring, realigned" } else { "Scoring" });
        }
        bar.set_length(total.unwrap_or(0).max(frames));
        bar.set_position(frames);
    };
    Ok(compare::compare_laps(reference, received, alignment, args.looped, report)?)
}

/// Reads the paired pictures once more, if the aligned pair or VMAF needs them.
fn use_pictures(
    reference: &Clip,
    received: &Clip,
    comparison: &Comparison,
    mut scorer: Option<Scorer>,
    args: &Args,
) -> Result<Option<VmafScores>> {
    if args.aligned.is_empty() && scorer.is_none() {
        return Ok(None);
    }
    let bar =
        progress_bar()?.with_message(if args.vmaf { "Scoring VMAF" } else { "Writing the aligned pair" });
    bar.set_length(comparison.frames.len() as u64);
    let mut pair = AlignedPair::create(&args.aligned, &comparison.source, args.overwrite)?;
    compare::read_pairs(reference, received, comparison, |source, shown| {
        scorer.iter_mut().try_for_each(|scorer| scorer.add(source, shown))?;
        bar.inc(1);
        pair.write([source, shown])
    })?;
    scorer.map(Scorer::finish).transpose()
}

/// Drawn only on a terminal, and cleared when it is dropped.
fn progress_bar() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} frames, {eta} left")?;
    Ok(ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear))
}
