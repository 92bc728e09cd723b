//! One stream of a run: setting up its two ends, and reading them afterwards.

use std::sync::Arc;
use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::time::as_millis;
use hopcast_common::video::CodedFrame;
use hopcast_common::{Instant, Name, Size};
use hopcast_media::Preference;
use hopcast_media::Result;
use hopcast_sender::{Sender, SenderConfig};

use super::{Quality, StreamReport, Traced};
use crate::pipeline::{CachedClip, ClipCamera, ScoringViewer, StreamVideo};
use crate::plan::StreamPlan;
use crate::stats::{mean, rounded};
use crate::{Lab, Mesh, Mode, Recorder, StreamIndex, StreamSpec};

type Scored = (StreamReport, Option<f64>);

pub(super) struct ActiveStream<'a> {
    /// Its index among the scenario's streams.
    pub number: usize,
    plan: &'a StreamPlan,
    index: StreamIndex,
    video: Arc<StreamVideo>,
}

/// The video of a stream, of which the frames after `warm_up` are scored.
pub(super) fn stream_video(
    plan: &StreamPlan,
    cached: CachedClip,
    mode: Mode,
    preference: Option<Preference>,
    warm_up: Duration,
) -> Arc<StreamVideo> {
    let CachedClip { clip, ladder } = cached;
    let frames = clip.frames_in(plan.until - plan.from);
    // Even a stream shorter than the time between frames has one to score.
    let scored = clip.frames_in(warm_up.saturating_sub(plan.from)).min(frames - 1)..frames;
    Arc::new(StreamVideo {
        clip,
        ladder,
        mode,
        preference,
        codec: plan.codec,
        start: Instant::ZERO + plan.from,
        scored,
    })
}

impl<'a> ActiveStream<'a> {
    pub fn start(
        lab: &mut Lab,
        mesh: &Mesh,
        number: usize,
        plan: &'a StreamPlan,
        video: Arc<StreamVideo>,
        mut recorder: Option<Recorder>,
    ) -> Result<Self> {
        let source = mesh.nodes[plan.source].name.clone();
        let description = StreamDescription {
            source: source.clone(),
            name: plan.name.clone(),
            format: video.format(),
            latency: plan.latency,
            sound: false,
        };
        let viewers =
            plan.to.iter().map(|_| ScoringViewer::new(&video, description.clone(), recorder.take()));
        let mut viewers = viewers.collect::<Result<Vec<_>>>()?.into_iter();
        let spec =
            StreamSpec { from: source, config: sender_config(mesh, plan), first_frame: Some(video.start) };
        let camera = ClipCamera::new(&video, plan.max_bitrate)?;
        let index = lab.add_stream(spec, camera, |_| viewers.next().expect("one for each receiver"));
        Ok(Self { number, plan, index, video })
    }

    /// What it has done since the call before. The first call starts the trace.
    pub fn trace(&self, lab: &mut Lab) -> Traced {
        let (sent, received) = (lab.packets_sent(self.index), lab.packets_received(self.index));
        // A frame that is still in the encoder stays, to go with its packets.
        let coded = self.camera(lab).traced_frames.get_or_insert_default();
        let has_left =
            |frame: &mut CodedFrame| sent.last().is_some_and(|packet| frame.info.number <= packet.frame);
        Traced { frames: coded.extract_if(.., has_left).collect(), sent, received }
    }

    fn camera<'lab>(&self, lab: &'lab mut Lab) -> &'lab mut ClipCamera {
        lab.camera(self.index).expect("the camera that it started with")
    }

    /// A report and the SSIM for each receiver of each stream, in the scenario's order.
    pub fn finish_all(mut all: Vec<Self>, lab: &mut Lab, mesh: &Mesh) -> Result<Vec<Scored>> {
        all.sort_by_key(|stream| stream.number);
        let reports = all.into_iter().map(|stream| stream.finish(lab, mesh)).collect::<Result<Vec<_>>>()?;
        Ok(reports.into_iter().flatten().collect())
    }

    fn finish(self, lab: &mut Lab, mesh: &Mesh) -> Result<Vec<Scored>> {
        let camera = self.camera(lab);
        camera.failure.take().map_or(Ok(()), Err)?;
        let sizes = camera.sizes.clone();
        viewer_names(mesh, self.plan).into_iter().map(|to| self.report(lab, mesh, to, &sizes)).collect()
    }

    fn report(&self, lab: &mut Lab, mesh: &Mesh, to: Name, sizes: &[Option<Size>]) -> Result<Scored> {
        let (plan, StreamVideo { clip, scored, .. }) = (self.plan, &*self.video);
        let (sender, receiver) =
            (lab.sender(self.index).map(Sender::stats), lab.stream_stats(self.index, to.as_str()));
        let viewer: &mut ScoringViewer =
            lab.viewer(self.index, to.as_str()).expect("the viewer that it started with");
        viewer.finish()?;
        let score = viewer.scorer.score();
        let sizes = sizes.get(scored.start as usize..).unwrap_or_default();
        let kbps = |size: Size| rounded((size / clip.timestamp(score.frames)).as_kbps());
        let report = StreamReport {
            name: plan.name.clone(),
            source: mesh.nodes[plan.source].name.clone(),
            to,
            policy: plan.policy.name,
            best_effort: plan.best_effort,
            codec: plan.codec,
            quality: Quality::of(&score, clip),
            median_delay_ms: median(&mut viewer.delays).map(as_millis),
            bitrate_kbps: kbps(sizes.iter().flatten().copied().sum()),
            throughput_kbps: kbps(viewer.received),
            frames_skipped: sizes.iter().filter(|size| size.is_none()).count(),
            sender,
            receiver,
            per_frame: None,
            start: plan.from,
            score,
            video: clip.format,
            frame_sizes: sizes.to_vec(),
            worst: viewer.worst.clone(),
        };
        Ok((report, mean(viewer.ssims.iter().copied()).map(rounded)))
    }
}

fn viewer_names(mesh: &Mesh, plan: &StreamPlan) -> Vec<Name> {
    plan.to.iter().map(|node| mesh.nodes[*node].name.clone()).collect()
}

fn sender_config(mesh: &Mesh, plan: &StreamPlan) -> SenderConfig {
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
        ..SenderConfig::new(viewer_names(mesh, plan), 0)
    }
}

fn median(delays: &mut [Duration]) -> Option<Duration> {
    delays.sort();
    delays.get(delays.len() / 2).copied()
}
