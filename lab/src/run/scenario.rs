//! A scenario that is ready to run, and its run loop.

use std::time::Duration;

use hopcast_common::{Instant, micros, secs};

use super::cbr::{self, CbrFlow};
use super::detailed::beyond_the_model;
use super::settling::{MAX_LEAD_IN, SettlingMonitor, time_to_settle};
use super::start::Start;
use super::stream::{ActiveStream, stream_video};
use super::{
    AirReport, DetailedReport, FlowReport, NodeDrops, RelayTotals, Report, RunError, RunHooks, VERSION,
};
use crate::mesh::{BadMesh, Change, Hardware, NodeIndex};
use crate::pipeline::CachedClip;
use crate::plan::{StreamPlan, VideoSpec, Viewpoint};
use crate::trace::TraceFiles;
use crate::{ClipCache, Lab, Mesh, Mode, Seed};

/// The run goes on for this long after the last frame is due, so that the ends can settle their counts.
const DRAIN_TIME: Duration = secs(1);

/// Everything that decides one run.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// The file's name, without its folder or extension.
    pub name: String,
    /// Decides everything random.
    pub seed: Seed,
    /// The nodes and the air.
    pub mesh: Mesh,
    /// How long the run lasts, from time zero.
    pub length: Duration,
    /// Nothing before this time is scored.
    pub warm_up: Duration,
    /// What every stream shows.
    pub video: VideoSpec,
    /// Who sends video to whom.
    pub streams: Vec<StreamPlan>,
    /// Its viewers' viewpoints over time.
    pub viewpoints: Vec<Viewpoint>,
}

/// A scenario, with what its file says of radios, hosts and routed links beyond what a [`Mesh`] holds.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The mesh and the video.
    pub scenario: Scenario,
    pub(crate) hardware: Hardware,
    pub(crate) start: Start,
    pub(crate) cbr: Vec<CbrFlow>,
    /// Doubts about how its files were read.
    pub(crate) warnings: Vec<String>,
}

/// Something to do at a set time. Simultaneous actions are done in the order of these variants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    SampleSettling,
    StartStream(usize),
    StartCbr(usize),
    SetViewpoint(usize),
    EndWarmUp,
    /// The node is about to lose power, and its counters with it.
    ReadCounters(NodeIndex),
    Progress,
    End,
}

impl Setup {
    /// Boots its mesh, with none of its streams.
    pub fn lab(&self) -> Result<Lab, BadMesh> {
        self.boot(false)
    }

    fn boot(&self, is_traced: bool) -> Result<Lab, BadMesh> {
        let Scenario { mesh, seed, .. } = &self.scenario;
        if !self.start.settled {
            return Lab::with_hardware(mesh, &self.hardware, *seed, is_traced);
        }
        // Time zero is fixed when the nodes boot, so a trial run finds how long before it they must.
        let boot = |lead_in, is_traced| {
            Lab::with_hardware(&Mesh { lead_in, ..mesh.clone() }, &self.hardware, *seed, is_traced)
        };
        boot(time_to_settle(boot(MAX_LEAD_IN, false)?) + self.start.sender_lead, is_traced)
    }

    /// Doubts about how its files were read, a line each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Runs it. The report depends on nothing but the setup and the mode.
    pub fn run(&self, clips: &ClipCache, mode: Mode, hooks: RunHooks<'_>) -> Result<Report, RunError> {
        Ok(self.run_detailed(clips, mode, hooks, &mut TraceFiles::default())?.report)
    }

    /// The same with a fuller report, writing any of `files` on the way.
    pub fn run_detailed(
        &self,
        clips: &ClipCache,
        mode: Mode,
        mut hooks: RunHooks<'_>,
        files: &mut TraceFiles,
    ) -> Result<DetailedReport, RunError> {
        let Scenario { mesh, length, warm_up, viewpoints, .. } = &self.scenario;
        let (plans, videos) = self.streams(clips)?;
        let mut lab = self.boot(!files.is_empty())?;
        let (mut active, mut settling) = (Vec::new(), SettlingMonitor::default());
        let (mut counters, mut cbr) = (Counters::new(mesh), Vec::new());
        for (at, action) in self.timeline(&plans, lab.now()) {
            lab.run_until(at)?;
            files.write(lab.take_records());
            match action {
                Action::SampleSettling => settling.sample(&lab),
                Action::StartStream(number) => {
                    let (plan, clip) = (&plans[number], videos[number].clone());
                    let video = stream_video(plan, clip, mode, self.hardware.preference, *warm_up);
                    let recorder = hooks.recorder.take_if(|_| number == 0);
                    active.push(ActiveStream::start(&mut lab, mesh, number, plan, video, recorder)?);
                }
                Action::StartCbr(number) => {
                    cbr.push((number, self.cbr[number].start(&mut lab, mesh, number)))
                }
                Action::SetViewpoint(number) => {
                    let viewpoint = &viewpoints[number];
                    lab.set_viewpoint(mesh.nodes[viewpoint.node].name.as_str(), viewpoint.direction);
                }
                Action::EndWarmUp => lab.restart_measuring(),
                Action::ReadCounters(node) => counters.read(&lab, mesh, node),
                Action::Progress => {
                    let share = at.as_secs_f64().max(0.0) / length.as_secs_f64();
                    if hooks.progress.is_some_and(|progress| progress(share).is_break()) {
                        return Err(RunError::Interrupted);
                    }
                }
                Action::End => break,
            }
            trace(&mut hooks, &mut lab, &active);
        }
        let network = lab.network();
        let (air, mut traffic) = (AirReport::of(network, *length - *warm_up), FlowReport::all(network, mesh));
        let losses = network.losses_by_node();
        let latency = plans.iter().map(|stream| stream.latency).chain(self.cbr.first().map(|_| cbr::LATENCY));
        let latency = latency.max().unwrap_or_default();
        lab.run_until(lab.now() + latency + DRAIN_TIME)?;
        trace(&mut hooks, &mut lab, &active);
        files.write(lab.take_records());
        cbr.sort_by_key(|&(number, _)| number);
        traffic.extend(cbr.into_iter().map(|(number, index)| self.cbr[number].report(&lab, mesh, index)));
        (0..mesh.nodes.len()).for_each(|node| counters.read(&lab, mesh, node));
        let (streams, ssim): (Vec<_>, _) =
            ActiveStream::finish_all(active, &mut lab, mesh)?.into_iter().unzip();
        let report = Report {
            version: VERSION,
            scenario: self.scenario.name.clone(),
            seed: self.scenario.seed.0,
            mode,
            nodes: mesh.nodes.len(),
            seconds: length.as_secs_f64(),
            warm_up: warm_up.as_secs_f64(),
            quality: streams.first().map(|first| first.quality),
            streams,
            relays: counters.total,
            air,
            traffic,
            log: lab.log().to_vec(),
        };
        let settling = settling.verdict(self.start.settled);
        let doubts = [settling.warning(self.start.settled), beyond_the_model(&report)];
        let warnings = self.warnings.iter().cloned().chain(doubts.into_iter().flatten()).collect();
        let drops = NodeDrops::all(mesh, counters.by_node, losses);
        Ok(DetailedReport { report, ssim, settling, drops, warnings })
    }

    /// The streams at their phases, and the clip of each.
    fn streams(&self, clips: &ClipCache) -> Result<(Vec<StreamPlan>, Vec<CachedClip>), RunError> {
        let Scenario { streams, video, length, seed, .. } = &self.scenario;
        let videos = streams.iter().map(|plan| clips.load(&plan.video(video), *length));
        let videos = videos.collect::<Result<Vec<_>, _>>()?;
        let intervals: Vec<_> = videos.iter().map(|it| it.clip.format.frame_interval()).collect();
        Ok((self.start.staggered(*seed, streams, &intervals), videos))
    }

    fn timeline(&self, streams: &[StreamPlan], boot: Instant) -> Vec<(Instant, Action)> {
        let Scenario { mesh, length, warm_up, viewpoints, .. } = &self.scenario;
        let mut timeline =
            vec![(Instant::ZERO + *warm_up, Action::EndWarmUp), (Instant::ZERO + *length, Action::End)];
        for (number, stream) in streams.iter().enumerate() {
            let at = boot.max(Instant::ZERO + stream.from - self.start.sender_lead);
            timeline.push((at, Action::StartStream(number)));
        }
        for (number, flow) in self.cbr.iter().enumerate() {
            timeline.push((
                boot.max(Instant::ZERO + flow.from - self.start.sender_lead),
                Action::StartCbr(number),
            ));
        }
        for (number, viewpoint) in viewpoints.iter().enumerate() {
            timeline.push((Instant::ZERO + viewpoint.at, Action::SetViewpoint(number)));
        }
        for event in &mesh.events {
            if let Change::PowerOff(node) = event.change {
                timeline.push((boot.max(Instant::ZERO + event.at - micros(1)), Action::ReadCounters(node)));
            }
        }
        for second in 0..=Instant::ZERO.since(boot).as_secs_f64().ceil() as u64 {
            let at = Instant::ZERO.min(boot + secs(second));
            timeline.extend([(at, Action::SampleSettling), (at, Action::Progress)]);
        }
        timeline
            .extend((1..=length.as_secs()).map(|second| (Instant::ZERO + secs(second), Action::Progress)));
        timeline.sort();
        timeline
    }
}

impl Scenario {
    /// Runs it. The report depends on nothing but the scenario and the mode.
    pub fn run(&self, clips: &ClipCache, mode: Mode, hooks: RunHooks<'_>) -> Result<Report, RunError> {
        let (hardware, start, cbr, warnings) = Default::default();
        Setup { scenario: self.clone(), hardware, start, cbr, warnings }.run(clips, mode, hooks)
    }

    /// Whether the first stream's packets can be told apart at its receiver: it shares that with no
    /// other stream, and neither end loses power and starts counting again.
    pub fn can_be_traced(&self) -> bool {
        let Some((first, others)) = self.streams.split_first() else { return false };
        let restarts = [first.source, first.to[0]].map(Change::PowerOff);
        !others.iter().any(|other| other.to.contains(&first.to[0]))
            && !self.mesh.events.iter().any(|event| restarts.contains(&event.change))
    }
}

/// The nodes' counters, added up over each one's restarts.
struct Counters {
    total: RelayTotals,
    by_node: Vec<RelayTotals>,
}

impl Counters {
    fn new(mesh: &Mesh) -> Self {
        Self { total: RelayTotals::default(), by_node: vec![RelayTotals::default(); mesh.nodes.len()] }
    }

    fn read(&mut self, lab: &Lab, mesh: &Mesh, index: NodeIndex) {
        let node = lab.node(mesh.nodes[index].name.as_str());
        self.total.extend(node);
        self.by_node[index].extend(node);
    }
}

/// Gives the tracer, if there is one, what the first stream has done since the previous call.
fn trace(hooks: &mut RunHooks<'_>, lab: &mut Lab, active: &[ActiveStream<'_>]) {
    if let (Some(tracer), Some(first)) = (&mut hooks.tracer, active.iter().find(|stream| stream.number == 0))
    {
        tracer(first.trace(lab));
    }
}
