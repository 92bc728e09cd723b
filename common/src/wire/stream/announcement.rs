//! The sender's description of its stream.

use super::Skipped;
use super::margin::HopMargin;
use crate::playout::StreamDescription;
use crate::video::{Codec, Colour, Fraction, MAX_DIMENSION, StreamFormat, VideoFormat};
use crate::view::Bearing;
use crate::wire::{Malformed, PackedLink, Reader, Wire, Writer};

/// Sent until the receiver answers, then every second, and repeatedly at the end.
#[derive(Clone, Debug, PartialEq)]
pub struct Announcement {
    /// What the stream is.
    pub description: StreamDescription,
    /// What has been sent of I, P and B frames, so that losses can be counted by type.
    pub sent: [SentCounts; 3],
    /// The newest source frame, if there has been one.
    pub newest: Option<Skipped>,
    /// There will be no more.
    pub ended: bool,
    /// It describes the low simulcast layer, whose packets and counts are its own.
    pub lean: bool,
    /// The way that its camera looks, if it is a view.
    pub direction: Option<Bearing>,
    /// The routes in use. Link-state updates travel only upstream, so this is how a receiver learns its
    /// links' states.
    pub itinerary: Vec<RouteInUse>,
}

/// One route of a stream, as its sender sees it.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteInUse {
    /// Its share of the recent packets to its destination, from 0 to 1.
    pub share: f64,
    /// Each hop in turn, from the sender on.
    pub links: Vec<PackedLink>,
}

/// A count of frames and of their packets, without parity or retransmissions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SentCounts {
    /// Frames.
    pub frames: u64,
    /// Packets.
    pub packets: u64,
}

/// Its type among stream messages.
pub(super) const ANNOUNCEMENT: u8 = 1;

const CODECS: [Codec; 4] = [Codec::H264, Codec::H265, Codec::Mpeg4, Codec::Depth];

/// H.264 and H.265 hold at most this many pictures back.
const MAX_REORDER_DEPTH: u8 = 16;

impl Wire for Announcement {
    fn write(&self, out: &mut Writer) {
        self.write_with(out, &[]);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        Self::read_with_margins(input).map(|(announcement, _)| announcement)
    }
}

impl Announcement {
    /// `margins` has one for each link of the itinerary, or none.
    pub(super) fn write_with(&self, out: &mut Writer, margins: &[HopMargin]) {
        let StreamDescription { source, name, format, latency, sound } = &self.description;
        out.name(source).name(name).put(format).span(*latency).flags([*sound]);
        for counts in self.sent {
            out.varint(counts.frames).varint(counts.packets);
        }
        let routed = !self.itinerary.is_empty();
        let (is_view, has_margins) = (self.direction.is_some(), !margins.is_empty());
        out.flags([self.newest.is_some(), self.ended, routed, is_view, self.lean, has_margins])
            .when(self.newest.as_ref(), Writer::put)
            .when(self.direction.as_ref(), Writer::put);
        if routed {
            let mut itinerary = self.itinerary.clone();
            links_of(&mut itinerary).zip(margins).for_each(|(link, margin)| *link = margin.pack(link));
            out.list(&itinerary, Writer::put);
        }
    }

    pub(super) fn read_with_margins(input: &mut Reader) -> Result<(Self, Vec<HopMargin>), Malformed> {
        let description = StreamDescription {
            source: input.name("source's name")?,
            name: input.name("stream's name")?,
            format: StreamFormat::read(input)?,
            latency: input.span("latency")?,
            sound: input.flags::<1>("stream's flags")?[0],
        };
        let mut sent = [SentCounts::default(); 3];
        for counts in &mut sent {
            *counts =
                SentCounts { frames: input.varint("frames sent")?, packets: input.varint("packets sent")? };
        }
        let [begun, ended, routed, is_view, is_low_layer, has_margins] =
            input.flags("announcement's flags")?;
        let newest = input.when(begun, Skipped::read)?;
        let direction = input.when(is_view, Bearing::read)?;
        let itinerary = input.when(routed, |input| input.list("routes in use", RouteInUse::read))?;
        let mut itinerary: Vec<_> = itinerary.unwrap_or_default();
        let margins = links_of(&mut itinerary).filter(|_| has_margins).map(HopMargin::unpack).collect();
        Ok((Self { description, sent, newest, ended, lean: is_low_layer, direction, itinerary }, margins))
    }
}

fn links_of(routes: &mut [RouteInUse]) -> impl Iterator<Item = &mut PackedLink> {
    routes.iter_mut().flat_map(|route| &mut route.links)
}

impl Wire for RouteInUse {
    fn write(&self, out: &mut Writer) {
        out.share(self.share).list(&self.links, Writer::put);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self {
            share: input.share("route's share")?,
            links: input.list("route's links", PackedLink::read)?,
        })
    }
}

impl Wire for StreamFormat {
    fn write(&self, out: &mut Writer) {
        let VideoFormat { width, height, frame_rate, pixel_aspect, colour } = self.video;
        out.u8(CODECS.iter().position(|&codec| codec == self.codec).unwrap_or(0) as u8)
            .u8(self.reorder_depth);
        for number in [width, height, frame_rate.num, frame_rate.den, pixel_aspect.num, pixel_aspect.den] {
            out.varint(number.into());
        }
        out.flags([colour.full_range]).u8(colour.matrix);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let codec = *CODECS.get(usize::from(input.u8("codec")?)).ok_or(Malformed("codec"))?;
        let reorder_depth = Some(input.u8("reorder depth")?)
            .filter(|&depth| depth <= MAX_REORDER_DEPTH)
            .ok_or(Malformed("reorder depth"))?;
        let mut up_to = |max: u32, field| {
            Some(input.varint(field)?).filter(|n| (1..=max).contains(n)).ok_or(Malformed(field))
        };
        let (width, height) = (up_to(MAX_DIMENSION, "width")?, up_to(MAX_DIMENSION, "height")?);
        let mut fraction =
            |field| Ok(Fraction::new(up_to(i32::MAX as u32, field)?, up_to(i32::MAX as u32, field)?));
        let (frame_rate, pixel_aspect) = (fraction("frame rate")?, fraction("pixel aspect")?);
        let [full_range] = input.flags("colour range")?;
        let colour = Colour { full_range, matrix: input.u8("colour matrix")? };
        Ok(Self {
            codec,
            video: VideoFormat { width, height, frame_rate, pixel_aspect, colour },
            reorder_depth,
        })
    }
}
