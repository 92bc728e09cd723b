//! Coded video, as a container gives it to a sender and as it reaches a receiver.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| hopcast_media::fuzzing::scan_bitstream(data));
