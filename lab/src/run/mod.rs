//! One run of a scenario, from booting the nodes to the report.

mod air;
mod measures;
mod report;
mod stream;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::time::Duration;

use hopcast_common::playout::PacketTrace;
use hopcast_common::video::CodedFrame;
use hopcast_common::{Instant, micros, millis, secs};

use crate::input::InputError;
use crate::mesh::{BadMesh, Change, NodeIndex};
use crate::{Lab, Mode, Recorder, Scenario, Setup, Spin, Studio};
pub use air::{AirReport, FlowReport, Shares};
pub(crate) use measures::rounded;
pub use report::{Quality, RelayTotals, Report, StreamReport, VERSION};
use stream::Running;

/// A sender starts this long before its first frame, as on the testbed.
const SENDER_HEAD_START: Duration = millis(1500);

/// The run goes on for this long after the last frame is due, so that the ends can settle their counts.
const WINDING_DOWN: Duration = secs(1);

/// Why a run did not finish.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    /// The scenario has a mistake.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The mesh cannot be simulated.
    #[error(transparent)]
    Mesh(#[from] BadMesh),
    /// The video cannot be read, coded or recorded.
    #[error(transparent)]
    Video(#[from] hopcast_media::Error),
    /// A node has a bug.
    #[error(transparent)]
    Spin(#[from] Spin),
    /// [`Extras::progress`] called it off.
    #[error("interrupted before the end of the run, so there is no score")]
    Interrupted,
}

/// What else is wanted of a run. None of it changes what happens.
#[derive(Default)]
pub struct Extras<'a> {
    /// Is given what the first stream's first viewer sees. Only the full mode has pictures.
    pub recorder: Option<Recorder>,
    /// Hears how far the run has come, from 0 to 1, and may call it off.
    pub progress: Option<&'a dyn Fn(f64) -> ControlFlow<()>>,
    /// Is given the first stream's frames and packets, a second's worth at a time. See [`Scenario::can_be_traced`].
    pub tracer: Option<&'a mut dyn FnMut(Traced)>,
}

/// What the first stream has done lately, on the lab's clock.
pub struct Traced {
    /// The frames that were coded.
    pub frames: Vec<CodedFrame>,
    /// Their packets, as they left.
    pub sent: Vec<PacketTrace>,
    /// The packets that reached its first receiver.
    pub received: Vec<PacketTrace>,
}

impl Extras<'_> {
    fn trace(&mut self, lab: &mut Lab, running: &[Running]) {
        if let (Some(tracer), Some(first)) =
            (&mut self.tracer, running.iter().find(|stream| stream.number == 0))
        {
            tracer(first.trace(lab));
        }
    }
}

/// Something to do at a set time, in the order in which those that fall together are done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cue {
    StartStream(usize),
    Look(usize),
    EndWarmUp,
    /// The node is about to lose power, and its counters with it.
    ReadCounters(NodeIndex),
    Progress,
    End,
}

impl Setup {
    /// Runs it. The report depends on nothing but the setup and the mode.
    pub fn run(&self, studio: &Studio, mode: Mode, extras: Extras<'_>) -> Result<Report, RunError> {
        self.scenario.run_in(Lab::set_up(self)?, studio, mode, extras)
    }
}

impl Scenario {
    /// Runs it. The report depends on nothing but the scenario and the mode.
    pub fn run(&self, studio: &Studio, mode: Mode, extras: Extras<'_>) -> Result<Report, RunError> {
        self.run_in(Lab::new(&self.mesh, self.seed)?, studio, mode, extras)
    }

    fn run_in(
        &self,
        mut lab: Lab,
        studio: &Studio,
        mode: Mode,
        mut extras: Extras<'_>,
    ) -> Result<Report, RunError> {
        let (mut running, mut relays) = (Vec::new(), RelayTotals::default());
        for (at, cue) in self.cues(lab.now()) {
            lab.run_until(at)?;
            match cue {
                Cue::StartStream(number) => {
                    let clip = studio.clip(&self.streams[number].video(&self.video), self.length)?;
                    let recorder = extras.recorder.take_if(|_| number == 0);
                    running.push(Running::start(&mut lab, self, number, clip, mode, recorder)?);
                }
                Cue::Look(number) => {
                    let turn = &self.viewpoints[number];
                    lab.look(self.mesh.nodes[turn.node].name.as_str(), turn.direction);
                }
                Cue::EndWarmUp => lab.restart_measuring(),
                Cue::ReadCounters(node) => relays.extend(lab.node(self.mesh.nodes[node].name.as_str())),
                Cue::Progress => {
                    let share = at.as_secs_f64() / self.length.as_secs_f64();
                    if extras.progress.is_some_and(|tell| tell(share).is_break()) {
                        return Err(RunError::Interrupted);
                    }
                }
                Cue::End => break,
            }
            extras.trace(&mut lab, &running);
        }
        let (air, traffic) = (AirReport::of(&lab, self), FlowReport::all(&lab, self));
        let latency = self.streams.iter().map(|stream| stream.latency).max().unwrap_or_default();
        lab.run_until(lab.now() + latency + WINDING_DOWN)?;
        extras.trace(&mut lab, &running);
        relays.extend(lab.nodes().map(|(_, node)| node));
        let streams = Running::finish_all(running, &mut lab, self)?;
        Ok(Report {
            version: VERSION,
            scenario: self.name.clone(),
            seed: self.seed.0,
            mode,
            nodes: self.mesh.nodes.len(),
            seconds: self.length.as_secs_f64(),
            warm_up: self.warm_up.as_secs_f64(),
            quality: streams.first().map(|first| first.quality),
            streams,
            relays,
            air,
            traffic,
            log: lab.log().to_vec(),
        })
    }

    /// Whether the first stream's packets can be told apart at its receiver: it shares that with no
    /// other stream, and neither end loses power and starts counting again.
    pub fn can_be_traced(&self) -> bool {
        let Some((first, others)) = self.streams.split_first() else { return false };
        let restarts = [first.source, first.to[0]].map(Change::PowerOff);
        !others.iter().any(|other| other.to.contains(&first.to[0]))
            && !self.mesh.events.iter().any(|event| restarts.contains(&event.change))
    }

    fn cues(&self, boot: Instant) -> Vec<(Instant, Cue)> {
        let mut cues =
            vec![(Instant::ZERO + self.warm_up, Cue::EndWarmUp), (Instant::ZERO + self.length, Cue::End)];
        for (number, stream) in self.streams.iter().enumerate() {
            cues.push((boot.max(Instant::ZERO + stream.from - SENDER_HEAD_START), Cue::StartStream(number)));
        }
        cues.extend(
            self.viewpoints
                .iter()
                .zip(0..)
                .map(|(turn, number)| (Instant::ZERO + turn.at, Cue::Look(number))),
        );
        for event in &self.mesh.events {
            if let Change::PowerOff(node) = event.change {
                cues.push((boot.max(Instant::ZERO + event.at - micros(1)), Cue::ReadCounters(node)));
            }
        }
        cues.extend((0..=self.length.as_secs()).map(|second| (Instant::ZERO + secs(second), Cue::Progress)));
        cues.sort();
        cues
    }
}
