//! What is noted while a stream plays, for `--html` and `--evalvid`.

use anyhow::Result;
use hopcast_common::StreamId;
use hopcast_receiver::Receiver;

use super::Options;
use super::page::History;
use crate::evalvid::{Clock, Dump};
use crate::node::RunningNode;

#[derive(Default)]
pub struct Logbook {
    pub history: History,
    /// Why the dump is incomplete, if it is. That is no reason to stop the video.
    pub failure: Option<anyhow::Error>,
    first: Option<StreamId>,
    dump: Option<Dump>,
}

impl Logbook {
    pub fn open(options: &Options, node: &RunningNode<Receiver>) -> Result<Self> {
        let Some(folder) = &options.evalvid else { return Ok(Self::default()) };
        let clock = node.with(|host, now| {
            host.app.trace_packets();
            Clock::wall(now)
        });
        Ok(Self { dump: Some(Dump::of_receiver(folder, clock, options.overwrite)?), ..Self::default() })
    }

    /// Notes what has happened since the last call.
    pub fn update(&mut self, node: &RunningNode<Receiver>, playing: Option<StreamId>) {
        self.first = self.first.or(playing);
        if let Some(id) = playing.filter(|_| playing == self.first) {
            self.history.sample(|| node.with(|host, _| host.app.stats(id)));
        }
        if let Some(dump) = self.dump.as_mut().filter(|_| self.failure.is_none()) {
            let packets: Vec<_> = node.with(|host, _| std::iter::from_fn(|| host.app.poll_trace()).collect());
            self.failure = dump.add(&packets).err();
        }
    }
}
