//! An archive's segment, as a sender finds it after a crash and as a viewer is sent it.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| hopcast_media::archive::fuzzing::read_segment(data));
