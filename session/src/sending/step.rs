//! What a frame loop asks of its driver, and tells it.

use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::coding::FramePlan;
use hopcast_common::video::CodedFrame;
use hopcast_sender::FrameTooLarge;

/// What the driver of a frame loop is to do next.
#[derive(Debug)]
pub enum Step<P> {
    /// Push the source's next frame.
    NeedFrame,
    /// A stored frame is held until the viewers answer. Push nothing, and poll again in a while.
    AwaitViewers,
    /// Poll again at this time.
    WaitUntil(Instant),
    /// Encode the picture, and [submit](crate::FrameLoop::submit) the result.
    Encode(EncodeJob<P>),
    /// A frame has been sent or skipped. Poll again.
    Passed(Passed<P>),
}

/// One of the codings of a frame, in the order in which they are sent. Each has an encoder of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayerKind {
    /// The video.
    Main,
    /// The depth map that goes with it.
    Depth,
    /// The low simulcast layer, while some viewer cannot take the main one.
    Low,
}

/// One picture for one encoder.
#[derive(Debug)]
pub struct EncodeJob<P> {
    /// Which encoder.
    pub layer: LayerKind,
    /// The frame's number in the stream.
    pub number: u64,
    /// Its timestamp in the stream.
    pub timestamp: Duration,
    /// What it shows.
    pub picture: P,
    /// What the network asks for.
    pub plan: FramePlan,
}

/// A frame that has been through the loop.
#[derive(Debug)]
pub struct Passed<P> {
    /// Its number in the stream.
    pub number: u64,
    /// It was skipped for having waited too long for the encoder.
    pub is_stale: bool,
    /// Its timestamp in the stream, in sending order.
    pub decode_timestamp: Duration,
    /// The time from which its latency counts.
    pub captured: Instant,
    /// Its picture, unless it came coded.
    pub picture: Option<P>,
    /// What the main layer's sender was given, unless the frame was skipped.
    pub coded: Option<CodedFrame>,
}

/// Something that has happened in a frame loop.
#[derive(Debug, PartialEq, Eq)]
pub enum FrameEvent {
    /// The stream has begun, and counts from this number and timestamp of the source's.
    Started(u64, Duration),
    /// A second's worth of live frames have been skipped because they waited too long for the encoder.
    EncoderOverloaded,
    /// A stored source is noticeably behind its own timing.
    FileSlowed,
    /// The sender refused the frame of this number.
    Refused(u64, FrameTooLarge),
}
