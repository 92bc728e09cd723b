//! One stream of a run: setting up its two ends, and reading them afterwards.

use std::sync::Arc;
use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::time::as_millis;
use hopcast_common::{Instant, Name, Size};
use hopcast_media::Result;
use hopcast_sender::{Sender, SenderConfig};

use super::{Quality, StreamReport, Traced, rounded};
use crate::scenario::StreamPlan;
use crate::studio::{Clip, Film, Shoot, Watch};
use crate::{Lab, Mode, Recorder, Scenario, StreamIndex, StreamSpec};

pub(super) struct Running {
    /// Its place among the scenario's streams.
    pub number: usize,
    index: StreamIndex,
    shoot: Arc<Shoot>,
}

impl Running {
    pub fn start(
        lab: &mut Lab,
        scenario: &Scenario,
        number: usize,
        clip: Arc<Clip>,
        mode: Mode,
        mut recorder: Option<Recorder>,
    ) -> Result<Self> {
        let plan = &scenario.streams[number];
        let frames = clip.frames_in(plan.until - plan.from);
        // Even a stream shorter than the time between frames has one to score.
        let scored = clip.frames_in(scenario.warm_up.saturating_sub(plan.from)).min(frames - 1)..frames;
        let shoot =
            Arc::new(Shoot { clip, mode, codec: plan.codec, start: Instant::ZERO + plan.from, scored });
        let source = scenario.mesh.nodes[plan.source].name.clone();
        let description = StreamDescription {
            source: source.clone(),
            name: plan.name.clone(),
            format: shoot.format(),
            latency: plan.latency,
            sound: false,
        };
        let watches = plan.to.iter().map(|_| Watch::new(&shoot, description.clone(), recorder.take()));
        let mut watches = watches.collect::<Result<Vec<_>>>()?.into_iter();
        let spec = StreamSpec {
            from: source,
            config: sender_config(scenario, plan),
            first_frame: Some(shoot.start),
        };
        let film = Film::new(&shoot, plan.max_bitrate)?;
        let index = lab.add_stream(spec, film, |_| watches.next().expect("one for each receiver"));
        Ok(Self { number, index, shoot })
    }

    /// What it has done since the call before. The first call starts the trace.
    pub fn trace(&self, lab: &mut Lab) -> Traced {
        let frames = self.film(lab).kept.replace(Vec::new()).unwrap_or_default();
        Traced { frames, sent: lab.packets_sent(self.index), received: lab.packets_received(self.index) }
    }

    fn film<'a>(&self, lab: &'a mut Lab) -> &'a mut Film {
        lab.camera(self.index).expect("the camera that it started with")
    }

    /// One report for each receiver of each stream, in the scenario's order.
    pub fn finish_all(mut all: Vec<Self>, lab: &mut Lab, scenario: &Scenario) -> Result<Vec<StreamReport>> {
        all.sort_by_key(|stream| stream.number);
        let reports =
            all.into_iter().map(|stream| stream.finish(lab, scenario)).collect::<Result<Vec<_>>>()?;
        Ok(reports.into_iter().flatten().collect())
    }

    fn finish(self, lab: &mut Lab, scenario: &Scenario) -> Result<Vec<StreamReport>> {
        let film = self.film(lab);
        film.failure.take().map_or(Ok(()), Err)?;
        let sizes = film.sizes.clone();
        let plan = &scenario.streams[self.number];
        receivers(scenario, plan).into_iter().map(|to| self.report(lab, scenario, to, &sizes)).collect()
    }

    fn report(
        &self,
        lab: &mut Lab,
        scenario: &Scenario,
        to: Name,
        sizes: &[Option<Size>],
    ) -> Result<StreamReport> {
        let (plan, Shoot { clip, scored, .. }) = (&scenario.streams[self.number], &*self.shoot);
        let (sender, receiver) =
            (lab.sender(self.index).map(Sender::stats), lab.stream_stats(self.index, to.as_str()));
        let watch: &mut Watch = lab.viewer(self.index, to.as_str()).expect("the viewer that it started with");
        watch.finish()?;
        let score = watch.scorer.score();
        let sizes = sizes.get(scored.start as usize..).unwrap_or_default();
        let kbps = |size: Size| rounded((size / clip.timestamp(score.frames)).as_kbps());
        Ok(StreamReport {
            name: plan.name.clone(),
            source: scenario.mesh.nodes[plan.source].name.clone(),
            to,
            policy: plan.policy.name,
            best_effort: plan.best_effort,
            codec: plan.codec,
            quality: Quality::of(&score, clip),
            median_delay_ms: median(&mut watch.delays).map(as_millis),
            bitrate_kbps: kbps(sizes.iter().flatten().copied().sum()),
            throughput_kbps: kbps(watch.received),
            frames_skipped: sizes.iter().filter(|size| size.is_none()).count(),
            sender,
            receiver,
            per_frame: None,
            start: plan.from,
            score,
            video: clip.format,
            frame_sizes: sizes.to_vec(),
            worst: watch.worst.clone(),
        })
    }
}

fn receivers(scenario: &Scenario, plan: &StreamPlan) -> Vec<Name> {
    plan.to.iter().map(|node| scenario.mesh.nodes[*node].name.clone()).collect()
}

fn sender_config(scenario: &Scenario, plan: &StreamPlan) -> SenderConfig {
    SenderConfig {
        stream: plan.name.clone(),
        direction: plan.direction,
        latency: plan.latency,
        max_bitrate: plan.max_bitrate,
        gop: plan.gop,
        policy: plan.policy,
        aids: plan.aids(),
        adaptive: plan.adaptive,
        tuning: plan.tuning,
        best_effort: plan.best_effort,
        ..SenderConfig::new(receivers(scenario, plan), 0)
    }
}

fn median(delays: &mut [Duration]) -> Option<Duration> {
    delays.sort();
    delays.get(delays.len() / 2).copied()
}
