//! Following one stream's packets.

use std::iter::from_fn;

use hopcast_common::playout::PacketTrace;

use super::machine::Machine;
use super::{Lab, StreamIndex};

impl Lab {
    /// The packets that a stream's sender has sent since the call before. The first call starts the trace.
    pub fn packets_sent(&mut self, stream: StreamIndex) -> Vec<PacketTrace> {
        let Machine { host, clock, .. } = &mut self.machines[self.streams[stream.0].from];
        let Some(sender) = host.as_mut().and_then(|host| host.app.sender(stream)) else { return Vec::new() };
        sender.trace_packets();
        from_fn(|| sender.poll_trace())
            .map(|packet| PacketTrace { at: clock.when(packet.at), ..packet })
            .collect()
    }

    /// Likewise, the packets that have reached its first receiver, which must have no other stream.
    pub fn packets_received(&mut self, stream: StreamIndex) -> Vec<PacketTrace> {
        let Some(screen) = self.streams[stream.0].screens.first() else { return Vec::new() };
        let Machine { host, clock, .. } = &mut self.machines[screen.node];
        let Some(receiver) = host.as_mut().and_then(|host| host.app.receiver.as_mut()) else {
            return Vec::new();
        };
        receiver.trace_packets();
        let Some(id) = receiver.streams().next() else { return Vec::new() };
        from_fn(|| receiver.poll_trace(id))
            .map(|packet| PacketTrace { at: clock.when(packet.at), ..packet })
            .collect()
    }
}
