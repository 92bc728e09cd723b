//! Many runs: every combination of some scenarios, some values and some seeds.
//!
//! ```no_run
//! # use hopcast_lab::{ClipCache, Mode, ScenarioFile, sweep::*};
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let sweep = Sweep {
//!     scenarios: vec![ScenarioFile::open("grid".as_ref())?],
//!     axes: vec![Axis::new("latency_ms", [80, 200])],
//!     seeds: (1..=10).collect(),
//!     mode: Mode::Fast,
//! };
//! let outcomes = sweep.run(&ClipCache::default(), &sweep.runs()?, all_cores(), |_, _| Ok(()))?;
//! println!("{:?}", Summary::of(outcomes).points[0].measures["psnr"]);
//! # Ok(()) }
//! ```

mod axis;
mod error;
mod fingerprint;
mod journal;
mod paired;
mod record;
mod streams_csv;
mod summary;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use crate::input::Setting;
use crate::run::{DetailedReport, RunError, RunHooks};
use crate::{ClipCache, Mode, Report, ScenarioFile, Seed, Setup, TraceFiles};
pub use axis::{Axis, MAX_RUNS, Seeds, Shard};
pub use error::SweepError;
pub use journal::Journal;
pub use paired::{Baseline, Differences};
pub use record::{Outcome, RunRecord, StreamRecord, VERSION};
pub use streams_csv::write_streams_csv;
pub use summary::{Estimate, Point, Summary};

/// What to run.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// The scenarios.
    pub scenarios: Vec<ScenarioFile>,
    /// What varies. The last axis varies fastest.
    pub axes: Vec<Axis>,
    /// Every combination runs once with each.
    pub seeds: Vec<u64>,
    /// How video is coded.
    pub mode: Mode,
}

/// One thread for each core that this process may use.
pub fn all_cores() -> NonZero<usize> {
    thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN)
}

impl Sweep {
    /// The number of every run.
    pub fn runs(&self) -> Result<Vec<usize>, SweepError> {
        if let Some(axis) = axis::repeated(&self.axes, Axis::key) {
            return Err(SweepError::Refused(format!(
                "`{}` is varied twice: give all its values at once",
                axis.key()
            )));
        }
        if let Some(file) = axis::repeated(&self.scenarios, ScenarioFile::name) {
            return Err(SweepError::Refused(format!(
                "two scenarios are called `{}`: rename one",
                file.name()
            )));
        }
        let sizes = self
            .axes
            .iter()
            .map(|axis| axis.settings().len())
            .chain([self.scenarios.len(), self.seeds.len()]);
        match sizes.fold(1, usize::saturating_mul) {
            count if count > MAX_RUNS => {
                Err(SweepError::Refused(format!("a sweep may have at most {MAX_RUNS} runs")))
            }
            count => Ok((0..count).collect()),
        }
    }

    /// Fails if `baseline` is not among what varies.
    pub fn check_baseline(&self, baseline: &Baseline) -> Result<(), SweepError> {
        let scenarios = ("scenario", self.scenarios.iter().map(|file| file.name().to_owned()).collect());
        let axes =
            self.axes.iter().map(|axis| (axis.key(), axis.settings().iter().map(Setting::value).collect()));
        baseline.find(&[scenarios].into_iter().chain(axes).collect::<Vec<_>>()).map(drop)
    }

    /// A hash of all that decides this sweep's results, the running program included. It does not depend on
    /// where its files are.
    pub fn fingerprint(&self, clips: &ClipCache) -> Result<String, SweepError> {
        let (mut hasher, mut videos) = (DefaultHasher::new(), Vec::new());
        (&self.seeds, self.mode).hash(&mut hasher);
        // Every seed, since each may have a mobility file of its own.
        for run in self.runs()? {
            let Setup { mut scenario, hardware, start, cbr, .. } = self.setup(run)?;
            for video in
                scenario.streams.iter().map(|stream| (stream.video(&scenario.video), scenario.length))
            {
                let known = videos.iter().position(|other| *other == video);
                known.hash(&mut hasher);
                if known.is_none() {
                    let clip =
                        clips.load(&video.0, video.1).map_err(|cause| self.failure(run, cause.into()))?;
                    clip.clip.digest(&mut hasher);
                    videos.push(video);
                }
            }
            scenario.video.clip = None;
            scenario.streams.iter_mut().for_each(|stream| stream.clip = None);
            format!("{scenario:?}{hardware:?}{start:?}{cbr:?}").hash(&mut hasher);
        }
        let build = fingerprint::build().map_err(|error| {
            SweepError::Refused(format!("cannot read this program, to tell its build: {error}"))
        })?;
        Ok(fingerprint::of(hasher.finish(), build))
    }

    /// Does `runs` on `jobs` threads, once all of them are known to be valid.
    ///
    /// `done` is called as each run ends, on the caller's thread, and may add measures of its own. After an
    /// error no run starts, but those under way still end and are passed to `done`.
    pub fn run(
        &self,
        clips: &ClipCache,
        runs: &[usize],
        jobs: NonZero<usize>,
        mut done: impl FnMut(&mut Outcome, &Report) -> Result<(), SweepError>,
    ) -> Result<Vec<Outcome>, SweepError> {
        let records =
            self.run_detailed(clips, runs, jobs, |record, run| done(&mut record.outcome, &run.report))?;
        Ok(records.into_iter().map(|record| record.outcome).collect())
    }

    /// The same, keeping more of each run.
    pub fn run_detailed(
        &self,
        clips: &ClipCache,
        runs: &[usize],
        jobs: NonZero<usize>,
        mut done: impl FnMut(&mut RunRecord, &DetailedReport) -> Result<(), SweepError>,
    ) -> Result<Vec<RunRecord>, SweepError> {
        runs.iter().try_for_each(|run| self.setup(*run).map(drop))?;
        let (next, (sender, results)) = (&AtomicUsize::new(0), mpsc::sync_channel(0));
        let (mut records, mut failure) = (Vec::new(), None);
        thread::scope(|scope| {
            for sender in vec![sender; jobs.get().min(runs.len())] {
                scope.spawn(move || {
                    while let Some(run) = runs.get(next.fetch_add(1, Ordering::Relaxed)) {
                        let _ = sender.send(self.run_one(clips, *run));
                    }
                });
            }
            for result in results {
                match result.and_then(|(mut record, report)| done(&mut record, &report).map(|()| record)) {
                    Ok(record) => records.push(record),
                    Err(error) => {
                        next.store(runs.len(), Ordering::Relaxed);
                        failure.get_or_insert(error);
                    }
                }
            }
        });
        records.sort_by_key(|record| record.outcome.run);
        failure.map_or(Ok(records), Err)
    }

    fn run_one(&self, clips: &ClipCache, run: usize) -> Result<(RunRecord, DetailedReport), SweepError> {
        let report =
            self.setup(run)?.run_detailed(clips, self.mode, RunHooks::default(), &mut TraceFiles::default());
        let report = report.map_err(|cause| self.failure(run, cause))?;
        let (file, settings, seed) = self.coordinates(run);
        let values = settings.iter().map(|setting| (setting.key().to_owned(), setting.value())).collect();
        let outcome =
            Outcome { run, scenario: file.name().to_owned(), values, seed, measures: report.measures() };
        Ok((RunRecord::new(outcome, &report), report))
    }

    /// A run's number is written in mixed radix: scenario, then each axis, then seed.
    fn coordinates(&self, run: usize) -> (&ScenarioFile, Vec<&Setting>, u64) {
        let mut rest = run / self.seeds.len();
        let mut settings = Vec::new();
        for values in self.axes.iter().rev().map(Axis::settings) {
            settings.insert(0, &values[rest % values.len()]);
            rest /= values.len();
        }
        (&self.scenarios[rest], settings, self.seeds[run % self.seeds.len()])
    }

    fn setup(&self, run: usize) -> Result<Setup, SweepError> {
        let (file, settings, seed) = self.coordinates(run);
        let mut file = file.clone();
        let set = settings.into_iter().try_for_each(|setting| file.set(setting));
        set.and_then(|()| file.set_up(Seed(seed))).map_err(|cause| self.failure(run, cause.into()))
    }

    fn failure(&self, run: usize, cause: RunError) -> SweepError {
        let (file, settings, seed) = self.coordinates(run);
        let values: String = settings.iter().map(|setting| format!(" {setting}")).collect();
        SweepError::Run { run: format!("{}{values}, seed {seed}", file.name()), cause }
    }
}
