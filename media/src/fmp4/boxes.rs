//! The boxes of a fragmented MP4 with one track (ISO/IEC 14496-12).

/// Ticks a second, in every track. A whole number of them makes a frame of Opus.
pub(super) const TIMESCALE: u32 = 48_000;

const TRACK: u32 = 1;

const IDENTITY_MATRIX: [u32; 9] = [1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30];

/// Sample flags: it depends on no other; it depends on others and is no sync sample.
const SYNC_SAMPLE: u32 = 0x0200_0000;
const PREDICTED_SAMPLE: u32 = 0x0101_0000;

/// One frame, with its times in ticks.
pub(super) struct Sample<'a> {
    pub data: &'a [u8],
    pub decode_time: u64,
    pub duration: u32,
    pub composition_offset: u32,
    pub is_sync: bool,
}

pub(super) fn boxed(name: &[u8; 4], parts: &[&[u8]]) -> Vec<u8> {
    let size = 8 + parts.iter().map(|part| part.len()).sum::<usize>();
    [&[&(size as u32).to_be_bytes()[..], name], parts].concat().concat()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The initialisation segment of a video track. `coding` is its `avcC` or `hvcC` box.
pub(super) fn video_header(entry: &[u8; 4], coding: &[u8], (width, height): (u32, u32)) -> Vec<u8> {
    const DPI_72: u32 = 72 << 16;
    let fields = words(&[0, 1, 0, 0, 0, 0, width << 16 | height, DPI_72, DPI_72, 0]);
    let entry = boxed(entry, &[&fields, &[0, 1], &[0; 32], &[0, 24, 0xff, 0xff], coding]);
    header(b"vide", &boxed(b"vmhd", &[&words(&[1, 0, 0])]), &entry, (width, height))
}

/// The initialisation segment of a track of stereo Opus, by "Encapsulation of Opus in ISO Base Media File Format".
pub(super) fn opus_header() -> Vec<u8> {
    let coding = boxed(b"dOps", &[&[0, 2, 0, 0], &TIMESCALE.to_be_bytes(), &[0; 3]]);
    let entry = boxed(b"Opus", &[&words(&[0, 1, 0, 0, 2 << 16 | 16, 0, TIMESCALE << 16]), &coding]);
    header(b"soun", &boxed(b"smhd", &[&[0; 8]]), &entry, (0, 0))
}

/// It states no duration, from which a browser knows that the stream is live, and buffers least.
fn header(handler: &[u8; 4], media_header: &[u8], entry: &[u8], (width, height): (u32, u32)) -> Vec<u8> {
    const LANGUAGE_UNDETERMINED: u32 = 0x55c4 << 16;
    let (matrix, full_volume) = (words(&IDENTITY_MATRIX), 1 << 24);
    let movie = words(&[0, 0, 0, TIMESCALE, 0, 1 << 16, full_volume, 0, 0]);
    let mvhd = boxed(b"mvhd", &[&movie, &matrix, &[0; 24], &words(&[TRACK + 1])]);
    let track = words(&[3, 0, 0, TRACK, 0, 0, 0, 0, 0, if width == 0 { full_volume } else { 0 }]);
    let tkhd = boxed(b"tkhd", &[&track, &matrix, &words(&[width << 16, height << 16])]);
    let mdhd = boxed(b"mdhd", &[&words(&[0, 0, 0, TIMESCALE, 0, LANGUAGE_UNDETERMINED])]);
    let hdlr = boxed(b"hdlr", &[&[0; 8], handler, &[0; 13]]);
    let dinf = boxed(b"dinf", &[&boxed(b"dref", &[&words(&[0, 1]), &boxed(b"url ", &[&words(&[1])])])]);
    let no_samples = [(b"stts", 8), (b"stsc", 8), (b"stsz", 12), (b"stco", 8)];
    let no_samples = no_samples.map(|(name, size)| boxed(name, &[&vec![0; size]])).concat();
    let stbl = boxed(b"stbl", &[&boxed(b"stsd", &[&words(&[0, 1]), entry]), &no_samples]);
    let mdia = boxed(b"mdia", &[&mdhd, &hdlr, &boxed(b"minf", &[media_header, &dinf, &stbl])]);
    let mvex = boxed(b"mvex", &[&boxed(b"trex", &[&words(&[0, TRACK, 1, 0, 0, 0])])]);
    let moov = boxed(b"moov", &[&mvhd, &boxed(b"trak", &[&tkhd, &mdia]), &mvex]);
    [boxed(b"ftyp", &[b"iso5", &[0; 4], b"iso5iso6mp41"]), moov].concat()
}

/// A media segment of one sample.
pub(super) fn fragment(sequence: u32, sample: &Sample) -> Vec<u8> {
    const DEFAULT_BASE_IS_MOOF: u32 = 0x02_0000;
    /// A data offset, and each sample's duration, size, flags and composition offset.
    const RUN_FIELDS: u32 = 0x0f01;
    let flags = if sample.is_sync { SYNC_SAMPLE } else { PREDICTED_SAMPLE };
    let moof = |data_offset: u32| {
        let size = sample.data.len() as u32;
        let run = [RUN_FIELDS, 1, data_offset, sample.duration, size, flags, sample.composition_offset];
        let tfhd = boxed(b"tfhd", &[&words(&[DEFAULT_BASE_IS_MOOF, TRACK])]);
        let tfdt = boxed(b"tfdt", &[&words(&[1 << 24]), &sample.decode_time.to_be_bytes()]);
        let traf = boxed(b"traf", &[&tfhd, &tfdt, &boxed(b"trun", &[&words(&run)])]);
        boxed(b"moof", &[&boxed(b"mfhd", &[&words(&[0, sequence])]), &traf])
    };
    [moof(moof(0).len() as u32 + 8), boxed(b"mdat", &[sample.data])].concat()
}
