//! What is noted of the first stream that is played, for `--html` and `--evalvid`.

use anyhow::Result;
use hopcast_common::StreamId;

use super::Options;
use super::page::History;
use crate::evalvid::{Clock, Dump};
use crate::station::Station;

#[derive(Default)]
pub struct Logbook {
    pub history: History,
    /// Why the dump is incomplete, if it is. That is no reason to stop the video.
    pub failure: Option<anyhow::Error>,
    dump: Option<Dump>,
}

impl Logbook {
    pub fn open(options: &Options, node: &Station) -> Result<Self> {
        let Some(folder) = &options.evalvid else { return Ok(Self::default()) };
        let clock = node.with_receiver(|receiver, now| {
            receiver.trace_packets();
            Clock::wall(now)
        });
        Ok(Self { dump: Some(Dump::of_receiver(folder, clock, options.overwrite)?), ..Self::default() })
    }

    /// Notes what has happened to the `first` stream since the last call.
    pub fn update(&mut self, node: &Station, first: Option<StreamId>, playing: Option<StreamId>) {
        let Some(first) = first else { return };
        if playing == Some(first) {
            self.history.sample(|| node.with_receiver(|receiver, _| receiver.stats(first)));
        }
        if let Some(dump) = self.dump.as_mut().filter(|_| self.failure.is_none()) {
            let packets: Vec<_> =
                node.with_receiver(|receiver, _| std::iter::from_fn(|| receiver.poll_trace(first)).collect());
            self.failure = dump.add(&packets).err();
        }
    }
}
